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
# Clear sky's log brightness bends by less than this within a few degrees.
_PLAIN = 0.012
_CLOUDLESS_SHARE = 0.6
_GREY_MEMORY_MIN, _FIXED_MEMORY_MIN = 240.0, 90.0
_MIN_JUDGED_SHARE = 0.3


class Clouds(NamedTuple):
    """On the dome. `cloudiness` and `log_brightness` mean nothing where the class is unknown."""

    classes: Array
    cloudiness: Array
    log_brightness: Array
    cover: float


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
        red, green, blue = cv2.split(np.fmax(dome.rgb, 1e-12))
        sky = _looks_like_sky(red, green, blue, dome.visible)
        cosine = DOME_DIRECTIONS @ sun.direction.astype(np.float32)
        from_sun = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        coloured = sky & ~dome.saturated
        far = coloured & (from_sun > _GLARE_DEG)
        if DOME_AREA[far].sum() < _MIN_JUDGED_SHARE * DOME_AREA.sum():
            return None
        ratio, log_brightness = red / blue, np.log(red + green + blue)
        white = rbr.whiteness(from_sun, DOME_ZENITH_DEG)
        usual = rbr.usual_clear_ratio(white)

        sunny = _shows_sun(dome, green, from_sun) if sunny is None else sunny
        plain_share = 0.0
        if sunny:
            plain = coloured & _is_plain(log_brightness) & (ratio < _WHITE * self.grey)
            plain_share = float(plain[far].mean())
            if plain_share > _CLOUDLESS_SHARE:
                plain |= coloured & ~far
            self.library.learn(
                sun.elevation, from_sun, ratio / usual, plain, minutes * plain_share**3
            )
        elif sunny is False:
            self._learn_grey(ratio[coloured & (from_sun < 20)], minutes)

        ratio /= self.grey
        clear = usual * self.library.factor(sun.elevation, from_sun, self.grey) / self.grey
        clear = rbr.hazy(clear, white, self._haze(ratio, clear, white, far, sunny, plain_share))
        if sunny is False:
            clear = np.minimum(clear, _PALEST)
        cloudiness = np.where(dome.saturated, 1, rbr.cloudiness(ratio, clear))
        glare = ~far & (dome.saturated | (clear > _WHITE)) & (from_sun <= _GLARE_DEG)
        if plain_share > _CLOUDLESS_SHARE:
            stands_out = (cloudiness >= rbr.THIN) & far
            self.fixed += (stands_out - self.fixed) * np.float32(minutes / _FIXED_MEMORY_MIN)

        judged = sky & (self.fixed < 0.5) & ~(glare & (sunny is not False))
        classes = judged * (CloudClass.CLEAR + (cloudiness >= rbr.THIN) + (cloudiness >= rbr.THICK))
        cover = DOME_AREA[classes > CloudClass.CLEAR].sum() / max(DOME_AREA[judged].sum(), 1)
        return Clouds(classes.astype(np.uint8), cloudiness, log_brightness, float(cover))

    def _haze(
        self, ratio: Array, clear: Array, white: Array, far: Array, sunny: bool | None, plain: float
    ) -> float:
        """The haze correction factor, bounded so that a grey sky is not taken for a hazy one."""
        some = np.flatnonzero(far)[::7]
        ratio, clear, white = ratio.flat[some], clear.flat[some], white.flat[some]
        palest = _PALEST_HIDDEN if sunny is False else _PALEST
        highest = (_WHITE if plain > _CLOUDLESS_SHARE else palest) / float(clear.mean())
        if self.library.is_learned():
            most = _MAX_HAZE if sunny else _MAX_HAZE_HIDDEN
            highest = min(most, max(highest, 1.0), _WHITE / float(clear.mean()))
        return rbr.haze_correction(ratio, clear, white, highest)

    def _learn_grey(self, before_sun: Array, minutes: float) -> None:
        """What hides the sun is cloud for certain."""
        if before_sun.size > 50:
            self.grey_minutes = min(self.grey_minutes + minutes, _GREY_MEMORY_MIN)
            seen = float(np.clip(np.median(before_sun), 0.2, 3))
            self.grey += (seen - self.grey) * minutes / (self.grey_minutes + 0.5)


def _looks_like_sky(red: Array, green: Array, blue: Array, visible: Array) -> Array:
    """Leaves out what is much darker or greener than the sky: masts, trees and overlays."""
    if not visible.any():
        return visible
    some = np.flatnonzero(visible)[::7]
    greenness = green / np.maximum(red, blue)
    lit = blue > max(0.15 * np.median(blue.flat[some]), 1e-11)
    return np.asarray(visible & lit & (greenness < 1.4 * max(np.median(greenness.flat[some]), 1)))


def _is_plain(log_brightness: Array) -> Array:
    """Where the picture is as smooth as clear sky."""
    fine = cv2.blur(log_brightness, (3, 3))
    return np.asarray(cv2.blur(np.abs(fine - cv2.blur(fine, (7, 7))), (7, 7)) < _PLAIN)


def _shows_sun(dome: Dome, green: Array, from_sun: Array) -> bool | None:
    """Whether the picture has a sun in it; None where it does not tell."""
    near, around = (from_sun < 6) & dome.visible, (abs(from_sun - 25) < 5) & dome.visible
    if not near.any() or not around.any():
        return None
    contrast = green[near].max() / np.median(green[around])
    if dome.saturated[near].any():
        return True if contrast > 2 else None
    return False if contrast < 2 else None
