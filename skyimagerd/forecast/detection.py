"""Tells clear sky, thin cloud and thick cloud apart, and learns this camera's colours."""

from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.forecast.cloud_map import CloudClass
from skyimagerd.forecast.grids import DOME_AREA, DOME_CELLS, DOME_DIRECTIONS, DOME_ZENITH_DEG, Dome
from skyimagerd.forecast.library import ClearSkyLibrary
from skyimagerd.forecast.state import filled
from skyimagerd.physics import cloud_detection as rbr
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun

# Red-blue ratios over that of grey. Without a library, the clear sky's mean is at most `_PALEST`
# with the sun out and `_PALEST_HIDDEN` without. Past `_WHITE` no cloud can be told from it.
_PALEST, _PALEST_HIDDEN, _WHITE = 0.76, 0.55, 0.88
_MAX_HAZE, _MAX_HAZE_HIDDEN = 1.35, 1.1
_GLARE_DEG = 35.0
# Within a few degrees, clear sky's log brightness bends by less than the first, and broken
# cloud's by more than the second.
_PLAIN, _RAGGED = 0.012, 0.02
_BROKEN_SHARE, _CLOUD_OVER_BLUE = 0.3, 1.4
# Ragged cloud is a weaker sign of grey than a hidden sun, and counts only until that is seen.
_RAGGED_WEIGHT, _GREY_KNOWN_MIN = 0.05, 2.0
_CLOUDLESS_SHARE = 0.6
_GREY_MEMORY_MIN, _FIXED_MEMORY_MIN = 240.0, 90.0
_MIN_JUDGED_SHARE = 0.3


class Clouds(NamedTuple):
    """On the dome. `cloudiness` and `log_brightness` mean nothing where the class is unknown."""

    classes: Array
    cloudiness: Array
    log_brightness: Array
    cover: float


class _View(NamedTuple):
    """`coloured` is the `sky` that is not saturated, and `far` the part of it beyond the glare."""

    ratio: Array
    log_brightness: Array
    bend: Array
    from_sun: Array
    white: Array
    sky: Array
    coloured: Array
    far: Array


@dataclass
class CloudDetector:
    """`grey` is the red-blue ratio of cloud.

    `fixed` is how often each cell looked like cloud in a cloudless sky, as masts and dirt do.
    """

    library: ClearSkyLibrary = field(default_factory=ClearSkyLibrary)
    grey: float = 0.95
    grey_minutes: float = 0.0
    fixed: Array = field(default_factory=filled(DOME_CELLS, DOME_CELLS, dtype=np.float32))

    def detect(self, dome: Dome, sun: Sun, sunny: bool | None, minutes: float) -> Clouds | None:
        """None if too little sky can be judged.

        `sunny` is whether the sun shines, if a measurement tells, and `minutes` is the time that
        this picture stands for.
        """
        view = _view(dome, sun)
        if DOME_AREA[view.far].sum() < _MIN_JUDGED_SHARE * DOME_AREA.sum():
            return None
        sunny = _shows_sun(dome, view.from_sun) if sunny is None else sunny
        is_cloudless = bool(sunny) and self._learn_clear(view, sun, minutes)
        if sunny is False:
            self._learn_grey(_grey_before_sun(view), minutes)
        elif self.grey_minutes < _GREY_KNOWN_MIN:
            self._learn_grey(_grey_of_broken_cloud(view), _RAGGED_WEIGHT * minutes)

        clear = self._clear_ratio(view, sun, sunny, is_cloudless)
        cloudiness = np.where(dome.saturated, 1, rbr.cloudiness(view.ratio / self.grey, clear))
        if is_cloudless:
            stands_out = (cloudiness >= rbr.THIN) & view.far
            self.fixed += (stands_out - self.fixed) * np.float32(minutes / _FIXED_MEMORY_MIN)
        judged = view.sky & (self.fixed < 0.5)
        if sunny is not False:
            judged &= (view.from_sun > _GLARE_DEG) | ~(dome.saturated | (clear > _WHITE))
        classes = judged * (CloudClass.CLEAR + (cloudiness >= rbr.THIN) + (cloudiness >= rbr.THICK))
        cover = DOME_AREA[classes > CloudClass.CLEAR].sum() / max(DOME_AREA[judged].sum(), 1)
        return Clouds(classes.astype(np.uint8), cloudiness, view.log_brightness, float(cover))

    def _clear_ratio(self, view: _View, sun: Sun, sunny: bool | None, is_cloudless: bool) -> Array:
        """The library's ratio over grey's, corrected for haze, but never so far as to be grey."""
        factor = self.library.factor(sun.elevation, view.from_sun, self.grey) / self.grey
        clear = rbr.usual_clear_ratio(view.white) * factor
        some = np.flatnonzero(view.far)[::7]
        mean = float(clear.flat[some].mean())
        highest = (_WHITE if is_cloudless else _PALEST_HIDDEN if sunny is False else _PALEST) / mean
        if self.library.is_learned():
            highest = min(_MAX_HAZE if sunny else _MAX_HAZE_HIDDEN, max(highest, 1), _WHITE / mean)
        ratio = view.ratio.flat[some] / self.grey
        haze = rbr.haze_correction(ratio, clear.flat[some], view.white.flat[some], highest)
        clear = rbr.hazy(clear, view.white, haze)
        # A hidden sun makes no glare.
        return np.minimum(clear, _PALEST) if sunny is False else clear

    def _learn_clear(self, view: _View, sun: Sun, minutes: float) -> bool:
        """Smooth blue sky in sunshine is clear. Returns whether most of the sky is."""
        plain = view.coloured & (view.bend < _PLAIN) & (view.ratio < _WHITE * self.grey)
        share = float(plain[view.far].mean())
        if is_cloudless := share > _CLOUDLESS_SHARE:
            plain |= view.coloured & ~view.far
        factor = view.ratio / rbr.usual_clear_ratio(view.white)
        self.library.learn(sun.elevation, view.from_sun, factor, plain, minutes * share**3)
        return is_cloudless

    def _learn_grey(self, seen: float | None, minutes: float) -> None:
        if seen is not None:
            self.grey_minutes = min(self.grey_minutes + minutes, _GREY_MEMORY_MIN)
            self.grey += (min(max(seen, 0.2), 3) - self.grey) * minutes / self.grey_minutes


def _grey_before_sun(view: _View) -> float | None:
    """What hides the sun is cloud for certain."""
    ratio = view.ratio[view.coloured & (view.from_sun < 20)]
    return float(np.median(ratio)) if ratio.size > 50 else None


def _grey_of_broken_cloud(view: _View) -> float | None:
    """The whitest of the bright patches, in a sky that is ragged and has bluer parts too."""
    # The edges of masts and trees are ragged too, and clear sky is pale where it is low.
    inner = cv2.erode(view.sky.astype(np.uint8), np.ones((9, 9), np.uint8)) > 0
    judged = view.far & inner & (view.white < 0.3)
    ragged = judged & (view.bend > _RAGGED)
    bright = ragged & (view.log_brightness > cv2.blur(view.log_brightness, (15, 15)))
    if bright.sum() <= 50 or ragged.sum() < _BROKEN_SHARE * judged.sum():
        return None
    grey = float(np.quantile(view.ratio[bright], 0.9))
    return grey if grey > _CLOUD_OVER_BLUE * np.quantile(view.ratio[judged], 0.1) else None


def _view(dome: Dome, sun: Sun) -> _View:
    red, green, blue = cv2.split(np.fmax(dome.rgb, 1e-12))
    cosine = DOME_DIRECTIONS @ sun.direction.astype(np.float32)
    from_sun = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    white = rbr.whiteness(from_sun, DOME_ZENITH_DEG)
    sky = _looks_like_sky(red, green, blue, dome.visible)
    coloured = sky & ~dome.saturated
    far = coloured & (from_sun > _GLARE_DEG)
    brightness = np.log(red + green + blue)
    return _View(red / blue, brightness, _bend(brightness), from_sun, white, sky, coloured, far)


def _looks_like_sky(red: Array, green: Array, blue: Array, visible: Array) -> Array:
    """Leaves out what is much darker or greener than the sky: masts, trees and overlays."""
    if not visible.any():
        return visible
    some = np.flatnonzero(visible)[::7]
    greenness = green / np.maximum(red, blue)
    lit = blue > max(0.15 * np.median(blue.flat[some]), 1e-11)
    return np.asarray(visible & lit & (greenness < 1.4 * max(np.median(greenness.flat[some]), 1)))


def _bend(log_brightness: Array) -> Array:
    """How far the picture departs from smooth, within a few degrees."""
    fine = cv2.blur(log_brightness, (3, 3))
    return np.asarray(cv2.blur(np.abs(fine - cv2.blur(fine, (7, 7))), (7, 7)))


def _shows_sun(dome: Dome, from_sun: Array) -> bool | None:
    """Whether the picture has a sun in it; None where it does not tell."""
    near, around = (from_sun < 6) & dome.visible, (abs(from_sun - 25) < 5) & dome.visible
    if not near.any() or not around.any():
        return None
    green = np.fmax(dome.rgb[..., 1], 1e-12)
    contrast = green[near].max() / np.median(green[around])
    if dome.saturated[near].any():
        return True if contrast > 2 else None
    return False if contrast < 2 else None
