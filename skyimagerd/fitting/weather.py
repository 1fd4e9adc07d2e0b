"""Finds the clear periods, which Kurtz & Kleissl (2017) picked by eye."""

import numpy as np

from skyimagerd.fitting.table import SampleTable
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.clear_sky import ineichen
from skyimagerd.records.calibration import DiffuseModel

_MAX_NEIGHBOUR_GAP_S = 1900
# The Linke turbidity of the haziest clear sky,
_HAZIEST = 7.0
# and of the cleanest.
_CLEANEST = 1.0


def is_steady(time: Array, values: Array, tolerance: Array | float) -> Array:
    """Whether each value lies on the line through its neighbours, and so did theirs.

    A curve, not a level, is tested, so that captures minutes apart can be judged too.
    """
    if len(time) < 3:
        return np.zeros(len(time), bool)
    before, after = time[1:-1] - time[:-2], time[2:] - time[1:-1]
    line = (values[:-2] * after + values[2:] * before) / np.maximum(before + after, 1e-9)
    bend = np.where(np.maximum(before, after) < _MAX_NEIGHBOUR_GAP_S, values[1:-1] - line, np.inf)
    smooth = np.abs(np.pad(bend, 1, mode="edge")) < tolerance
    padded = np.pad(smooth, 1, mode="edge")
    return np.asarray(smooth & (padded[:-2] | padded[2:]))


def is_sunny(table: SampleTable, model: DiffuseModel) -> Array:
    """Whether the beam is as strong as a cloudless sky's, and the camera sees the sun."""
    weakest = ineichen(table.sun, table.site.altitude, _HAZIEST)[1]
    strongest = ineichen(table.sun, table.site.altitude, _CLEANEST)[1]
    beam = table.beam(model)
    return np.asarray((beam > weakest) & (beam < 1.25 * strongest) & ~table.is_dim)


def is_clear(table: SampleTable, model: DiffuseModel) -> Array:
    """Sunny, with GHI running smoothly and a sky no brighter than a hazy cloudless one."""
    hazy_dhi = ineichen(table.sun, table.site.altitude, _HAZIEST)[2]
    steady = is_steady(table.time, table.ghi, 0.01 * table.ghi + 3)
    dark_sky = table.sky(model, np.nan_to_num(table.beam(model))) < hazy_dhi + 20
    return np.asarray(is_sunny(table, model) & steady & dark_sky)


def beam_error(table: SampleTable, model: DiffuseModel) -> Array:
    """The relative standard error of each sample's DNI, which weights it in the stripe's fit."""
    from_sky = (0.04 * table.sky(model) + 2) / np.maximum(table.beam(model) * table.sine, 1)
    error = np.hypot(0.02, np.where(np.isfinite(table.dni), 0, from_sky))
    # Under passing cloud, a reference that is a minute's mean differs from a picture's instant.
    steady = is_steady(table.time, table.ghi, 0.03 * table.ghi + 3)
    return np.where(steady, error, np.hypot(error, 0.08))
