"""The level plane at the cloud base, on which cloud moves without changing its shape.

x is east and y north. Lengths are in base heights, so a forecast for the camera's own spot never
needs that height.
"""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.clouds.field import CellLayout
from skyimagerd.clouds.mask import CloudMask
from skyimagerd.physics import fisheye
from skyimagerd.physics.advection import cells, sample
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Lens

PLANE_CELLS = 96
PLANE_SHAPE = (PLANE_CELLS, PLANE_CELLS)
# The side of a cell, in cloud base heights.
PLANE_CELL = 1 / 12
# The radius within which the plane is used, in the same unit.
PLANE_REACH = 3.9
# A picture whose sky has a greater radius, in cells, is blurred so that it does not alias.
_FINEST_RADIUS = 70


def plane_points(directions: Array) -> Array:
    """The x, y in plane cells of unit vectors above the horizon."""
    return directions[..., :2] / directions[..., 2:] / PLANE_CELL + (PLANE_CELLS - 1) / 2


def plane_places(points: Array) -> Array:
    """East and north in base heights of points in plane cells."""
    return (points - (PLANE_CELLS - 1) / 2) * PLANE_CELL


def directions_to(places: Array) -> Array:
    """The unit vectors towards places that are east and north in base heights."""
    rays = np.concatenate([places, np.ones_like(places[..., :1])], -1)
    return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))


def plane_directions(points: Array) -> Array:
    """The inverse of `plane_points`."""
    return directions_to(plane_places(points))


PLANE = cells(PLANE_SHAPE)
PLANE_RADIUS = np.linalg.norm(plane_places(PLANE), axis=-1)


class LevelClouds(NamedTuple):
    """A cloud mask on the plane. The first two fields are valid only where `seen` is 1."""

    cloudiness: Array
    log_brightness: Array
    seen: Array
    cover: float


def on_plane(mask: CloudMask, lens: Lens) -> LevelClouds:
    is_seen = np.isfinite(mask.cloudiness)
    layers = [
        np.where(is_seen, mask.cloudiness, 0),
        mask.log_brightness,
        is_seen.astype(np.float32),
    ]
    if lens.radius_px / mask.layout.cell_px > _FINEST_RADIUS:
        layers = [cv2.blur(each, (3, 3)) for each in layers]
    points = _plane_in_picture(lens, mask.layout)
    cloudiness, brightness, seen = (sample(each, points, 0.0) for each in layers)
    seen = ((seen > 0.99) & (PLANE_RADIUS < PLANE_REACH)).astype(np.float32)
    return LevelClouds(cloudiness, brightness, seen, mask.cover.value)


def cells_towards(directions: Array, lens: Lens, layout: CellLayout) -> Array:
    """The x, y in a picture's cells at which directions appear."""
    pixels = np.stack(fisheye.project(lens, directions), -1)
    return np.asarray((pixels + 0.5 - layout.origin) / layout.cell_px - 0.5, np.float32)


@lru_cache(maxsize=2)
def _plane_in_picture(lens: Lens, layout: CellLayout) -> Array:
    return cells_towards(plane_directions(PLANE), lens, layout)
