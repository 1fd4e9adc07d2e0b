"""Finds the fisheye's image circle in the part of the pictures that does not change."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.clouds.circle import find_sky_circle
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Observation

_MAX_PICTURES = 48
_RAYS = 360
_STEP_CELLS = 0.25
# The ground's brightness as a share of the sky's.
_GROUND_LEVEL = 0.3
# A circle needs this share of its rim in the frame and free of obstacles.
_MIN_RIM_SHARE = 0.15
# The lens's rim and the edge of the sky may differ by this share of the radius.
_SAME_CIRCLE = 0.15


class Backdrop(NamedTuple):
    """The upper quartile of blue in `pictures` taken over `span_s`, each scaled to mean 1."""

    brightness: Array
    origin: tuple[int, int]
    cell_px: int
    pictures: int
    span_s: float

    def at(self, x: Array, y: Array) -> Array:
        """The brightness at 2-D arrays of sensor positions; NaN outside the frame."""
        column, row = (
            ((position - start + 0.5) / self.cell_px - 0.5).astype(np.float32)
            for position, start in zip((x, y), self.origin, strict=True)
        )
        rows, columns = self.brightness.shape
        inside = (column >= 0) & (column <= columns - 1) & (row >= 0) & (row <= rows - 1)
        return np.where(inside, cv2.remap(self.brightness, column, row, cv2.INTER_LINEAR), np.nan)


class Circle(NamedTuple):
    """The image circle in pixels: the centre of the lens's rim, and the radius of the `horizon`."""

    x: float
    y: float
    horizon: float
    centre_error: float


def find_backdrop(observations: Sequence[Observation]) -> Backdrop | None:
    """The part of the picture that does not change, from observations in time order.

    They must all have the same window. None if they are all black.
    """
    levels = np.array([each.sky.rgb[..., 2].mean() for each in observations])
    dusk = max(0.05 * float(np.quantile(levels, 0.9)), 0.0)
    lit = [each for each, level in zip(observations, levels, strict=True) if level > dusk]
    if not lit:
        return None
    grids = [(each.time, each.detail) for each in lit if each.detail is not None]
    grids = grids or [(each.time, each.sky) for each in lit]
    last = grids[-1][1]
    grids = [(time, grid) for time, grid in grids if grid.rgb.shape == last.rgb.shape]
    chosen = np.linspace(0, len(grids) - 1, min(len(grids), _MAX_PICTURES)).astype(int)
    blues = [grids[index][1].rgb[..., 2] for index in chosen]
    quartile = np.quantile([blue / max(blue.mean(), 1e-30) for blue in blues], 0.75, axis=0)
    span_s = (grids[-1][0] - grids[0][0]).total_seconds()
    return Backdrop(quartile.astype(np.float32), last.origin, last.cell_px, len(blues), span_s)


def find_circle(backdrop: Backdrop) -> Circle | None:
    """Finds the image circle.

    None where no rim shows, as when the circle is larger than the frame.
    """
    seen = find_sky_circle(backdrop.brightness, backdrop.origin, backdrop.cell_px)
    if seen is None:
        return None
    rough = _enclosing_circle(_outline(backdrop), 1.2 * backdrop.cell_px)
    # A lit housing hides the lens's dark rim. The edge of the sky is then used instead.
    if rough is None or np.abs(rough - seen).max() > _SAME_CIRCLE * seen.radius:
        return Circle(*seen, 0.01 * seen.radius + 0.1 * backdrop.cell_px)
    turn = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)[:, None]
    step = _STEP_CELLS * backdrop.cell_px
    radii = np.arange(0.8 * rough[2], rough[2] + 2 * backdrop.cell_px, step)
    rays = backdrop.at(rough[0] + radii * np.cos(turn), rough[1] + radii * np.sin(turn))
    whole = np.isfinite(rays[:, radii < rough[2] + 0.5 * backdrop.cell_px]).all(axis=1)
    if whole.mean() < _MIN_RIM_SHARE:
        return None
    rays, along = rays[whole], np.hstack([np.cos(turn), np.sin(turn)])[whole]
    # The sky ends where brightness falls to that of the ground, and the rim where that ends too.
    ground = _GROUND_LEVEL * np.nanmedian(rays[:, 0])
    outer = np.where(radii > rough[2] - 2 * backdrop.cell_px, np.minimum(rays, ground), np.nan)
    rim_points = rough[:2] + along * _steepest_fall(outer, radii)
    sky_points = rough[:2] + along * _steepest_fall(np.sqrt(np.maximum(rays, ground / 2)), radii)
    fine = _enclosing_circle(rim_points, 1.5 * step)
    x, y, rim = (rough if fine is None else fine).tolist()
    # Obstacles only ever shorten a ray, so the longer ones mark the horizon.
    horizon = min(float(np.quantile(np.hypot(*(sky_points - (x, y)).T), 0.7)), rim)
    return Circle(x, y, horizon, 0.004 * rim / whole.mean() + 0.1 * backdrop.cell_px)


def _outline(backdrop: Backdrop) -> Array:
    """Points in pixels round the largest lit region, apart from those on the frame's edge."""
    brightness = backdrop.brightness
    rows, columns = brightness.shape
    sky = float(np.median(brightness[rows // 4 : -rows // 4, columns // 4 : -columns // 4]))
    surround = max(float(np.quantile(brightness, 0.02)), 0.002 * sky)
    if not 0 < surround < 0.4 * sky:
        return np.empty((0, 2))
    lit = (brightness > np.sqrt(sky * surround)).astype(np.uint8)
    # Burned-in text may touch the circle.
    side = max(rows // 50, 1) * 2 + 1
    opened = cv2.morphologyEx(lit, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    outlines, _ = cv2.findContours(opened, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    if not outlines:
        return np.empty((0, 2))
    cells = max(outlines, key=cv2.contourArea)[:, 0]
    cells = cells[((cells > 0) & (cells < (columns - 1, rows - 1))).all(axis=1)]
    return (cells + 0.5) * backdrop.cell_px - 0.5 + backdrop.origin


def _enclosing_circle(points: Array, tolerance: float) -> Array | None:
    """x, y and radius of the circle with most points on it and fewest outside (RANSAC)."""
    if len(points) < 12:
        return None
    triples = np.random.default_rng(0).integers(0, len(points), (300, 3))
    circles = _circles_through(points[triples])
    beyond = np.linalg.norm(points - circles[:, None, :2], axis=-1) - circles[:, 2:]
    score = (np.abs(beyond) < tolerance).sum(axis=1) - (beyond > tolerance).sum(axis=1)
    circle = circles[score.argmax()]
    for _ in range(3):
        on = np.abs(np.hypot(*(points - circle[:2]).T) - circle[2]) < tolerance
        if on.mean() < _MIN_RIM_SHARE:
            return None
        circle = _circles_through(points[None, on])[0]
    return circle if circle[2] < 3 * np.ptp(points) else None


def _circles_through(points: Array) -> Array:
    """The least-squares circle of each set in (sets, points, 2), by Kåsa's linear method."""
    design = np.concatenate([2 * points, np.ones_like(points[..., :1])], axis=-1)
    solution = (np.linalg.pinv(design) @ (points**2).sum(axis=-1, keepdims=True))[..., 0]
    squared = solution[:, 2] + (solution[:, :2] ** 2).sum(axis=-1)
    return np.column_stack([solution[:, :2], np.sqrt(np.maximum(squared, 0))])


def _steepest_fall(rays: Array, radii: Array) -> Array:
    """The radius of each ray's steepest fall, to a fraction of a cell, as a column."""
    falls, middles = np.maximum(np.nan_to_num(-np.diff(rays)), 0), (radii[1:] + radii[:-1]) / 2
    cell = round(1 / _STEP_CELLS)
    peak = cv2.blur(falls, (cell + 1, 1)).argmax(axis=1)
    near = falls * (np.abs(np.arange(len(middles)) - peak[:, None]) <= 1.5 * cell) + 1e-12
    return near @ middles[:, None] / near.sum(axis=1, keepdims=True)
