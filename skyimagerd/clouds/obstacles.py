"""Finds what stands between the camera and the sky in one picture."""

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array, quantile

# A cell with less than this share of the median's blue is an obstacle.
_BLACK = 0.12
# So is one that is this many times greener than the median, or redder without being brighter.
_DISCOLOURED = 1.4
# The widest obstacle that is found by contrast alone, as a share of the sky's diameter.
_WIDEST = 0.16
# An obstacle has at most this share of the blue of the sky on both sides of it.
_DARKER = 0.55
# A gap in the cloud is darker than the cloud too, but its log red-blue ratio is lower by this.
_BLUER = 0.15
# The change in log blue from one cell to the next along an obstacle's outline. Cloud is softer.
_SHARP = 0.7
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def find_obstacles(rgb: Array, in_view: Array) -> Array:
    """The cells of `in_view` that show land, masts, a camera arm, a shadow band or drawn marks.

    Each has a colour that no sky has, or is a dark shape with a sharp outline that reaches in from
    the rim. `rgb` is linear and positive.
    """
    red, green, blue = cv2.split(rgb)
    some = np.flatnonzero(in_view)[::7]
    median = quantile(blue.take(some), 0.5)
    greenness, redness = green / np.maximum(red, blue), red / blue
    is_green, is_red = (
        each > _DISCOLOURED * max(quantile(each.take(some), 0.5), 1)
        for each in (greenness, redness)
    )
    discoloured = in_view & ((blue < _BLACK * median) | is_green | (is_red & (blue < median)))
    level = np.log(blue / np.float32(median))
    dark = _darker_than_both_sides(level, np.log(redness), in_view)
    return np.asarray(discoloured | _sharp_from_rim(dark | discoloured, level, in_view))


def _darker_than_both_sides(level: Array, log_ratio: Array, in_view: Array) -> Array:
    """The cells of narrow dark shapes. `level` is the log of blue over its median."""
    side = int(_WIDEST * np.sqrt(np.count_nonzero(in_view) * 4 / np.pi)) | 1
    around = cv2.morphologyEx(level * in_view, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    dark = in_view & (level < np.minimum(around + np.float32(np.log(_DARKER)), 0))
    lit, window = (in_view & ~dark).astype(np.float32), (side, side)
    usual = cv2.blur(log_ratio * lit, window) / (cv2.blur(lit, window) + np.float32(1e-3))
    return np.asarray(dark & (log_ratio > usual - np.float32(_BLUER)))


def _sharp_from_rim(dark: Array, level: Array, in_view: Array) -> Array:
    """The connected shapes of `dark` that touch the rim and have a sharp outline."""
    count, shapes = cv2.connectedComponents(dark.view(np.uint8))
    rim = cv2.dilate((~in_view).view(np.uint8), _NEIGHBOURS, iterations=2, borderValue=(1,))
    outline = dark & cv2.dilate((in_view & ~dark).view(np.uint8), _NEIGHBOURS).view(bool)
    contrast = (cv2.dilate(level, _NEIGHBOURS) - level)[outline]
    is_sharp = np.bincount(shapes[outline], contrast - _SHARP, count) > 0
    touches = np.bincount(shapes[dark & rim.view(bool)], minlength=count) > 0
    return np.asarray(np.take(is_sharp & touches, np.asarray(shapes, np.int32)))
