"""95 % bounds from the residuals on held-out data."""

import numpy as np
from scipy.optimize import minimize

from skyimagerd.calibration.folds import thinned
from skyimagerd.calibration.radiometry import Radiometry
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import solar_day
from skyimagerd.records.calibration import ErrorBound, Uncertainty

_COVERAGE, _Z = 0.95, 1.96
_MIN_RESIDUALS = 5
# A sound pyranometer's own 95 % bound, which the hybrid DNI inherits and no residual shows.
_PYRANOMETER_SHARE = 0.015
# GHI hides the error of a veiled sun's weak beam: so many W/m², and this share of DHI.
_VEILED_FLOOR, _VEILED_SHARE = 2.5, 0.02
_MIXED_SKY_SHARE, _UNSEEN_CLOUD_SHARE = 0.015, 0.06


def fit_bound(residuals: Array, days: Array, **terms: Array) -> ErrorBound | None:
    """The bound that holds 95 % of the residuals, and grows with `terms` as they do.

    Its shape is the one of greatest likelihood. Errors change from day to day, so it is widened
    where they come from few days.
    """
    design = np.column_stack([np.ones(len(residuals)), *terms.values()])
    rows = thinned(np.isfinite(residuals + design.sum(axis=1)), 3000)
    if rows.sum() < _MIN_RESIDUALS:
        return None
    size, design = np.abs(residuals[rows]) + 1e-3, design[rows]

    def spread(logs: Array) -> Array:
        return np.asarray(np.linalg.norm(design * np.exp(logs), axis=1))

    def surprise(logs: Array) -> float:
        # Of a Laplace distribution, since the tails are heavier than normal.
        return float(np.mean(np.log(spread(logs)) + size / spread(logs)))

    start = np.log([2.0] + [0.02] * len(terms))
    limits = [(np.log(0.3), np.log(200))] + [(np.log(1e-3), 0.0)] * len(terms)
    logs = minimize(surprise, start, bounds=limits).x
    widening = np.sqrt(1 + 1 / len(np.unique(days[rows])))
    shares = np.exp(logs) * np.quantile(size / spread(logs), _COVERAGE) * widening
    return ErrorBound(**dict(zip(("floor", *terms), shares.round(4).tolist(), strict=True)))


def sky_bounds(fitted: Radiometry) -> Uncertainty:
    """The bounds of the `smear` and `hybrid` methods."""
    ledger, diffuse, smear_dni = fitted.ledger, fitted.diffuse, fitted.held_out_dni
    days = solar_day(ledger.time, ledger.site.longitude)
    dni = np.maximum(np.nan_to_num(ledger.beam(diffuse.model)), 0)
    residuals = diffuse.held_out - diffuse.target
    sunny_measured = np.isfinite(residuals) & (dni > 300)
    is_stray_measured = sunny_measured.sum() >= _MIN_RESIDUALS
    terms = {"of_dhi": diffuse.held_out} | ({"of_dni": dni} if is_stray_measured else {})
    dhi = fit_bound(residuals, days, **terms)
    if dhi is None:
        return Uncertainty()
    unseen_stray = 0.0
    if not is_stray_measured:
        # From GHI alone no residual shows the errors under a bright sun. The fit's own error of
        # the stray light stands in, with allowances for partly blue skies and for saturation.
        unseen_stray = round(_Z * diffuse.stray_error, 4)
        of_dhi = round(float(np.hypot(dhi.of_dhi, _MIXED_SKY_SHARE)), 4)
        dhi = ErrorBound(floor=dhi.floor, of_dhi=of_dhi, of_dni=unseen_stray, of_saturation=1.0)
    elif (np.isfinite(residuals) & (dni < 100)).sum() < _MIN_RESIDUALS:
        # Sunshine alone says little of how the model fares under cloud.
        dhi = dhi.model_copy(update={"of_dhi": max(dhi.of_dhi, _UNSEEN_CLOUD_SHARE)})
    hybrid_beam = dhi.model_copy(update={"of_ghi": _PYRANOMETER_SHARE})
    if fitted.smear is None:
        return Uncertainty(dhi=dhi, hybrid_beam=hybrid_beam)

    beam = smear_dni * ledger.sine
    ghi = fit_bound(fitted.held_out_ghi - ledger.ghi, days, of_dhi=diffuse.held_out, of_beam=beam)
    if ghi is not None:
        # A few clear and overcast days leave few residuals of the skies in between.
        ghi = ghi.model_copy(update={"of_dhi": max(ghi.of_dhi, dhi.of_dhi)})
    direct = fit_bound(smear_dni - ledger.dni, days, of_dni=smear_dni)
    if direct is None and ghi is not None:
        typical_sine = float(np.average(ledger.sine, weights=np.nan_to_num(smear_dni) + 1e-9))
        share = round(float(np.hypot(ghi.of_beam, unseen_stray / typical_sine)), 4)
        direct = ErrorBound(floor=max(ghi.floor, _VEILED_FLOOR), of_dhi=_VEILED_SHARE, of_dni=share)
    return Uncertainty(dhi=dhi, hybrid_beam=hybrid_beam, smear_ghi=ghi, smear_dni=direct)
