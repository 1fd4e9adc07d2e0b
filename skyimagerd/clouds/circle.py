"""Finds the circle that holds the sky in one picture, with no lens."""

from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.records import Lens, SkyGrid

_CELLS = 80
# The least brightness of a point on the sky's rim, as a multiple of the sky's median.
_DARKEST = 0.025
# The greatest such brightness.
_BRIGHTEST = 2.0
_TRIALS, _MAX_POINTS = 250, 200
_TOLERANCE_CELLS = 0.8
# The cosine of the angle within which an edge must face the centre.
_FACING = 0.94
# The rim must show along this share of the circle.
_MIN_RIM_SHARE = 0.2
_TRIPLES = np.random.default_rng(0).random((_TRIALS, 3))


class SkyCircle(NamedTuple):
    """The centre and radius in sensor pixels."""

    x: float
    y: float
    radius: float

    def reach(self, grid: SkyGrid) -> Array:
        """Each cell's distance from the centre, in radii."""
        x, y = (each.astype(np.float32) for each in grid.centres())
        return np.asarray(np.sqrt((x - self.x) ** 2 + (y[:, None] - self.y) ** 2) / self.radius)

    def as_lens(self, north_deg: float = 0.0) -> Lens:
        """The level, equidistant lens that has this circle as its horizon.

        Its numbers are whole, so that what is cached for one picture serves the next.
        """
        x, y, radius, north_deg = np.rint([*self, north_deg]).tolist()
        return Lens(
            projection="equidistant", centre=(x, y), radius_px=max(radius, 5), north_deg=north_deg
        )


def find_sky_circle(blue: Array, origin: tuple[int, int], cell_px: int) -> SkyCircle | None:
    """The circle along which blue most often falls outwards (RANSAC); None if no rim shows.

    Sky and cloud are both bright in blue, and the housing and the ground next to them are not.
    `blue` is in cells, as in a `SkyGrid`.
    """
    rows, columns = blue.shape
    step = max(round(np.sqrt(rows * columns) / _CELLS), 1)
    rows, columns = rows // step, columns // step
    blue = blue[: rows * step, : columns * step]
    points, slopes = _edges(cv2.resize(blue, (columns, rows), interpolation=cv2.INTER_AREA))
    if len(points) < 12:
        return None
    strength = np.abs(slopes)
    facing, few = slopes / strength, slice(None, None, len(points) // _MAX_POINTS + 1)
    votes = np.cumsum(strength)
    centres, radii = _circles_through(points[np.searchsorted(votes, _TRIPLES * votes[-1])])
    on = _on_circles(points[few], facing[few], centres[:, None], radii[:, None], 1.5)
    is_possible = (radii > 0.25 * min(rows, columns)) & (radii < max(rows, columns))
    best = np.argmax((on @ strength[few]) * is_possible)
    centre, radius = centres[best], radii[best]
    for widening in (2, 1.5, 1):
        on = _on_circles(points, facing, centre, radius, widening)
        if not is_possible[best] or on.sum() < _MIN_RIM_SHARE * 2 * np.pi * radius:
            return None
        centre, radius = _fitted_circle(points[on], strength[on])
    size = step * cell_px
    x, y = (np.array([centre.real, centre.imag]) + 0.5) * size - 0.5 + origin
    return SkyCircle(float(x), float(y), float(radius * size))


def _edges(blue: Array) -> tuple[Array, Array]:
    """The places of sharp edges, and the slope of log blue there, both as x + iy."""
    rows, columns = blue.shape
    sky = float(np.median(blue[rows // 4 : -rows // 4, columns // 4 : -columns // 4]))
    if not sky > 0:
        return np.empty(0), np.empty(0)
    level = np.log(np.clip(np.nan_to_num(blue) / sky, _DARKEST, _BRIGHTEST))
    level = cv2.GaussianBlur(level, (3, 3), 0.7)
    across, down = (cv2.Sobel(level, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    dx, dy = ((1000 * each).astype(np.int16) for each in (across, down))
    y, x = np.nonzero(cv2.Canny(dx, dy, 60, 120, L2gradient=True))
    return (x + 1j * y).astype(np.complex64), across[y, x] + 1j * down[y, x]


def _circles_through(triples: Array) -> tuple[Array, Array]:
    """The centre and radius of the circle through each row of three complex points."""
    first, second, third = triples.T
    a, b = second - first, third - first
    offset = (np.abs(a) ** 2 * b - np.abs(b) ** 2 * a) / (2j * (np.conj(a) * b).imag + 1e-6)
    return first + offset, np.abs(offset)


def _on_circles(
    points: Array, facing: Array, centre: Array, radius: Array, widening: float
) -> Array:
    inwards = centre - points
    distance = np.abs(inwards)
    is_near = np.abs(distance - radius) < widening * _TOLERANCE_CELLS
    return np.asarray(is_near & ((inwards * np.conj(facing)).real > _FACING * distance))


def _fitted_circle(points: Array, weights: Array) -> tuple[complex, float]:
    """The least-squares circle, by Kåsa's linear method."""
    design = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
    root = np.sqrt(weights)
    x, y, rest = np.linalg.lstsq(design * root[:, None], np.abs(points) ** 2 * root)[0]
    return complex(x, y), float(np.sqrt(max(rest + x**2 + y**2, 0)))
