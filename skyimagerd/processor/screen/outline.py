"""Whether a picture's image circle and skyline are where they belong."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.processor.findings import Code
from skyimagerd.processor.screen.appearance import Appearance
from skyimagerd.records.landmarks import DARK, OPEN

# The next three are shares of the open sky's brightness. A cell below this counts as dark.
_ALWAYS_DARK = 0.25
# A cell above this is as bright as sky.
_LIT = 0.55
# No cloud is as dark as this, so such a cell is covered.
_COVERED = 0.1
_MIN_PICTURES, _MIN_CELLS = 8, 8
# A shift of the circle by a tenth of its radius lights this share of the cells that border it.
_MOVED_SHARE = 0.15
_MOST = 0.6
_COVERED_SHARE = 0.08


class _OutlineCells(NamedTuple):
    """The cells that should be dark, and those at their border."""

    dark: Array
    border: Array


def fit_outline(brightness: Sequence[Array]) -> tuple[str, ...]:
    """The cells that are dark in nine pictures of ten."""
    if len(brightness) < _MIN_PICTURES:
        return ()
    dark = np.quantile(brightness, 0.9, axis=0) < _ALWAYS_DARK
    return tuple("".join(DARK if cell else OPEN for cell in row) for row in dark)


def outline_fault(look: Appearance, outline: tuple[str, ...]) -> Code | None:
    """Compares a picture's dark outline with the calibration's.

    With no outline to go by, only a picture with no edge at the lens's rim is at fault.
    """
    brightness, reach = look.brightness, look.layout.reach
    if not outline or (len(outline), len(outline[0])) != brightness.shape:
        outside = brightness[reach > 1.2]
        return Code.NO_CIRCLE if _exceeds((outside > _LIT) & (outside < 1 / _LIT), _MOST) else None

    dark, border = _cells(outline)
    lit = brightness > _LIT
    if not _exceeds(~lit[dark], 1 - _MOST) and dark.sum() >= _MIN_CELLS:
        return Code.NO_CIRCLE
    if _exceeds(lit[border & (reach > 1)], _MOVED_SHARE):
        return Code.CIRCLE_MOVED
    # Snow lights a skyline up as well, but darkens no sky.
    obstacles = lit[dark & (reach < 0.97)]
    if _exceeds(obstacles, _MOST):
        darkened = np.count_nonzero(brightness[~dark & (reach < 0.97)] < _ALWAYS_DARK)
        if darkened > obstacles.size / 2:
            return Code.SKYLINE_MOVED
    if _exceeds(brightness[look.layout.open_sky & ~dark] < _COVERED, _COVERED_SHARE):
        return Code.COVERED
    return None


def _exceeds(cells: Array, share: float) -> bool:
    return bool(cells.size >= _MIN_CELLS and np.count_nonzero(cells) > share * cells.size)


@lru_cache(maxsize=4)
def _cells(outline: tuple[str, ...]) -> _OutlineCells:
    dark = np.array([[cell == DARK for cell in row] for row in outline])
    near_sky = cv2.dilate((~dark).astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
    return _OutlineCells(dark, dark & near_sky)
