"""Whether a camera's raw counts grow in proportion to the exposure that it reports."""

from typing import NamedTuple

import numpy as np

from skyimagerd.physics.arrays import Array

# Frames are compared at about this many points along a side.
_POINTS = 64
# The share by which a sound sensor may depart from a straight line. A gamma of 0.9 gives 0.15.
_TOLERANCE = 0.1
# How much the dark level may vary across a frame, as a share of full scale.
_DARK_UNEVENNESS = 0.003
# A shutter may stay open this much longer or shorter than it reports, in µs.
_SHUTTER_LAG_US = 30.0


class ExposureStep(NamedTuple):
    """How the counts changed from one exposure to a longer one.

    `ratio` is the longer frame's signal over the shorter one's.

    `is_conclusive` says that there was enough light for a departure to have shown.
    """

    ratio: float
    is_proportional: bool
    is_conclusive: bool


def compare_exposures(
    frames: tuple[Array, Array], exposures_us: tuple[float, float], top_count: int, limit: float
) -> ExposureStep:
    """Compares two raw frames of one scene, the shorter first. Counts above `limit` are clipped.

    The signal is the difference between the scene's brightest and darkest quarters, so the dark
    level need not be known. Medians keep a smear stripe and moving cloud edges from counting.
    """
    # An odd step samples all the colours of a mosaic.
    step = max(min(frames[0].shape) // _POINTS, 1) | 1
    short, long = (frame[:-2:step, :-2:step].ravel().astype(float) for frame in frames)
    stated = exposures_us[1] / exposures_us[0]
    unclipped = np.flatnonzero(np.maximum(short, long) < limit)
    if len(unclipped) < len(long) / 2:
        return ExposureStep(stated, True, False)
    # Pixels are ranked by a neighbour of the same colour, so that their own noise adds no bias.
    neighbours = frames[1][2::step, 2::step].ravel()[unclipped]
    darkest, _, _, brightest = np.array_split(unclipped[np.argsort(neighbours)], 4)

    def signal(counts: Array) -> float:
        return float(np.median(counts[brightest]) - np.median(counts[darkest]))

    expected, excess = signal(long) / stated, signal(short - long / stated)
    tolerance = _TOLERANCE + _SHUTTER_LAG_US * (1 / exposures_us[0] - 1 / exposures_us[1])
    noise = max(_DARK_UNEVENNESS * top_count, 1.0)
    return ExposureStep(
        ratio=stated * expected / max(expected + excess, 1.0),
        is_proportional=abs(excess) <= tolerance * abs(expected) + noise,
        is_conclusive=_TOLERANCE * expected > noise and tolerance < 2 * _TOLERANCE,
    )


def frames_late(before: float, after: list[float], top_count: int) -> int | None:
    """How many frames still had the old exposure after a change to a longer one.

    `before` and `after` are the frames' mean counts. None if it is too dark or too bright to tell.
    """
    if after[-1] - before < _DARK_UNEVENNESS * top_count:
        return None
    return sum(level < (before + after[-1]) / 2 for level in after)
