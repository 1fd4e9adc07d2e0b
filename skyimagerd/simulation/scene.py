"""The sky at one moment, and the irradiance that follows from it by direct integration."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.records.lens import Horizon

SUN_CONE_DEG = 2.5
# Radiance of buildings and trees as a share of the sky's mean, in red, green and blue.
_OBSTACLE = np.array([0.12, 0.13, 0.08], np.float32)


def unit_vector(elevation: Values, azimuth: Values) -> Array:
    """East, north and up along the last axis, from degrees."""
    rise, turn = np.broadcast_arrays(np.radians(elevation), np.radians(azimuth))
    level = np.cos(rise)
    return np.stack([level * np.sin(turn), level * np.cos(turn), np.sin(rise)], axis=-1)


class Hemisphere(NamedTuple):
    """An equirectangular grid: rows from the zenith down, columns clockwise from north."""

    elevation: Array
    azimuth: Array
    directions: Array
    solid_angle: Array

    def cosine_to(self, towards: Array) -> Array:
        flat = self.directions.reshape(-1, 3) @ towards.astype(np.float32)
        return flat.reshape(self.directions.shape[:2])

    def degrees_to(self, towards: Array) -> Array:
        return np.arccos(np.clip(self.cosine_to(towards), -1, 1)) * np.float32(180 / np.pi)


@lru_cache(maxsize=8)
def hemisphere(rows: int) -> Hemisphere:
    """The grid of `rows` × 4·`rows` cells; angles are in degrees, solid angles in sr."""
    step = 90 / rows
    elevation = 90 - step * (np.arange(rows)[:, None] + 0.5)
    azimuth = step * (np.arange(4 * rows) + 0.5)
    band = np.sin(np.radians(elevation + step / 2)) - np.sin(np.radians(elevation - step / 2))
    parts = elevation, azimuth, unit_vector(elevation, azimuth), band * np.radians(step)
    return Hemisphere(*(part.astype(np.float32) for part in parts))


def broadband(rgb: Array) -> Array:
    """Shortwave radiance of what looks like `rgb`.

    Blue sky is poor in the infrared that no camera sees, so for equal brightness it carries about
    a sixth less power than grey cloud. No weighting of the three colours reproduces this exactly.
    """
    red, green, blue = rgb[..., 0], rgb[..., 1], rgb[..., 2]
    return (red + green + blue) / 3 * np.clip((red + 1e-6) / (blue + 1e-6), 0.1, 3) ** 0.16


class Truth(NamedTuple):
    """The true irradiance in W/m². `dni` holds all within 2.5° of the sun, and `dhi` the rest."""

    ghi: float
    dni: float
    dhi: float


@dataclass(frozen=True, eq=False)
class SimulatedScene:
    """The simulated sky at one moment.

    `radiance` is float32 RGB on a `hemisphere` in W/m²/sr, without the sun's disc.

    `beam` is the disc's normal irradiance in W/m², and `sun` the unit vector towards it.
    """

    radiance: Array
    beam: float
    sun: Array

    @property
    def grid(self) -> Hemisphere:
        return hemisphere(len(self.radiance))

    @cached_property
    def from_sun_deg(self) -> Array:
        return self.grid.degrees_to(self.sun)

    @cached_property
    def outside_cone(self) -> Array:
        """The share of each cell that lies outside the sun's cone."""
        return np.clip((self.from_sun_deg - SUN_CONE_DEG) * len(self.radiance) / 90 + 0.5, 0, 1)

    @cached_property
    def truth(self) -> Truth:
        dni = self.beam + float((self._flux * (1 - self.outside_cone)).sum())
        dhi = self._diffuse_on(np.array([0.0, 0.0, 1.0]))
        return Truth(dhi + dni * max(float(self.sun[2]), 0.0), dni, dhi)

    def gti(self, tilt: float, azimuth: float, albedo: float = 0.2) -> float:
        """Irradiance on a plane above level, evenly reflecting ground, in W/m²."""
        normal = unit_vector(90 - tilt, azimuth)
        direct = self.truth.dni * max(float(normal @ self.sun), 0.0)
        ground = albedo * self.truth.ghi * float(1 - normal[2]) / 2
        return direct + self._diffuse_on(normal) + ground

    def behind(self, skyline: Horizon) -> "SimulatedScene":
        """This scene with dark obstacles up to the skyline, which shade every instrument."""
        if not skyline:
            return self
        grid = self.grid
        azimuths, heights = np.array(skyline).T
        height = np.interp(grid.azimuth, azimuths, heights, period=360).astype(np.float32)
        hidden = np.clip((height - grid.elevation) * len(self.radiance) / 90 + 0.5, 0, 1)
        obstacle = _OBSTACLE * np.float32(self.truth.ghi / np.pi * 0.3 + self.truth.dhi / np.pi)
        radiance = self.radiance + hidden[..., None] * (obstacle - self.radiance)
        sun_azimuth = np.degrees(np.arctan2(self.sun[0], self.sun[1]))
        edge = np.interp(sun_azimuth, azimuths, heights, period=360)
        shaded = np.degrees(np.arcsin(self.sun[2])) < edge
        return replace(self, radiance=radiance, beam=0.0 if shaded else self.beam)

    @cached_property
    def _flux(self) -> Array:
        return broadband(self.radiance) * self.grid.solid_angle

    def _diffuse_on(self, normal: Array) -> float:
        facing = np.maximum(self.grid.cosine_to(normal), 0)
        return float((self._flux * self.outside_cone * facing).sum())


class SimulatedSky(Protocol):
    """Anything that gives a simulated scene for a time."""

    def scene(self, unix_time: float, rows: int) -> SimulatedScene:
        """The sky on `hemisphere(rows)`, or on a grid of its own choice.

        The same arguments give the same scene, from any thread.
        """
