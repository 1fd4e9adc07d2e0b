"""Marks on the dome, found where the beam keeps reading wrong as the sun passes behind them."""

from functools import lru_cache

import numpy as np
from pydantic import PositiveFloat

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.records.base import Model

MAX_DEFECTS = 300


class Defect(Model):
    """A spot on the dome, which multiplies the beam's factor while the sun is behind it."""

    x: float
    y: float
    radius_px: PositiveFloat
    multiplier: PositiveFloat


def defect_factor(defects: tuple[Defect, ...], x: Values, y: Values) -> Values:
    """The product of all multipliers with the sun at that pixel. Each fades as a Gaussian."""
    if not defects:
        return 1.0
    at_x, at_y, radius, factor = _columns(defects)
    squared = (np.subtract.outer(x, at_x) ** 2 + np.subtract.outer(y, at_y) ** 2) / radius**2
    return np.exp(np.exp(-squared / 2) @ np.log(factor))


def fit_defects(
    x: Array, y: Array, misfit: Array, error: Array, sensor_width: int
) -> tuple[Defect, ...]:
    """Fits the marks on the dome.

    From the sun's places, ln(true beam / measured beam) there, and its standard error.
    """
    radius, precision = sensor_width / 200, error**-2
    cell = np.unique((x // radius) * 1e5 + y // radius, return_inverse=True)[1]
    defects: list[Defect] = []
    while misfit.size and len(defects) < MAX_DEFECTS:
        weight = np.bincount(cell, precision)
        significance = np.abs(np.bincount(cell, precision * misfit)) / np.sqrt(weight)
        if significance.max() < 3:
            break
        inside = cell == significance.argmax()
        at_x, at_y = float(x[inside].mean()), float(y[inside].mean())
        shape = np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2) / (2 * radius**2))
        depth = float((precision * shape) @ misfit / ((precision * shape) @ shape + 0.05**-2))
        misfit = misfit - depth * shape
        # Lower its weight, so that the same place is not chosen again.
        precision = np.where(inside, precision / 4, precision)
        where = {"x": round(at_x, 1), "y": round(at_y, 1), "radius_px": radius}
        defects.append(Defect(**where, multiplier=round(float(np.exp(depth)), 4)))
    return tuple(defects)


@lru_cache(maxsize=8)
def _columns(defects: tuple[Defect, ...]) -> Array:
    return np.array([(d.x, d.y, d.radius_px, d.multiplier) for d in defects]).T
