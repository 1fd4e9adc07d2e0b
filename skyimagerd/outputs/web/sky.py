"""The latest sky picture, and what is drawn over it."""

import io
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image

from skyimagerd.clouds.mask import CloudClass
from skyimagerd.config import Config
from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Values
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Lens, SkyGrid
from skyimagerd.records.reading import iso_time
from skyimagerd.sky.display import for_the_eye

# The legend in page/style.css has the same colours.
_CLOUD_COLOURS = {
    CloudClass.UNKNOWN: (0, 0, 0, 0),
    CloudClass.CLEAR: (31, 111, 209, 215),
    CloudClass.THIN: (176, 205, 232, 215),
    CloudClass.THICK: (255, 255, 255, 230),
}


@dataclass(frozen=True, eq=False)
class SkyPicture:
    """The latest sky picture and its overlays.

    Nothing is drawn until it is asked for. Points are x, y in cells from the corner.
    """

    config: Config
    time: datetime
    detail: SkyGrid
    is_raw: bool
    lens: Lens | None
    cloud_map: CloudMap | None

    @cached_property
    def jpeg(self) -> bytes:
        return _encoded(for_the_eye(self.detail, self.is_raw), "JPEG", quality=90)

    @cached_property
    def clouds_png(self) -> bytes | None:
        if self.cloud_map is None:
            return None
        colours = np.array([_CLOUD_COLOURS[kind] for kind in CloudClass], np.uint8)
        return _encoded(colours[self.cloud_map.classes], "PNG")

    @cached_property
    def overlay(self) -> dict[str, Any]:
        height, width = self.detail.saturated.shape
        overlay: dict[str, Any] = {"time": iso_time(self.time), "size": [width, height]}
        if clouds := self.cloud_map:
            overlay["clouds"] = {
                "upwind": {str(m): self._cells(x, y) for m, (x, y) in clouds.upwind.items()},
                "from_deg": clouds.from_deg,
                "speed_m_s": clouds.speed_m_s,
            }
        if self.lens is not None:
            overlay |= self._geometry(self.lens)
        return overlay

    def _geometry(self, lens: Lens) -> dict[str, Any]:
        def place(elevation: Values, azimuth: Values) -> Any:
            return self._cells(*fisheye.project(lens, fisheye.direction(elevation, azimuth)))

        around, mask = np.arange(0.0, 360, 2), self.config.horizon
        sun = sun_at(self.config.station, self.time.timestamp())
        track = sun_at(self.config.station, self.time.timestamp() + 600.0 * np.arange(-72, 73))
        heights, bearings = np.asarray(track.elevation), np.asarray(track.azimuth)
        return {
            "horizon": place(0.0, around),
            "skyline": place(fisheye.skyline(mask, around), around) if mask else None,
            "compass": {point: place(-7.0, 90.0 * turn) for turn, point in enumerate("NESW")},
            "sun": place(sun.elevation, sun.azimuth) if sun.elevation > 0 else None,
            "sun_track": place(heights[heights > 0], bearings[heights > 0]),
        }

    def _cells(self, x: Values, y: Values) -> Any:
        pixels = np.stack([x, y], axis=-1) + 0.5 - np.array(self.detail.origin)
        return np.round(pixels / self.detail.cell_px, 2).tolist()


def _encoded(pixels: Any, kind: str, **options: Any) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind, **options)
    return file.getvalue()
