"""Proposes a horizon mask: the outline of what stays dark below the sky."""

import numpy as np

from skyimagerd.calibration.lens.circle import Backdrop
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Horizon, Lens

_AZIMUTH_STEP_DEG = 3
_ELEVATION_STEP_DEG = 0.25
_HIGHEST_DEG = 60
# A skyline that stays below this hides a thousandth of DHI.
_NEGLIGIBLE_DEG = 2.0
# An obstacle has at most this share of the brightness of the sky above it.
_CONTRAST = 0.6
# With fewer pictures, dark cloud would be taken for an obstacle.
_MIN_PICTURES = 8
# So it would over a shorter time.
_MIN_SPAN_S = 3600
# In coarser cells the roll-off of the lens looks like an edge.
_MAX_CELL_DEG = 2.0


def propose_horizon(backdrop: Backdrop, lens: Lens) -> Horizon:
    """The skyline; empty if it is negligible or the pictures cannot show it."""
    cell_deg = backdrop.cell_px * 90 / lens.radius_px
    too_few = backdrop.pictures < _MIN_PICTURES or backdrop.span_s < _MIN_SPAN_S
    if too_few or cell_deg > _MAX_CELL_DEG:
        return ()
    azimuths = np.arange(0, 360, _AZIMUTH_STEP_DEG)
    reach = round(1.5 * cell_deg / _ELEVATION_STEP_DEG) + 1
    heights = _ELEVATION_STEP_DEG * np.arange(-reach, _HIGHEST_DEG / _ELEVATION_STEP_DEG)
    rays = backdrop.at(*fisheye.project(lens, fisheye.direction(heights, azimuths[:, None])))
    # Ordinary sky also looks dark beside the sun's glare, so an obstacle must be below the median.
    usual = np.nanmedian(rays[:, heights > 3])
    skyline = np.array([_edge(ray, reach, usual) for ray in rays]) * _ELEVATION_STEP_DEG
    if skyline.max() < _NEGLIGIBLE_DEG:
        return ()
    # Only the points at which the skyline changes height are kept.
    turns = (skyline != np.roll(skyline, 1)) | (skyline != np.roll(skyline, -1)) | (azimuths == 0)
    return tuple(zip(azimuths[turns].astype(float).tolist(), skyline[turns].tolist(), strict=True))


def _edge(ray: Array, reach: int, usual: float) -> int:
    """Steps above the horizon of the highest sharp rise that has mostly darkness below it.

    The ray starts `reach` steps below the horizon, and a rise is measured `reach` steps each way.
    """
    below, above = ray[: -2 * reach], ray[2 * reach :]
    for step in np.flatnonzero((below < _CONTRAST * above) & (below < usual) & (above > 0))[::-1]:
        if np.nanmedian(ray[min(reach, step) : step + 1]) < _CONTRAST * min(above[step], usual):
            start = max(step - reach, 0)
            rise = np.nan_to_num(np.diff(ray[start : step + 2 * reach + 1]))
            steepest = np.flatnonzero(rise >= 0.7 * rise.max()).mean()
            return max(round(start + steepest + 0.5) - reach, 0)
    return 0
