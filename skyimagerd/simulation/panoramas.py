"""A sky made of real HDR panoramas, scaled to a station's measured DNI and DHI."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import pandas as pd

from skyimagerd.errors import InputError
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, sun_at
from skyimagerd.simulation.scene import SUN_CONE_DEG, SimulatedScene, hemisphere, unit_vector

_ROWS = 192
# One panorama stays for this long, unless the weather changes.
_TURN_S = 600


@dataclass(frozen=True, eq=False)
class Panorama:
    """A sky without its sun. `diffuse_fraction` is DHI / (DHI + DNI).

    Unlike DHI / GHI, that fraction hardly changes with the sun's height under a clear sky.
    """

    radiance: Array
    sun_elevation: float
    sun_azimuth: float
    diffuse_fraction: float

    def facing(self, elevation: float, azimuth: float, rows: int, mirrored: bool) -> Array:
        """The sky turned and stretched to bring its sun there; the aureole keeps its height."""
        grid = hemisphere(rows)
        below = min(elevation, self.sun_elevation) / 2
        above = (90 - max(elevation, self.sun_elevation)) / 2
        source_elevation = np.interp(
            grid.elevation,
            [0, elevation - below, elevation + above, 90],
            [0, self.sun_elevation - below, self.sun_elevation + above, 90],
        )
        source_azimuth = self.sun_azimuth + (grid.azimuth - azimuth) * (-1 if mirrored else 1)
        row = np.clip((90 - source_elevation) * _ROWS / 90 - 0.5, 0, _ROWS - 1)
        x, y = np.meshgrid(np.float32(source_azimuth * _ROWS / 90 - 0.5), np.float32(row))
        return cv2.remap(self.radiance, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def read_panorama(path: Path) -> Panorama:
    """Reads a linear equirectangular picture of the sphere; its brightest patch is the sun."""
    image = cv2.imread(str(path), cv2.IMREAD_UNCHANGED) if path.is_file() else None
    if image is None or image.dtype != np.float32 or image.shape[1:] != (2 * len(image), 3):
        raise InputError(f"{path}: not an equirectangular HDR panorama, twice as wide as high")
    upper = np.ascontiguousarray(image[: len(image) // 2, :, ::-1])
    radiance = cv2.resize(upper, (4 * _ROWS, _ROWS), interpolation=cv2.INTER_AREA)
    grid = hemisphere(_ROWS)
    brightness = cv2.blur(radiance.sum(axis=-1), (3, 3))
    row, column = np.unravel_index(brightness.argmax(), brightness.shape)
    elevation, azimuth = float(grid.elevation[row, 0]), float(grid.azimuth[column])
    scene = SimulatedScene(radiance, 0.0, unit_vector(elevation, azimuth))
    fraction = scene.truth.dhi / (scene.truth.dhi + scene.truth.dni)
    rim = np.abs(scene.from_sun_deg - SUN_CONE_DEG - 0.5) < 0.5
    radiance[scene.from_sun_deg < SUN_CONE_DEG] = np.median(radiance[rim], axis=0)
    return Panorama(radiance, elevation, azimuth, fraction)


class PanoramaSky:
    """A sky of real panoramas that follows measured irradiance.

    `series` has a zoned time index and the columns `dni` and `dhi`; gaps are bridged.
    """

    def __init__(self, site: Site, panoramas: Iterable[Panorama], series: pd.DataFrame) -> None:
        self._site = site
        self._panoramas = list(panoramas)
        known = series[["dni", "dhi"]].dropna().sort_index().clip(lower=0)
        if known.empty or not self._panoramas:
            raise InputError("a panorama sky needs a panorama and a row with both DNI and DHI")
        self._times = known.index.as_unit("s").astype("int64").to_numpy(float)
        self._series = np.ascontiguousarray(known.to_numpy(float).T)

    def scene(self, unix_time: float, rows: int) -> SimulatedScene:
        sun = sun_at(self._site, unix_time)
        dni, dhi = (float(np.interp(unix_time, self._times, part)) for part in self._series)
        if sun.elevation <= 0 or dhi <= 0:
            return SimulatedScene(np.zeros_like(hemisphere(rows).directions), 0.0, sun.direction)
        random = np.random.default_rng(int(unix_time // _TURN_S))
        panorama = self._choose(dhi / (dhi + dni), float(sun.elevation), random)
        radiance = panorama.facing(sun.elevation, sun.azimuth, rows, random.random() < 0.5)
        unscaled = SimulatedScene(radiance, 0.0, sun.direction).truth
        scale = dhi / unscaled.dhi
        return SimulatedScene(radiance * scale, max(dni - scale * unscaled.dni, 0.0), sun.direction)

    def _choose(self, fraction: float, elevation: float, random: np.random.Generator) -> Panorama:
        """Chooses among the panoramas that resemble this moment, so that the sky varies."""
        unlike = [
            abs(each.diffuse_fraction - fraction) + abs(each.sun_elevation - elevation) / 600
            for each in self._panoramas
        ]
        return self._panoramas[int(np.argmin(unlike + 0.12 * random.random(len(unlike))))]
