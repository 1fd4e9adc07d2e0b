"""Refits table IV of Tatsiankou et al. to a reference DNI."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.methods.spectral.estimate import SpectralSky
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.spectral import TABLE_IV, modelled_dni
from skyimagerd.records import SkyClass

MIN_ROWS = 50

_FOLDS = 5
# Noise that is added for regularisation. The channels are so correlated that plain least squares
# would turn their noise into DNI.
_KAPPA_NOISE = 0.002


class ClassFit(NamedTuple):
    """RMSE in W/m² with the present coefficients, and held out with new ones; NaN if unknown.

    `coefficients` is None unless the new ones are better.
    """

    rows: int
    present_rmse: float = np.nan
    held_out_rmse: float = np.nan
    coefficients: tuple[float, ...] | None = None


def refit_coefficients(
    sky: SpectralSky, dni: Array, present: Mapping[SkyClass, Sequence[float]]
) -> dict[SkyClass, ClassFit]:
    """Section IV.D, class by class. The rows are in order of time."""
    fits = {}
    for name in TABLE_IV:
        rows = (sky.classes == name) & np.isfinite(dni)
        fits[name] = _refit_class(name, sky.terms[rows], dni[rows], present.get(name))
    return fits


def _refit_class(
    name: SkyClass, terms: Array, dni: Array, present: Sequence[float] | None
) -> ClassFit:
    if len(dni) < MIN_ROWS:
        return ClassFit(len(dni))

    def errors(coefficients: Sequence[float], rows: Array) -> Array:
        classes = np.array([name] * int(rows.sum()), object)
        return np.asarray(modelled_dni(terms[rows], classes, {name: coefficients}) - dni[rows])

    folds = np.arange(len(dni)) * _FOLDS // len(dni)
    held_out = [
        errors(_least_squares(terms[folds != fold], dni[folds != fold]), folds == fold)
        for fold in range(_FOLDS)
    ]
    new = float(np.sqrt(np.mean(np.concatenate(held_out) ** 2)))
    old = float(np.sqrt(np.mean(errors(present, folds >= 0) ** 2))) if present else np.nan
    return ClassFit(len(dni), old, new, None if new >= old else _least_squares(terms, dni))


def _least_squares(terms: Array, dni: Array) -> tuple[float, ...]:
    ridge = np.eye(terms.shape[1])[2:] * _KAPPA_NOISE * np.sqrt(len(dni))
    fitted = np.linalg.lstsq(np.vstack([terms, ridge]), np.append(dni, np.zeros(len(ridge))))[0]
    return tuple(fitted.round(5).tolist())
