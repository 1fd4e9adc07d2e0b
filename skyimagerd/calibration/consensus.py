"""Finds the hours in which a fit's samples are outliers."""

import numpy as np

from skyimagerd.fitting.diffuse.fit import rough_diffuse
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.registry import METHODS
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import Weights
from skyimagerd.physics.sun import solar_day
from skyimagerd.records.calibration import DiffuseModel

_MIN_DAYS = 3
# A sample is an outlier if it differs from the rough model by this share,
_TOLERANCE = 0.15
# and also by this many times that model's scatter.
_SCATTERS = 3.0
# A model that needs a wider tolerance than this does not suit the camera, and rejects nothing.
_USELESS_TOLERANCE = 0.4
# Samples are judged in blocks of this length.
_STRETCH_S = 3 * 3600
# A block needs this many samples,
_MIN_COMPARED = 5
# each with at least this GHI in W/m².
_LEAST_GHI = 60.0


def contradicted(table: SampleTable, weights: Weights) -> Array:
    """The rows of hours in which the reference differs from a rough model of all the days.

    A day on which most stretches differ is left out whole, since the fault will have lasted
    through the hours in which the camera alone could not tell GHI.
    """
    doubted, judged = np.zeros((2, len(table)), bool)
    days = solar_day(table.time, table.site.longitude)
    diffuse = rough_diffuse(table, weights) if len(np.unique(days)) >= _MIN_DAYS else None
    if diffuse is None:
        return doubted
    camera = camera_ghi(table, diffuse, None)
    misfit = camera / np.maximum(table.ghi, 1) - 1
    scatter = 1.48 * np.nanmedian(np.abs(misfit)) if np.isfinite(misfit).any() else np.inf
    tolerance = max(_TOLERANCE, _SCATTERS * scatter)
    if tolerance >= _USELESS_TOLERANCE:
        return doubted
    is_lit = np.maximum(camera, table.ghi) > _LEAST_GHI
    for rows in _groups((table.time + table.site.longitude * 240) // _STRETCH_S):
        if len(known := misfit[rows][is_lit[rows]]) >= _MIN_COMPARED:
            judged[rows], doubted[rows] = True, abs(np.median(known)) > tolerance
    for rows in _groups(days):
        doubted[rows] |= doubted[rows].sum() > 0.5 * judged[rows].sum()
    return doubted & (doubted.mean() < 0.5)


def _groups(ascending_labels: Array) -> list[Array]:
    return np.split(np.arange(len(ascending_labels)), np.flatnonzero(np.diff(ascending_labels)) + 1)


def camera_ghi(table: SampleTable, diffuse: DiffuseModel, trusted: Calibration | None) -> Array:
    """GHI with a method's beam, else with that of a dim sun's pixels; NaN if neither tells."""
    beams = (method.beam(table, diffuse, trusted) for method in METHODS.values())
    beam = next((each for each in beams if each is not None), np.nan)
    return table.ghi_of(diffuse, table.camera_dni(diffuse, beam))
