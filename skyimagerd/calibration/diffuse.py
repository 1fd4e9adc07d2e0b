"""Fits the diffuse model: scale, colour correction, stray light and saturation.

Every kind of evidence enters one robust least-squares problem, each with its own error:

- With no beam, DHI is GHI (Kurtz & Kleissl 2017, section 3.1).
- A reference DHI is used as it stands.
- With GHI alone, stray light shows on clear days as DHI beyond a clear-sky model's (Blum et al.
  2022, section 3.3.4), and as more light near the sun than a clear sky has.
- What the data cannot tell stays near the values that the papers found.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from skyimagerd.calibration import conditions
from skyimagerd.calibration.folds import (
    assign_folds,
    choose,
    fit_folds,
    held_out,
    robust_rms,
    scores,
    shares,
    thinned,
)
from skyimagerd.calibration.ledger import Ledger
from skyimagerd.physics import clear_sky, diffuse
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import Weights
from skyimagerd.records.calibration import DiffuseModel, Score

MIN_SAMPLES = 5
_MAX_ROWS = 1500
_STRETCH_S = 900

# Name: (prior mean, prior standard deviation, lowest, highest). The stray terms sum to the 0.03
# of Blum et al. with the sun at 45°, and saturation is their k_sat in our units. Blue sky has
# about a fifth less infrared for its visible light than cloud has, whence the colour slope.
_PRIORS = {
    "stray_fraction": (0.023, 0.02, 0.0, 0.2),
    "stray_slope": (0.003, 0.01, 0.0, 0.2),
    "veil_fraction": (0.005, 0.006, 0.0, 0.1),
    "saturation": (0.12, 0.2, 0.0, 5.0),
    "colour_slope": (-0.15, 0.15, -1.5, 1.5),
}
# Errors that hold for a whole clear day, as shares of DNI: of the clear-sky model's DHI, and of
# the light near the sun that the standard sky's shape implies.
_CLEAR_MODEL_ERROR, _SKY_SHAPE_ERROR = 0.012, 0.007
_MARGIN = 0.95

Residuals = Callable[[DiffuseModel], Array]


@dataclass(frozen=True)
class DiffuseFit:
    """`held_out` is DHI by models that never saw the sample's fold; `target` is its measured value.

    `held_out_raw` is the same before stray light is taken out, and `stray_error` the standard
    error of stray light over DNI.
    """

    model: DiffuseModel
    held_out: Array
    held_out_raw: Array
    target: Array
    stray_error: float
    scores: list[Score]


def measured_dhi(ledger: Ledger) -> Array:
    """The reference's DHI, else its GHI less its beam, else its GHI while there is no beam."""
    by_closure = ledger.ghi - ledger.dni * ledger.sine
    known = np.where(np.isfinite(ledger.dhi), ledger.dhi, by_closure)
    known = np.where(np.isnan(known) & conditions.is_low_dni(ledger), ledger.ghi, known)
    return np.where(known > 5, known, np.nan)


def camera_dhi(ledger: Ledger, model: DiffuseModel) -> Array:
    """DHI from the camera, with the beam for its stray light implied by GHI alone."""
    stray = diffuse.stray_share(model, ledger.sine)
    implied = diffuse.nominal_dni(ledger.ghi, ledger.sky(model), ledger.sine, stray)
    beam = np.where(np.isfinite(ledger.cone[:, 0]), 0.0, np.nan_to_num(implied))
    return ledger.sky(model, np.maximum(beam, 0))


def rough_diffuse(ledger: Ledger, weights: Weights) -> DiffuseModel | None:
    """A model from the median ratio alone, which a faulty minority of samples cannot move."""
    target = measured_dhi(ledger)
    known = np.isfinite(target)
    if known.sum() < MIN_SAMPLES:
        return None
    unit = DiffuseModel(scale=1.0, colour_weights=weights)
    stray = _PRIORS["stray_fraction"][0]
    ratio = (target + stray * _measured_beam(ledger)) / ledger.sky(unit)
    return unit.model_copy(
        update={"scale": float(np.median(ratio[known])), "stray_fraction": stray}
    )


def fit_diffuse(ledger: Ledger, weights: Weights) -> DiffuseFit | None:
    """The best of several models on held-out data, or None if nothing tells the scale."""
    target = measured_dhi(ledger)
    known = np.isfinite(target)
    if known.sum() < MIN_SAMPLES:
        return None
    folds = assign_folds(ledger.time, known, ledger.site.longitude)
    fits = {
        name: partial(_fit, ledger, weights, target, **options)
        for name, options in _candidates(ledger, known).items()
    }
    by_fold = {name: fit_folds(folds, fit) for name, fit in fits.items()}
    dhi = {
        name: held_out(folds, models, lambda fitted: camera_dhi(ledger, fitted[0]))
        for name, models in by_fold.items()
    }
    best = choose({name: robust_rms(dhi[name] - target) for name in fits}, _MARGIN)
    fitted = fits[best](np.ones(len(ledger), bool))
    if fitted is None or not np.isfinite(dhi[best] - target).any():
        return None
    raw = held_out(folds, by_fold[best], lambda fitted: ledger.sky(fitted[0]))
    return DiffuseFit(
        fitted[0], dhi[best], raw, target, fitted[1], scores("DHI", dhi, target, best)
    )


def _candidates(ledger: Ledger, known: Array) -> dict[str, dict[str, Any]]:
    """The options of each model to try, by name, with the most trusted first."""
    candidates: dict[str, dict[str, Any]] = {
        "scale and colour": {"rows": known, "colour": True},
        "scale": {"rows": known},
    }
    mid_range = known & conditions.is_low_dni(ledger) & conditions.is_mid_range(ledger)
    if mid_range.sum() >= MIN_SAMPLES:
        candidates["the paper's three conditions"] = {"rows": mid_range}
    if np.isfinite(ledger.k_exp).mean() > 0.95:
        for name, options in list(candidates.items()):
            candidates[f"{name}, with illuminance"] = options | {"illuminance": True}
    return candidates


def _fit(
    ledger: Ledger,
    weights: Weights,
    target: Array,
    training: Array,
    rows: Array,
    colour: bool = False,
    illuminance: bool = False,
) -> tuple[DiffuseModel, float] | None:
    """The model from the `training` samples, and the standard error of its stray share."""
    if illuminance:
        training = training & np.isfinite(ledger.k_exp)
    rows = thinned(rows & training, _MAX_ROWS)
    if rows.sum() < MIN_SAMPLES - 2:
        return None
    measured, dhi = ledger[rows], target[rows]
    names = [name for name in _PRIORS if colour or name != "colour_slope"]
    mean, deviation, lowest, highest = np.array([_PRIORS[name] for name in names]).T
    start = DiffuseModel(
        scale=1.0,
        colour_weights=weights,
        use_illuminance=illuminance,
        colour_pivot=round(float(np.median(diffuse.blueness(measured.sums))), 4) if colour else 0.0,
    )
    start = start.model_copy(update={"scale": float(np.median(dhi / measured.sky(start)))})

    def model_of(values: Array) -> DiffuseModel:
        update = dict(zip(names, values[1:].tolist(), strict=True))
        return start.model_copy(update=update | {"scale": start.scale * float(np.exp(values[0]))})

    values = np.r_[0.0, mean]
    clear = conditions.is_clear(ledger, model_of(values)) & training
    evidence = _clear_sky_evidence(ledger[thinned(clear, _MAX_ROWS // 3)])
    sunny_known = np.isfinite(ledger.dhi) | np.isfinite(ledger.dni)
    if (clear & sunny_known).sum() >= MIN_SAMPLES:
        evidence = evidence[1:]  # A measured DHI needs no clear-sky model.
    beam = _measured_beam(measured)
    weight, error = np.sqrt(shares(measured.time, _STRETCH_S)), 0.06

    def misfit(model: DiffuseModel) -> Array:
        return (measured.sky(model, beam) - dhi) / (dhi + 30)

    def residuals(values: Array) -> Array:
        model = model_of(values)
        prior = (values[1:] - mean) / deviation
        others = (each(model) for each in evidence)
        return np.concatenate([weight * _softened(misfit(model) / error), prior, *others])

    for _ in range(2):
        bounds = (np.r_[-3, lowest], np.r_[3, highest])
        result = least_squares(residuals, values, bounds=bounds, x_scale=np.r_[0.1, deviation],
                               ftol=1e-5, xtol=1e-5, max_nfev=25)  # fmt: skip
        values = result.x
        error = max(1.48 * float(np.median(np.abs(misfit(model_of(values))))), 0.008)

    has_sun = bool(max(clear.sum(), (beam > 300).sum()) >= MIN_SAMPLES)
    model = model_of(values).model_copy(update={"stray_fitted": has_sun})
    if colour:
        seen = diffuse.blueness(ledger[rows | clear].sums)
        limits = np.quantile(seen, [0.005, 0.995]) + np.array([-0.05, 0.05])
        model = model.model_copy(update={"colour_range": tuple(limits.round(4).tolist())})
    at_45_deg = np.array([1.0, 0.7, 1.0])
    covariance = np.linalg.pinv(result.jac.T @ result.jac)[1:4, 1:4]
    return model, float(np.sqrt(at_45_deg @ covariance @ at_45_deg))


def _measured_beam(ledger: Ledger) -> Array:
    """The beam behind the stray light: measured, else by closure, else none."""
    by_closure = (ledger.ghi - ledger.dhi) / ledger.sine
    return np.maximum(np.nan_to_num(np.where(np.isfinite(ledger.dni), ledger.dni, by_closure)), 0)


def _clear_sky_evidence(clear: Ledger) -> list[Residuals]:
    """The misfits against a clear-sky model's DHI, and against the standard sky's shape."""
    if len(clear) < MIN_SAMPLES:
        return []
    # These errors last all day, so a day counts about as two measurements however long it is.
    weight = np.sqrt(shares(clear.time + clear.site.longitude * 240, 43_200))
    model_dni, model_dhi = clear_sky.aerosol_series(clear.sun, clear.site.altitude)
    near_ratio = clear_sky.near_sun_ratio(clear.sun.elevation)

    def beam(model: DiffuseModel) -> Array:
        return np.maximum(np.nan_to_num(clear.beam(model)), 50)

    def against_model(model: DiffuseModel) -> Array:
        dni = beam(model)
        excess = clear.sky(model, dni) - clear_sky.dhi_at_dni(model_dni, model_dhi, dni)
        return weight * _softened(excess / (_CLEAR_MODEL_ERROR * dni + 3))

    def against_shape(model: DiffuseModel) -> Array:
        dni, scale = beam(model), clear.scale(model)
        far = scale * (clear.far @ model.colour_weights) - model.veil_fraction * dni
        total = clear.sky(model) - diffuse.stray_share(model, clear.sine) * dni
        excess = total - (1 + near_ratio) * far
        return weight * _softened(excess / (_SKY_SHAPE_ERROR * dni))

    return [against_model, against_shape]


def _softened(standardised: Array) -> Array:
    """Residuals whose squares are the Cauchy loss, so that outliers lose their pull."""
    return np.asarray(np.sign(standardised) * 2.5 * np.sqrt(np.log1p((standardised / 2.5) ** 2)))
