"""Finds the hours in which the camera contradicts the reference, to keep them out of fits."""

import numpy as np

from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.diffuse.bound import DHI, undetermined
from skyimagerd.fitting.diffuse.fit import rough_diffuse
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.registry import METHODS
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.colour import Weights
from skyimagerd.physics.sun import solar_day
from skyimagerd.processor.screen import series
from skyimagerd.records.calibration import DiffuseModel

# With no earlier calibration to trust, the days judge each other through a rough model.
_CONSENSUS_TOLERANCE = 0.15
_MIN_DAYS_FOR_CONSENSUS = 3
# It calls a fault what is this many times its own scatter, and gives up beyond this tolerance.
_SCATTERS, _USELESS_TOLERANCE = 3.0, 0.4


def contradicted(table: SampleTable, weights: Weights, trusted: Calibration | None) -> Array:
    """The rows of hours in which the reference differs from `trusted`, or else from most days.

    A model judges only as finely as it is known to measure: `trusted` by its stated bound, and a
    rough one by its scatter on these very rows. So one that does not suit the camera, or the
    weather, rejects nothing.
    """
    if trusted and trusted.diffuse and trusted.diffuse.colour_weights and trusted.uncertainty.dhi:
        camera, dni = camera_ghi(table, trusted.diffuse, trusted)
        case = Case(table.time, table.sun, camera, dni, camera - dni * table.sine)
        open_part = undetermined(table.radiometer(trusted.diffuse), dni)
        bound = DHI.half_widths(trusted.uncertainty.dhi, case, open_part)
        return _beyond(table, camera, np.fmax(series.TOLERANCE, bound / np.maximum(camera, 1)))
    nothing = np.zeros(len(table), bool)
    days = np.unique(solar_day(table.time, table.site.longitude))
    diffuse = rough_diffuse(table, weights) if len(days) >= _MIN_DAYS_FOR_CONSENSUS else None
    if diffuse is None:
        return nothing
    camera, _ = camera_ghi(table, diffuse, None)
    tolerance = max(_CONSENSUS_TOLERANCE, _SCATTERS * _scatter(table, camera))
    doubted = _beyond(table, camera, tolerance) if tolerance < _USELESS_TOLERANCE else nothing
    return doubted if doubted.mean() < 0.5 else nothing


def _scatter(table: SampleTable, camera: Array) -> float:
    """The robust relative error of the camera's GHI, which a faulty minority hardly moves."""
    misfit = np.abs(camera / np.maximum(table.ghi, 1) - 1)
    return 1.48 * float(np.nanmedian(misfit)) if np.isfinite(misfit).any() else np.inf


def _beyond(table: SampleTable, camera: Array, tolerance: Values) -> Array:
    """`series.disagrees`, with a relative tolerance for each row."""
    alike = table.ghi + (camera - table.ghi) * series.TOLERANCE / tolerance
    return series.disagrees(table.time, alike, table.ghi, series.TOLERANCE, table.site.longitude)


def camera_ghi(
    table: SampleTable, diffuse: DiffuseModel, trusted: Calibration | None
) -> tuple[Array, Array]:
    """GHI and DNI: from a method, else from the pixels of a dimmed sun; NaN if neither tells."""
    beams = (method.beam(table, diffuse, trusted) for method in METHODS.values())
    beam = next((each for each in beams if each is not None), np.nan)
    dni = table.camera_dni(diffuse, beam)
    return table.ghi_of(diffuse, dni), dni
