"""The 95 % bounds of the `smear` method."""

import math

import numpy as np

from skyimagerd.fitting.bounds import Z95, ErrorBudget
from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.diffuse.bound import (
    DIRECTIONAL_ERROR,
    case_of,
    dhi_half_width,
    implied_dni_bound,
    undetermined,
)
from skyimagerd.fitting.diffuse.fit import DiffuseFit
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.smear.factor import factor_error, is_extrapolated
from skyimagerd.methods.smear.model import SmearModel
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Irradiance
from skyimagerd.records.calibration import ErrorBound, Terms, Uncertainty
from skyimagerd.sky.scene import LOW_SUN_DEG, Scene

# The smear factor varies by about this share of itself across a sensor.
_FACTOR_SPREAD = 0.25
_GHI = ErrorBudget(
    grows_with=("of_dhi", "of_beam"),
    unseen=Terms(floor=2, of_dhi=0.04, of_beam=0.06, of_doubt=1.0),
    unfitted=Terms(floor=10, of_dhi=0.2, of_beam=_FACTOR_SPREAD),
)
_DNI = ErrorBudget(
    grows_with=("of_dni",),
    unseen=Terms(floor=3, of_dhi=0.03, of_dni=0.06),
    unfitted=Terms(floor=15, of_dni=_FACTOR_SPREAD),
)
BUDGETS = {"ghi": _GHI, "dni": _DNI}
# GHI cannot show the error of a weak beam, so the bound gets this much in W/m²,
_VEILED_FLOOR = 2.5
# and this share of DHI.
_VEILED_SHARE = 0.02


def half_widths(
    scene: Scene, values: Irradiance, bounds: Uncertainty, model: SmearModel, column: float | None
) -> Irradiance:
    """The 95 % bounds of one reading's GHI, DNI and DHI.

    `column` is the stripe's, or None where the pixels of a dim sun gave DNI.
    """
    dni, elevation = values.dni or 0.0, float(scene.sun.elevation)
    case, of_sky = case_of(scene, values), float(undetermined(scene.radiometer, dni))
    of_factor, of_fit = 0.0, 0.0
    if column is not None:
        of_factor = dni * _factor_bound(model, column, elevation)
        # A factor that was fitted to GHI less DHI keeps the errors that they had at that elevation.
        fitted = np.clip(elevation, *model.elevations or (LOW_SUN_DEG, 90))
        of_fit = implied_dni_bound(scene.radiometer, dni, math.sin(math.radians(fitted)), of_sky)
    # At the fitted elevations, the error of DHI cancels in GHI.
    of_beam = max(of_fit * scene.sine - of_sky, DIRECTIONAL_ERROR * dni)
    of_ghi = math.hypot(of_factor * scene.sine, of_beam)
    return Irradiance(
        _GHI.half_width(bounds.smear_ghi, case._replace(doubt=of_sky), of_ghi),
        _DNI.half_width(bounds.smear_dni, case._replace(doubt=of_fit), of_factor),
        dhi_half_width(scene, values, bounds),
    )


def _factor_bound(model: SmearModel, column: float, elevation: float) -> float:
    """The 95 % error of the smear factor, as a share of it.

    Only the smooth model knows its own error.
    """
    if model.error:
        return Z95 * factor_error(model.error, column, elevation)
    return _FACTOR_SPREAD * bool(is_extrapolated(model, column, elevation))


def fit_bounds(
    table: SampleTable, diffuse: DiffuseFit, ghi: Array, dni: Array
) -> dict[str, ErrorBound | None]:
    """Fits the bounds to the camera's own held-out `ghi` and `dni`."""
    case = Case(table.time, table.sun, ghi, dni, diffuse.held_out)
    total = _GHI.fit(case, ghi - table.ghi, table.site.longitude)
    direct = _DNI.fit(case, dni - table.dni, table.site.longitude)
    if direct is None and total is not None:
        # DNI was never measured, so its bound is derived from those of GHI and DHI.
        beam = np.fmax(dni, 0)
        scored = np.hypot(
            total.of_beam * beam * table.sine, total.of_dhi * table.sky(diffuse.model, beam)
        )
        share = beam @ scored / (beam**2 @ table.sine + 1e-9)
        direct = ErrorBound(
            floor=max(total.floor, _VEILED_FLOOR),
            of_dhi=_VEILED_SHARE,
            of_dni=round(float(share), 4),
            of_doubt=1.0,
            seen=tuple(each._replace(factor=1.0) for each in total.seen),
        )
    return {"smear_ghi": total, "smear_dni": direct}
