"""Keeps the hours in which camera and pyranometer disagreed out of a fit."""

from datetime import UTC, datetime

import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import solar_day

# Camera and pyranometer may differ by this share for hours before one of them is doubted.
TOLERANCE = 0.08
_STRETCH_S = 3 * 3600
_MIN_COMPARED = 5


def disagrees(time: Array, camera: Array, ghi: Array, tolerance: float, longitude: float) -> Array:
    """Whether each sample lies in a stretch of hours when camera and reference GHI differed.

    A day on which most stretches differ is doubted whole, since the fault will have lasted
    through the hours in which the camera alone could not tell GHI.
    """
    ratio = np.where(np.maximum(camera, ghi) > 60, camera / np.maximum(ghi, 1), np.nan)
    stretch = (time + longitude * 240) // _STRETCH_S
    doubted, judged = np.zeros(len(time), bool), np.zeros(len(time), bool)
    for rows in _groups(stretch):
        known = ratio[rows][np.isfinite(ratio[rows])]
        if len(known) >= _MIN_COMPARED:
            judged[rows] = True
            doubted[rows] = abs(np.median(known) - 1) > tolerance
    for rows in _groups(solar_day(time, longitude)):
        if doubted[rows].sum() > 0.5 * judged[rows].sum():
            doubted[rows] = True
    return doubted


def describe(time: Array) -> str:
    """The days that these times fall on, for a message."""
    days = [
        f"{datetime.fromtimestamp(d * 86_400, UTC):%Y-%m-%d}" for d in np.unique(time // 86_400)
    ]
    return ", ".join(days) if len(days) <= 5 else f"{len(days)} days from {days[0]} to {days[-1]}"


def _groups(ascending_labels: Array) -> list[Array]:
    return np.split(np.arange(len(ascending_labels)), np.flatnonzero(np.diff(ascending_labels)) + 1)
