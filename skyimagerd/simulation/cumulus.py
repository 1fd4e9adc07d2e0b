"""A sky of three-dimensional cumulus, ray-marched, that knows its true cloud maps."""

from functools import lru_cache
from typing import Literal

import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, sun_at
from skyimagerd.simulation.clouds import clear_radiance
from skyimagerd.simulation.cumulus_field import CumulusField, Weather, light_along, optical_depth
from skyimagerd.simulation.scene import SimulatedScene, hemisphere

Projection = Literal["converging", "zenith", "sun"]

_ZENITH = np.array([0.0, 0.0, 1.0])
_SUNLIT = np.array([1.02, 1.0, 0.98], np.float32)
_SHADED = np.array([0.92, 0.99, 1.09], np.float32)
_ASYMMETRY = 0.85
# Over this path the air before a cloud gives 1 − 1/e of the clear sky's light.
_AIRLIGHT_M = 14_000


class CumulusSky:
    """A simulated sky of cumulus from the Unix time `start` on.

    `haze`, 0 to 1, whitens the blue.
    """

    def __init__(self, site: Site, weather: Weather, start: float, haze: float = 0.0) -> None:
        self.weather = weather
        self._site, self._start, self._haze = site, start, haze
        self._cloud = lru_cache(maxsize=2)(CumulusField(weather).at)

    def scene(self, unix_time: float, rows: int) -> SimulatedScene:
        sun, grid = sun_at(self._site, unix_time), hemisphere(rows)
        if sun.elevation <= 0:
            return SimulatedScene(np.zeros_like(grid.directions), 0.0, sun.direction)
        dni, dhi = self.cloudless(unix_time)
        clear = clear_radiance(rows, sun.direction, dhi)
        clear += self._haze * (clear.mean(-1, keepdims=True) - clear)
        if self.weather.cover <= 0:
            return SimulatedScene(clear, dni, sun.direction)

        cloud = self._cloud(unix_time - self._start)
        light = light_along(cloud, grid.directions.reshape(-1, 3).astype(float), sun.direction)
        through, once, often = light.T.reshape(3, rows, -1, 1)
        phase = _henyey_greenstein(grid.cosine_to(sun.direction))[..., None]
        beyond = through * clear + once * phase * dni * _SUNLIT
        beyond += often * sun.clear_ghi / np.pi * (_SHADED + often * (_SUNLIT - _SHADED))
        air = 1 - np.exp(-self.weather.base_m / _AIRLIGHT_M / grid.directions[..., 2:])
        # The air under the cloud is lit only where the sun gets through.
        sunny = 1 - min(self.weather.cover, 1)
        airlight = sunny * clear + (1 - sunny) * beyond.mean((0, 1))
        radiance = beyond + air * (1 - through) * (airlight - beyond)
        overhead = sun.direction[None, :2] / sun.direction[2] * self.weather.base_m
        depth = optical_depth(cloud, overhead, sun.direction[None])[0]
        return SimulatedScene(
            radiance.astype(np.float32), float(dni * np.exp(-depth)), sun.direction
        )

    def cloudless(self, unix_time: float) -> tuple[float, float]:
        """DNI and DHI without the cloud. Aerosol drifts, so no clear-sky model fits them."""
        sun = sun_at(self._site, unix_time)
        turbid = self._haze + 0.2 * np.sin(unix_time / 4_100 + self.weather.seed)
        return float(sun.clear_dni * (1 - 0.2 * turbid)), float(sun.clear_dhi * (1 + 0.8 * turbid))

    def cloud_map(self, unix_time: float, places: Array, projection: Projection) -> Array:
        """The true optical depth at `places` on the cloud base (Kurtz 2017, eq. 3.1, figure 3.5).

        `places` are east and north of the camera along the last axis, in base heights. The rays
        leave the camera, rise straight up or point at the sun; the depth is per unit of height.
        """
        flat = places.reshape(-1, 2).astype(float)
        if projection == "converging":
            rays = np.column_stack([flat, np.ones(len(flat))])
            rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        else:
            towards = _ZENITH if projection == "zenith" else sun_at(self._site, unix_time).direction
            rays = np.tile(towards, (len(flat), 1))
        cloud = self._cloud(unix_time - self._start)
        depth = optical_depth(cloud, flat * self.weather.base_m, rays) * rays[:, 2]
        return np.asarray(depth.reshape(places.shape[:-1]), np.float32)


def _henyey_greenstein(cosine: Array) -> Array:
    base = 1 + _ASYMMETRY**2 - 2 * _ASYMMETRY * cosine
    return np.asarray((1 - _ASYMMETRY**2) / (4 * np.pi) / (base * np.sqrt(base)))
