"""Checks from the pixels themselves that a mosaic has the Bayer pattern it is said to have."""

from collections.abc import Sequence

import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import shifted_bayer
from skyimagerd.records import Frame

_STEP = 16
_MIN_DIFFERENCE_COUNTS = 20
# The share of full scale that the sky must reach for its colour to be judged.
_LEAST_SIGNAL = 0.01
# No daylight gives one colour less than this share of the strongest.
_LEAST_COLOUR = 0.05
# A `blueness` beyond this, either way, is not explained by a sensor's own colour balance.
CLEARLY_BLUE = 2.0


def bayer_mismatch(bracket: Sequence[Frame], bayer: str) -> str | None:
    """Says what is wrong if the two green pixels of a cell are not where `bayer` has them.

    The two greens agree, and under most skies red and blue do not.
    """
    for frame in bracket:
        top_left, top_right, bottom_left, bottom_right = np.median(_middle_cells(frame), axis=1)
        diagonals = [(top_left, bottom_right), (top_right, bottom_left)]
        is_shifted = sum(frame.offset) % 2 == 1
        greens, others = diagonals if bayer.startswith("G") != is_shifted else diagonals[::-1]
        greens_differ = np.ptp(greens) > max(0.15 * max(greens), _MIN_DIFFERENCE_COUNTS)
        if greens_differ and np.ptp(others) < 0.1 * np.ptp(greens):
            likely = "RGGB or BGGR" if bayer.startswith("G") else "GRBG or GBRG"
            return (
                f"the green pixels are not where sensor.bayer {bayer} has them; "
                f"the pattern looks like {likely}, or camera.crop is one pixel off"
            )
    return None


def sky_colours(bracket: Sequence[Frame], bayer: str, top_count: int) -> Array | None:
    """Red, green and blue counts (3, points) above dark, in the middle of the picture.

    They are the longest unclipped frame less the shortest. None if that holds too little light.
    """
    shortest, *longer = map(_middle_cells, bracket)
    pattern = shifted_bayer(bayer, bracket[0].offset)
    for cells in reversed(longer):
        unclipped = cells.max(axis=0) < 0.8 * top_count
        if unclipped.mean() > 0.8:
            light = (cells - shortest)[[pattern.index(colour) for colour in "RGB"]][:, unclipped]
            return light if np.median(light, axis=1).max() > _LEAST_SIGNAL * top_count else None
    return None


def missing_colours(colours: Array) -> list[str]:
    """The names of those of `sky_colours` that have next to no signal."""
    levels = np.median(colours, axis=1)
    weak = levels < _LEAST_COLOUR * levels.max()
    return [name for name, is_weak in zip(("red", "green", "blue"), weak, strict=True) if is_weak]


def blueness(colours: Array) -> float:
    """Above 1 for a blue sky, near 1 for overcast, and below 1 if red and blue are swapped.

    It is blue over red in the darker half of the sky, times the factor by which that half is bluer
    than the brighter half. Cloud and the aureole are white, whatever the sensor's colour balance.
    """
    halves = np.array_split(colours[:, np.argsort(colours[1])], 2, axis=1)
    dark, bright = (np.median(np.maximum(b, 1) / np.maximum(r, 1)) for r, _, b in halves)
    return float(dark * dark / bright)


def _middle_cells(frame: Frame) -> Array:
    """The four pixels (4, points) of some 2 x 2 cells in the middle of the frame."""
    height, width = frame.pixels.shape
    top, left = height // 8 * 2, width // 8 * 2
    middle = frame.pixels[top : 3 * top, left : 3 * left]
    return np.array([middle[y::_STEP, x::_STEP].ravel() for y in (0, 1) for x in (0, 1)], float)
