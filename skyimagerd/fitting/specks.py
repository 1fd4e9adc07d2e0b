"""Finds the specks on the dome in the sky's own light, before the sun passes behind them.

Cloud and glare move from picture to picture, and a speck's shadow stays.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from skyimagerd.fitting.defects import MAX_DEFECTS, Defect
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import unproject
from skyimagerd.records import Lens, Observation, SkyGrid

_MIN_PICTURES, _MAX_PICTURES = 12, 60
# A speck is compared with the median of a square of this many cells a side, each about 1°.
_SURROUND = 11
_LEAST_DEPTH, _DEEPEST = 0.015, 0.4
_LOWEST_SINE = 0.12  # Below 7°, whatever stays in place is taken for the skyline.
_SUN_BAND = np.sin(np.radians(25))  # The sun's declination never exceeds this.


def find_specks(
    observations: Sequence[Observation], lens: Lens, latitude: float
) -> tuple[Defect, ...]:
    """The deepest specks in the part of the dome that the sun crosses in a year."""
    window = observations[-1].window
    details = [each.detail for each in observations if each.detail and each.window == window]
    if len(details) < _MIN_PICTURES:
        return ()
    chosen = details[:: -(-len(details) // _MAX_PICTURES)]
    x, y = np.meshgrid(*details[0].centres())
    directions, _ = unproject(lens, x, y)
    pole = np.array([0, np.cos(np.radians(latitude)), np.sin(np.radians(latitude))])
    crossed = (directions[..., 2] > _LOWEST_SINE) & (np.abs(directions @ pole) < _SUN_BAND)
    shadow = np.median([_shadow(each) for each in chosen], axis=0).astype(np.float32)
    noise = 1.48 * np.median(np.abs(shadow[crossed])) if crossed.any() else 0.0
    is_peak = crossed & (shadow == cv2.dilate(shadow, np.ones((3, 3))))
    is_peak &= (shadow > max(_LEAST_DEPTH, 4 * noise)) & (shadow < _DEEPEST)
    is_peak[[0, -1]] = is_peak[:, [0, -1]] = False
    peaks = np.argwhere(is_peak)[np.argsort(-shadow[is_peak])[:MAX_DEFECTS]]
    return tuple(_speck(shadow, row, column, details[0]) for row, column in peaks)


def _shadow(detail: SkyGrid) -> Array:
    """ln(surroundings / cell). Medians along rows and then columns are not drawn by a speck."""
    from scipy.ndimage import median_filter

    light = np.log(np.maximum(detail.rgb.sum(axis=-1), 1e-12))
    smooth = median_filter(median_filter(light, (1, _SURROUND)), (_SURROUND, 1))
    return np.asarray(cv2.blur(smooth, (3, 3)) - light)


def _speck(shadow: Array, row: int, column: int, grid: SkyGrid) -> Defect:
    """The Gaussian through a peak and its four neighbours: a parabola in the logarithm."""
    peak = shadow[row, column]
    before = np.log(
        np.maximum([shadow[row, column - 1], shadow[row - 1, column]], peak / 10) / peak
    )
    after = np.log(np.maximum([shadow[row, column + 1], shadow[row + 1, column]], peak / 10) / peak)
    curvature = np.maximum(-before - after, 0.1)
    shift = (after - before) / (2 * curvature)
    x, y = (np.array([column, row]) + shift + 0.5) * grid.cell_px - 0.5 + grid.origin
    depth = peak * np.exp(curvature @ shift**2 / 2)
    return Defect(
        x=round(x, 1),
        y=round(y, 1),
        radius_px=round(grid.cell_px / np.sqrt(curvature.mean()), 2),
        multiplier=round(float(np.exp(depth)), 4),
    )
