"""Proposes the exposures from a test ladder: raw frames of the sky, each 4 times the last."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.devices.genicam.messages import Range
from skyimagerd.errors import InputError
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame

_SHORTEST_US, LONGEST_US = 10, 250_000
_LINEAR = 0.8
# The share of full scale to aim for, for the sky's median in the longest frame.
_SKY_LEVEL = 0.3
# The same for the sun's peak in the shortest frame. It leaves room for a higher sun.
_SUN_LEVEL = 0.4
# The least share that is accepted for the sky, if the camera cannot expose for longer.
_DIMMEST_SKY = 0.08
# No cloud or glint is this many times as bright as the sky's median.
_SUN_OVER_SKY = 3000
# The next three follow Kurtz & Kleissl (2017). This is the ratio of neighbouring exposures.
_STEP = 4
# The smear frame's exposure.
_SMEAR_US = 75
# The same as a share of the first frame's exposure.
_SMEAR_SHARE = 1 / 40
_WIDEST_STEP = 5.5


class Bracket(NamedTuple):
    """The exposures of a capture, in µs."""

    exposures_us: tuple[float, ...]
    smear_exposure_us: float | None

    def as_yaml(self) -> tuple[str, str]:
        return (
            f"exposures_us: {list(self.exposures_us)}",
            f"smear_exposure_us: {self.smear_exposure_us or 'null'}",
        )

    def within(self, limits: Range) -> "Bracket":
        """The nearest that a camera with these limits can take."""
        whole = Range(math.ceil(limits.lowest), math.floor(limits.highest), 0)
        exposures = tuple(sorted(set(map(whole.nearest, self.exposures_us))))
        smear = self.smear_exposure_us and whole.nearest(self.smear_exposure_us)
        return Bracket(exposures, smear if smear and smear < exposures[0] else None)


def ladder(lowest_us: float, highest_us: float) -> tuple[int, ...]:
    """The test exposures for a camera with these limits."""
    first, last = max(math.ceil(lowest_us), _SHORTEST_US), int(min(highest_us, LONGEST_US))
    rungs = (first * _STEP**power for power in range(10))
    return (*(rung for rung in rungs if rung < last / 1.5), last)


def propose_bracket(frames: Sequence[Frame], bit_depth: int) -> Bracket:
    """Three frames and a smear frame; behind a dense filter, as many as span the sun and the sky.

    Raises InputError, with the reason, if the ladder does not tell.
    """
    full_scale = 2**bit_depth - 1
    times = np.array([frame.exposure for frame in frames])
    last = float(times[-1])
    limits = Range(float(times[0]), last, 0)
    sky = np.array([_sky_count(frame) for frame in frames]) / full_scale
    rung = _last_linear(sky)
    if rung < 1:
        raise InputError(
            "the sky is too bright for the camera: close the aperture, or add a filter"
        )
    sky_rate = max((sky[rung] - sky[0]) / (times[rung] - times[0]), 1e-12)
    longest = _SKY_LEVEL / sky_rate

    peaks = np.array([_peak_count(frame) for frame in frames]) / full_scale
    rung = _last_linear(peaks)
    sun_rate = (peaks[rung] - sky[rung]) / times[rung]
    holds_sun = 0 <= rung < len(frames) - 1 and sun_rate > _SUN_OVER_SKY * sky_rate
    if longest > last and holds_sun:
        shortest = max(_SUN_LEVEL / sun_rate, times[0])
        count = math.ceil(math.log(last / shortest, _WIDEST_STEP)) + 1
        steps = np.geomspace(shortest, last, count)
        return Bracket(tuple(map(_rounded, steps)), None).within(limits)
    if sky_rate * last >= _DIMMEST_SKY:
        exposures = tuple(_rounded(min(longest, last) / _STEP**power) for power in (2, 1, 0))
        smear = max(_rounded(min(_SMEAR_US, exposures[0] * _SMEAR_SHARE)), 1)
        return Bracket(exposures, smear).within(limits)
    if rung < 0:
        raise InputError("the filter is too dense for the sky, and too thin to hold the sun")
    raise InputError("the sky is too dark: uncover the lens, or try again in sunshine")


def _last_linear(levels: Array) -> int:
    """The last frame before any that is clipped; -1 if the first is."""
    return int(np.argmax(np.append(levels, 1.0) >= _LINEAR)) - 1


def _sky_count(frame: Frame) -> float:
    """The median of the brightest colour in the frame's middle, which any fisheye fills."""
    height, width = frame.pixels.shape
    middle = frame.pixels[height // 4 : -height // 4, width // 4 : -width // 4]
    return max(float(np.median(middle[y::4, x::4])) for y in (0, 1) for x in (0, 1))


def _peak_count(frame: Frame) -> float:
    """The highest count at the brightest spot. A hot pixel has no bright neighbour, so is none."""
    pairs = np.minimum(frame.pixels[:, 1:], frame.pixels[:, :-1])
    y, x = divmod(int(pairs.argmax()), pairs.shape[1])
    return float(frame.pixels[max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 4].max())


def _rounded(exposure_us: float) -> int:
    return round(float(f"{exposure_us:.2g}"))
