"""The calibrated sky of one moment: its radiance, and the irradiance on any plane."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from pydantic import ValidationError

from skyimagerd.config.site import PlaneConfig
from skyimagerd.errors import InputError
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction
from skyimagerd.records import Irradiance
from skyimagerd.sky.planes import pictured_daylight, plane_normal
from skyimagerd.sky.scene import Scene
from skyimagerd.sky.view import SUN_CONE_DEG

_FINEST_STEP_DEG, _COARSEST_STEP_DEG = 0.25, 10
_SAMPLE_STEP_DEG = 1.0
_NEIGHBOURS = 6


@dataclass(frozen=True)
class Sky:
    """The sky's radiance.

    The picture gives its distribution, and `dhi` its horizontal sum in W/m².
    """

    _scene: Scene
    ghi: float
    dni: float
    dhi: float

    @property
    def time(self) -> datetime:
        return self._scene.observation.time

    def irradiance(
        self, surface_tilt: float, surface_azimuth: float, albedo: float = 0.2
    ) -> dict[str, float | None]:
        """The irradiance on a plane, under the names of `pvlib.irradiance.get_total_irradiance`."""
        try:
            plane = PlaneConfig(
                name="plane", tilt=surface_tilt, azimuth=surface_azimuth % 360, albedo=albedo
            )
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
        daylight = pictured_daylight(self._scene, Irradiance(self.ghi, self.dni, self.dhi))
        parts = daylight.on(plane_normal(plane, daylight.sun), albedo)
        return {
            "poa_global": parts.total,
            "poa_direct": parts.beam,
            "poa_diffuse": (parts.sky or 0.0) + (parts.ground or 0.0),
            "poa_sky_diffuse": parts.sky,
            "poa_ground_diffuse": parts.ground,
        }

    def radiance(self, step_deg: float = 2.0) -> pd.DataFrame:
        """Mean radiance in W/m²/sr, by the elevation (rows) and azimuth of each cell's middle.

        The light within 2.5° of the sun is part of DNI, and is left out. So Σ radiance · sin α ·
        cos α · step², with the step in radians, is DHI.
        """
        rows = 90 / step_deg if _FINEST_STEP_DEG <= step_deg <= _COARSEST_STEP_DEG else 0.5
        if abs(rows - round(rows)) > 1e-9:
            raise InputError(
                f"step_deg must divide 90, and lie from {_FINEST_STEP_DEG} to {_COARSEST_STEP_DEG}"
            )
        rows, split = round(rows), int(np.ceil(step_deg / _SAMPLE_STEP_DEG))
        around = (np.arange(4 * rows * split) + 0.5) * step_deg / split
        up = around[: rows * split, None]
        fine = self._radiance_towards(direction(up, around)) * np.cos(np.radians(up))
        middles = (np.arange(4 * rows) + 0.5) * step_deg
        elevation = np.radians(middles[:rows, None])
        grid = fine.reshape(rows, split, -1, split).mean(axis=(1, 3)) / np.cos(elevation)
        summed = (grid * np.sin(elevation) * np.cos(elevation)).sum() * np.radians(step_deg) ** 2
        return pd.DataFrame(
            grid * self.dhi / max(summed, 1e-9),
            index=pd.Index(middles[:rows], name="elevation"),
            columns=pd.Index(middles, name="azimuth"),
        )

    def _radiance_towards(self, directions: Array) -> Array:
        """The radiance in given directions, from the nearest cells by inverse distance."""
        from scipy.spatial import KDTree

        scene, view = self._scene, self._scene.view
        used = view.solid_angle > 1e-9
        light = np.asarray(scene.radiometer.sky(self.dni, view.sums_by_cell()))[used]
        solid_angle, towards = view.solid_angle[used], view.direction[used]
        tree = KDTree(towards / np.linalg.norm(towards, axis=1, keepdims=True))
        distance, cells = tree.query(directions, _NEIGHBOURS)
        weights = (distance**2 + solid_angle[cells] / 4) ** -2
        radiance = (weights * light[cells]).sum(axis=-1) / (weights * solid_angle[cells]).sum(
            axis=-1
        )
        return np.where(
            directions @ scene.sun.direction > np.cos(np.radians(SUN_CONE_DEG)), 0, radiance
        )
