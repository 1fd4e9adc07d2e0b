"""A whole simulated station: a sky, a camera under it, and the truth."""

from datetime import datetime
from functools import lru_cache
from typing import Any

from skyimagerd.config.site import StationConfig
from skyimagerd.records.capture import Capture
from skyimagerd.records.lens import Horizon
from skyimagerd.simulation.ccd import Ccd, CcdCamera
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.cmos import Cmos, CmosCamera
from skyimagerd.simulation.filtered import FilteredCamera
from skyimagerd.simulation.presets import Preset, preset
from skyimagerd.simulation.scene import SimulatedScene, SimulatedSky, Truth

# A pyranometer is read far more often than the camera, and needs no fine picture.
_PYRANOMETER_ROWS = 30


class SimulatedStation:
    """A simulated station, usable as a camera. `soiling` is the share of light that dirt takes.

    `camera` is a preset's name or a description. `rows` sets the sky's resolution.
    """

    def __init__(
        self,
        site: StationConfig,
        camera: str | Preset = "ccd-tilted",
        sky: SimulatedSky | None = None,
        skyline: Horizon = (),
        rows: int = 96,
    ) -> None:
        self.site = site
        self.camera = preset(camera) if isinstance(camera, str) else camera
        self.sky = sky or CloudSky(site)
        self.soiling = 0.0
        self._skyline, self._rows = skyline, rows
        self._imager = _imager(self.camera)
        self.fisheye = self._imager.dome.fisheye
        self._scene = lru_cache(maxsize=4)(self._render)

    def capture(self, time: datetime) -> Capture:
        return self._imager.capture(time, self.scene(time), self.soiling)

    def close(self) -> None:
        self._scene.cache_clear()

    def scene(self, time: datetime) -> SimulatedScene:
        return self._scene(time.timestamp(), self._rows)

    def truth(self, time: datetime) -> Truth:
        return self.scene(time).truth

    def gti(self, time: datetime, tilt: float, azimuth: float, albedo: float = 0.2) -> float:
        """The true irradiance on a plane, in W/m²."""
        return self.scene(time).gti(tilt, azimuth, albedo)

    def ghi(self, unix_time: float) -> float:
        return self.coarse_scene(unix_time).truth.ghi

    def coarse_scene(self, unix_time: float) -> SimulatedScene:
        """A quicker sky, for sensors that are read each second."""
        return self._render(unix_time, _PYRANOMETER_ROWS)

    def settings(self, lens: bool = False) -> dict[str, Any]:
        """A configuration document with what an owner would know, and the true lens if asked."""
        settings = {"station": self.site.model_dump(exclude_none=True)} | self._imager.settings()
        settings["camera"]["kind"] = "simulated"
        if lens:
            optics = self.camera.optics
            settings["lens"] = {
                "projection": optics.projection,
                "centre": list(self.fisheye.centre),
                "radius_px": self.fisheye.radius_px,
                "north_deg": optics.north_deg,
                "tilt_deg": optics.tilt_deg,
                "tilt_azimuth_deg": optics.tilt_azimuth_deg,
                "distortion": optics.distortion,
                "mirrored": optics.mirrored,
            }
        return settings

    def _render(self, unix_time: float, rows: int) -> SimulatedScene:
        return self.sky.scene(unix_time, rows).behind(self._skyline)


def _imager(camera: Preset) -> CcdCamera | CmosCamera | FilteredCamera:
    if isinstance(camera, Ccd):
        return CcdCamera(camera)
    return CmosCamera(camera) if isinstance(camera, Cmos) else FilteredCamera(camera)
