"""Fits the diffuse and smear models together, on samples that have been screened for faults."""

from dataclasses import dataclass

import numpy as np

from skyimagerd.calibration import screening
from skyimagerd.calibration.diffuse import DiffuseFit, rough_diffuse
from skyimagerd.calibration.ledger import Ledger
from skyimagerd.calibration.smear import SmearFit, fit_smear, rough_smear, stripe_dni
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import Weights
from skyimagerd.physics.sun import solar_day
from skyimagerd.processor.beam import is_extrapolated
from skyimagerd.records.calibration import DiffuseModel, SmearModel

# With no earlier calibration to trust, the days judge each other through a rough model.
_CONSENSUS_TOLERANCE = 0.15
_MIN_DAYS_FOR_CONSENSUS = 3


@dataclass(frozen=True)
class Radiometry:
    """`held_out_dni` and `held_out_ghi` are the camera's own, with no help from the reference."""

    ledger: Ledger
    diffuse: DiffuseFit
    smear: SmearFit | None
    held_out_dni: Array
    held_out_ghi: Array


def camera_ghi(
    ledger: Ledger, diffuse: DiffuseModel, smear: SmearModel | None, fitted_range_only: bool = False
) -> Array:
    """GHI with DNI from the stripe, else from the pixels of a dimmed sun; NaN if neither tells."""
    by_stripe = np.full(len(ledger), np.nan)
    if smear is not None:
        by_stripe = stripe_dni(ledger, diffuse, smear)
        if fitted_range_only:
            by_stripe[is_extrapolated(smear, ledger.column, ledger.sun.elevation)] = np.nan
    return ledger.ghi_of(diffuse, ledger.camera_dni(diffuse, by_stripe))


def outvoted(ledger: Ledger, weights: Weights) -> Array:
    """The samples of hours in which camera and reference differ, while on most days they agree."""
    nothing = np.zeros(len(ledger), bool)
    longitude = ledger.site.longitude
    if len(np.unique(solar_day(ledger.time, longitude))) < _MIN_DAYS_FOR_CONSENSUS:
        return nothing
    diffuse = rough_diffuse(ledger, weights)
    if diffuse is None:
        return nothing
    camera = camera_ghi(ledger, diffuse, rough_smear(ledger, diffuse))
    doubted = screening.disagrees(ledger.time, camera, ledger.ghi, _CONSENSUS_TOLERANCE, longitude)
    return doubted if doubted.mean() < 0.5 else nothing


def fit_radiometry(ledger: Ledger, diffuse: DiffuseFit, smear_model: str | None) -> Radiometry:
    """Adds the smear model, unless `smear_model` is None, and the held-out values of both."""
    model = diffuse.model
    smear = fit_smear(ledger, model, smear_model) if smear_model else None
    dni = ledger.camera_dni(model, smear.held_out if smear else np.nan)
    ghi = diffuse.held_out_raw - ledger.sky(model) + ledger.ghi_of(model, dni)
    return Radiometry(ledger, diffuse, smear, dni, ghi)
