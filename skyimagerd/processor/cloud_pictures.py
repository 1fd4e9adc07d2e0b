"""The cloud in a picture, as the Python interface offers it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from skyimagerd.clouds.field import CellLayout
from skyimagerd.clouds.plane import cells_towards, directions_to
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.forecast.cloud_view import CloudView
from skyimagerd.physics.advection import sample
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import project
from skyimagerd.records import Observation, Reading

_MAX_PLANE_CELLS = 2000


class CloudMotion(NamedTuple):
    """How the cloud moves.

    `from_deg` is the azimuth that the cloud comes from; None without a lens that knows north.

    `heights_per_s` is its speed over its height. `speed_m_s` needs `forecast.cloud_base_m`.
    """

    from_deg: float | None
    heights_per_s: float
    speed_m_s: float | None


class LevelPlane(NamedTuple):
    """The sky on a level plane, like a map: north is up and east to the right.

    `rgb` is linear, with 1 where the camera clips, and NaN where `mask` is 0. `east` and `north`
    give the place of each column and row, as multiples of the plane's height.
    """

    rgb: Array
    mask: Array
    east: Array
    north: Array


@dataclass(frozen=True, eq=False)
class Clouds:
    """The cloud in one picture.

    `motion` is None until several pictures have shown it.

    Unless it `is_oriented`, the lens is a guess, and the level plane may be turned or mirrored.
    """

    time: datetime
    cover: float | None
    cover_uncertainty: float | None
    motion: CloudMotion | None
    is_oriented: bool
    _observation: Observation = field(repr=False)
    _view: CloudView = field(repr=False)

    @property
    def mask(self) -> Array:
        """For each pixel of the picture: 0 for no sky, 100 for clear sky and 255 for cloud."""
        return self._view.clouds.pixels(self._observation.size)

    def level_plane(self, reach: float = 3.0, cells: int = 300) -> LevelPlane:
        """A square of `cells` a side, out to `reach` times the plane's height on each side."""
        if not (0 < reach < np.inf and 2 <= cells <= _MAX_PLANE_CELLS):
            raise InputError(f"reach must be above 0, and cells from 2 to {_MAX_PLANE_CELLS}")
        detail, lens, east = (
            self._observation.detail,
            self._view.lens,
            np.linspace(-reach, reach, cells),
        )
        assert detail is not None
        directions = directions_to(np.stack(np.meshgrid(east, -east), -1))
        mask = self._view.clouds.codes_at(*project(lens, directions))
        rgb = sample(detail.rgb, cells_towards(directions, lens, CellLayout.of(detail)))
        rgb /= self._observation.full_scale
        rgb[mask == 0] = np.nan
        return LevelPlane(rgb, mask, east, -east)


def clouds_of(
    observation: Observation, reading: Reading, view: CloudView, config: Config
) -> Clouds:
    seen, motion = view.outlook.motion, None
    if seen.is_sure_under(view.clouds.cover.value):
        base_m, rate = config.forecast.cloud_base_m, seen.heights_per_s
        motion = CloudMotion(
            None if view.is_rough else seen.from_deg, rate, base_m and base_m * rate
        )
    covers = reading.cloud_cover, reading.cloud_cover_uncertainty
    return Clouds(reading.time, *covers, motion, not view.is_rough, observation, view)
