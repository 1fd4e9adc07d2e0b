"""The field of view: which cells of a picture can show sky at all, and where each one looks."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.clouds.circle import SkyCircle, find_sky_circle
from skyimagerd.config.sky_mask import DrawnMask
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Horizon, Lens, SkyGrid

# What changes slowly across the sky is worked out on a grid of at most this many cells a side.
_COARSE_CELLS = 48
# A picture with more cells is halved in size. Its cells are then still smaller than 1.5°.
_MAX_CELLS = 60_000
# A low sun's disc reaches this far beyond the horizon, in radii.
_SUN_REACH = 1.04
# Two circles count as the same if they differ by less than this share of the radius.
_SAME_CIRCLE = 0.3


class CellLayout(NamedTuple):
    """Where the cells of a `SkyGrid` lie on the sensor."""

    origin: tuple[int, int]
    cell_px: int
    shape: tuple[int, int]

    @classmethod
    def of(cls, grid: SkyGrid) -> "CellLayout":
        rows, columns = grid.saturated.shape
        return cls(grid.origin, grid.cell_px, (rows, columns))

    def centres(self, shape: tuple[int, ...] | None = None) -> tuple[Array, Array]:
        """The x and y of each cell, or of each cell of a grid of `shape` over the same area."""
        x, y = (
            start + (np.arange(count) + 0.5) * (length * self.cell_px / count) - 0.5
            for start, length, count in zip(
                self.origin, self.shape[::-1], (shape or self.shape)[::-1], strict=True
            )
        )
        x, y = np.meshgrid(x, y)
        return x, y

    def take(self, values: Array, x: Array, y: Array) -> Array:
        """The value of the cell that holds each pixel; 0 outside the grid."""
        column, row = (
            np.floor((place + 0.5 - start) / self.cell_px).astype(int)
            for place, start in zip((x, y), self.origin, strict=True)
        )
        inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        return np.asarray(values[row * inside, column * inside] * inside)


class Field(NamedTuple):
    """The directions in which a picture's cells look.

    `in_view` is the sky above the skyline, and `solid_angle` is in proportion to each cell's.

    `directions` and `coarse_elevation` are on a coarser grid over the same area.
    """

    in_view: Array
    elevation: Array
    solid_angle: Array
    directions: Array
    coarse_elevation: Array

    def shrunk(self, values: Array) -> Array:
        """Values in the picture's cells, averaged on the coarse grid."""
        size = self.coarse_elevation.shape[::-1]
        return np.asarray(cv2.resize(values.astype(np.float32), size, interpolation=cv2.INTER_AREA))

    def enlarged(self, coarse: Array) -> Array:
        """Values on the coarse grid, interpolated to the picture's cells."""
        return np.asarray(cv2.resize(coarse.astype(np.float32), self.in_view.shape[::-1]))


@lru_cache(maxsize=8)
def field_of(lens: Lens, horizon: Horizon, layout: CellLayout) -> Field:
    step = -(-max(layout.shape) // _COARSE_CELLS)
    x, y = layout.centres(tuple(-(-length // step) for length in layout.shape))
    directions, solid_angle = fisheye.unproject(lens, x, y)
    elevation, azimuth = fisheye.elevation_azimuth(directions)
    # Pixels outside the lens have an elevation of −90°, which would distort the rim when shrunk.
    elevation = np.maximum(elevation, -25)
    height, fine, solid_angle = (
        cv2.resize(each.astype(np.float32), layout.shape[::-1])
        for each in (elevation - fisheye.skyline(horizon, azimuth), elevation, solid_angle)
    )
    coarse = (each.astype(np.float32) for each in (directions, elevation))
    return Field(height > 0, fine, solid_angle, *coarse)


def working_grid(detail: SkyGrid) -> SkyGrid:
    """The picture in the cells that cloud is found in."""
    if detail.saturated.size <= _MAX_CELLS:
        return detail
    rows, columns = (length // 2 for length in detail.saturated.shape)
    rgb, saturated = (
        cv2.resize(each[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA)
        for each in (detail.rgb, detail.saturated)
    )
    return replace(
        detail, rgb=np.asarray(rgb), saturated=np.asarray(saturated), cell_px=2 * detail.cell_px
    )


def circle_in(picture: SkyGrid) -> SkyCircle | None:
    return find_sky_circle(picture.rgb[..., 2], picture.origin, picture.cell_px)


@lru_cache(maxsize=4)
def drawn_sky(mask: DrawnMask, size: tuple[int, int], layout: CellLayout) -> Array:
    """The cells that the user's mask leaves as sky, on a sensor of this width and height."""
    x, y = layout.centres()
    sky = mask.sky_for(size)
    scale = sky.shape[1] / size[0]
    return CellLayout((0, 0), 1, (len(sky), sky.shape[1])).take(
        sky, (x + 0.5) * scale - 0.5, (y + 0.5) * scale - 0.5
    )


class SunSearch(NamedTuple):
    """What limits the search for the sun: the lens's `circle` and the user's `mask`, if any.

    `size` is the sensor's, and `column` where the lens and the clock put the sun.
    """

    circle: SkyCircle | None = None
    mask: DrawnMask | None = None
    size: tuple[int, int] = (0, 0)
    column: float | None = None

    def cells(self, picture: SkyGrid, has_surround: bool) -> Array | None:
        """The cells in which the sun may be; None for all.

        `has_surround`: the picture may show bright things outside the sky, such as its housing.
        """
        allowed = drawn_sky(self.mask, self.size, CellLayout.of(picture)) if self.mask else None
        circle = circle_in(picture) if has_surround else None
        if circle and self.circle:
            # The calibrated circle is more stable, but it is not used if the picture shows another
            # one.
            is_same = np.abs(np.subtract(circle, self.circle)).max() < _SAME_CIRCLE * circle.radius
            circle = self.circle if is_same else circle
        if circle := circle or (self.circle if has_surround else None):
            inside = circle.reach(picture) < _SUN_REACH
            allowed = inside if allowed is None else allowed & inside
        return allowed if allowed is not None and allowed.any() else None
