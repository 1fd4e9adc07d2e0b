"""Learns for the cloud mask what the camera's cloudless pictures have in common."""

from collections.abc import Sequence

import numpy as np

from skyimagerd.clouds.mask import CloudClass, CloudMask, find_clouds
from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Observation
from skyimagerd.records.clear_days import ClearDays

# A picture counts as cloudless if at least this share of it is plain blue sky.
_BLUE_SHARE = 0.85
# Pictures with a lower sun are not used, because it reddens the sky.
_LOWEST_SUN_DEG = 10.0
# The fewest cloudless pictures from which obstacles are learned.
_MIN_PICTURES = 6
# In less time, the sun's glare or one cloud could stay in place and look like an obstacle.
_MIN_SPAN_S = 3 * 3600
_OBSTACLE_SHARE = 0.8


def fit_clear_days(
    observations: Sequence[Observation], config: Config, optics: Calibration
) -> ClearDays | None:
    """Learns the clear sky's colours and the fixed obstacles.

    None without a lens, or with too few cloudless pictures that have their detail.
    """
    if optics.lens is None:
        return None
    cloudless: dict[float, CloudMask] = {}
    for each in observations:
        time = each.time.timestamp()
        if each.detail is not None and sun_at(config.station, time).elevation > _LOWEST_SUN_DEG:
            mask = find_clouds(each, optics.lens, config, optics)
            if mask and mask.colours.blue_share > _BLUE_SHARE:
                cloudless[time] = mask
    layout = cloudless[max(cloudless)].layout if cloudless else None
    cloudless = {time: mask for time, mask in cloudless.items() if mask.layout == layout}
    if not layout or len(cloudless) < _MIN_PICTURES or np.ptp(list(cloudless)) < _MIN_SPAN_S:
        return None
    masks = cloudless.values()
    hidden = np.mean([mask.classes != CloudClass.CLEAR for mask in masks], 0) > _OBSTACLE_SHARE
    # The user can change the mask or the skyline at any time, so what they hide is not learned.
    in_view = np.any([mask.in_view for mask in masks], 0)
    pattern = np.mean([mask.colours.pattern for mask in masks], 0, float).round(3)
    return ClearDays(
        pattern=pattern.tolist(), cells=layout.shape, obstacles=_runs(hidden & in_view)
    )


def _runs(cells: Array) -> str:
    """The cells as the run-length text that `ClearDays.obstacles` holds."""
    changes = np.flatnonzero(np.diff(cells.ravel(), prepend=False, append=False))
    return " ".join(map(str, np.diff(changes, prepend=0)))
