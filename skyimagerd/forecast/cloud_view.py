"""All that the nowcast made of one picture."""

from datetime import datetime
from typing import NamedTuple

from skyimagerd.clouds import plane
from skyimagerd.clouds.mask import CloudMask
from skyimagerd.config.forecast import ForecastConfig
from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.forecast.outlook import Outlook
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import project
from skyimagerd.records import Lens


class CloudView(NamedTuple):
    """What the forecast made of one picture. `is_rough` marks a lens that was only guessed."""

    time: datetime
    lens: Lens
    is_rough: bool
    clouds: CloudMask
    outlook: Outlook

    def classes_towards(self, directions: Array) -> Array:
        """The `CloudClass` in each direction."""
        return self.clouds.layout.take(self.clouds.classes, *project(self.lens, directions))

    def cloud_map(self, settings: ForecastConfig) -> CloudMap:
        classes, motion = self.clouds.classes, self.outlook.motion
        if not motion.is_sure_under(self.clouds.cover.value):
            return CloudMap(self.time, classes, {})
        x, y = project(self.lens, plane.plane_directions(self.outlook.upwind))
        upwind = {m: (float(x[m - 1]), float(y[m - 1])) for m in settings.horizons_min}
        speed = settings.cloud_base_m and settings.cloud_base_m * motion.heights_per_s
        return CloudMap(
            self.time, classes, upwind, None if self.is_rough else motion.from_deg, speed
        )
