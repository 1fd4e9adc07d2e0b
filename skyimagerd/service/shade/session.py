"""One shading, followed through the pyranometer's samples. It has no clock and no files."""

from collections import deque
from enum import StrEnum
from statistics import fmean, median

# A shadow starts when GHI falls below this share of what it was before.
_TOUCHED = 0.97
# In full shade, at most this share is left.
_SHADED = 0.6
# Afterwards, GHI must return to within this share of what it was.
_RETURNED = 0.06
_LEAST_CLEARNESS = 0.6
_BLOCK_S, _MIN_IN_BLOCK = 10, 4
# The sensor has settled when it changes by less than this share,
_STILL_SHARE = 0.02
# or by less than this many W/m².
_STILL_FLOOR = 1.5
_LONGEST_WAIT_S, _LONGEST_SHADE_S, _LONGEST_RETURN_S = 1200, 420, 300


class Stage(StrEnum):
    """The stages of a shading."""

    WATCHING = "watching"
    WAITING = "waiting"
    HOLDING = "holding"
    LIFTING = "lifting"
    MEASURED = "measured"
    FAILED = "failed"


class ShadingSession:
    """Watches an unshaded sun, the fall to a plateau, and the return.

    A cloud can fall to a plateau too, but it does not leave when told to, with GHI as it was.
    `span` is when the sensor read low, and `remark` says why the last attempt did not count.
    """

    def __init__(self, began: float) -> None:
        self.stage, self.remark = Stage.WATCHING, ""
        self.ghi = self.dhi = 0.0
        self.span: tuple[float, float] | None = None
        self._began = self._since = began
        self._samples: deque[tuple[float, float]] = deque(maxlen=6 * _BLOCK_S)
        self._was_dark = False

    @property
    def is_over(self) -> bool:
        return self.stage in (Stage.MEASURED, Stage.FAILED)

    @property
    def is_shaded(self) -> bool:
        return self.stage in (Stage.HOLDING, Stage.LIFTING)

    def take(self, time: float, ghi: float, clear_ghi: float) -> None:
        """Takes in the sample of one second, with the clear sky's GHI then."""
        self._samples.append((time, ghi))
        if self.stage is Stage.WATCHING:
            self._watch(time, clear_ghi)
        elif self.stage is Stage.WAITING:
            self._wait(time, ghi)
        elif self.stage is Stage.HOLDING:
            self._hold(time, ghi)
        elif self.stage is Stage.LIFTING:
            self._lift(time)
        if self.is_shaded and self.span:
            self.span = (self.span[0], time)

    def _watch(self, time: float, clear_ghi: float) -> None:
        (last,) = self._blocks(time, 1)
        is_sunny = len(last) >= _MIN_IN_BLOCK and min(last) > _LEAST_CLEARNESS * clear_ghi
        if is_sunny and min(last) > _TOUCHED * max(last):
            self.ghi = median(last)
            self._enter(Stage.WAITING, time)
        elif time - self._began > 3 * _BLOCK_S:
            self._fail("the sun does not shine steadily on the pyranometer; leave it unshaded")

    def _wait(self, time: float, ghi: float) -> None:
        if ghi < _TOUCHED * self.ghi:
            self.span, self._was_dark = (time, time), False
            self._enter(Stage.HOLDING, time)
        elif time - self._began > _LONGEST_WAIT_S:
            self._fail(f"no shadow came within {_LONGEST_WAIT_S // 60} minutes")
        elif time - self._since >= _BLOCK_S:
            self.ghi = median(self._blocks(time, 1)[0])

    def _hold(self, time: float, ghi: float) -> None:
        self._was_dark |= ghi < _SHADED * self.ghi
        level = plateau(self._blocks(time, 3)) if time - self._since >= 3 * _BLOCK_S else None
        if level is not None and level < _SHADED * self.ghi:
            self.dhi, self.remark = level, ""
            self._enter(Stage.LIFTING, time)
            if level < 1:
                self._fail("the pyranometer saw no sky at all; use a small disc, held well away")
        elif self._has_returned(time):
            self.remark = "The shade ended too soon." if self._was_dark else ""
            self._enter(Stage.WAITING, time)
        elif time - self._since > _LONGEST_SHADE_S:
            self._fail(
                "the reading never settled in full shade; cover the whole dome, or try later"
            )

    def _lift(self, time: float) -> None:
        if self._has_returned(time):
            self.ghi = (self.ghi + self._samples[-1][1]) / 2
            self._enter(Stage.MEASURED, time)
        elif time - self._since > _LONGEST_RETURN_S:
            self._fail("GHI did not return to its earlier value, so cloud may have come between")

    def _has_returned(self, time: float) -> bool:
        """Whether GHI is back, and the sensor has caught up with it."""
        (last,) = self._blocks(time, 1)
        if len(last) < _MIN_IN_BLOCK or time - self._since < _BLOCK_S:
            return False
        half = len(last) // 2
        is_back = all(abs(each / self.ghi - 1) < _RETURNED for each in last)
        return is_back and abs(fmean(last[half:]) - fmean(last[:half])) < 0.005 * self.ghi

    def _blocks(self, time: float, count: int) -> list[list[float]]:
        """The values of the last few stretches of equal length, oldest first."""
        return [
            [ghi for at, ghi in self._samples if (time - at + 0.5) // _BLOCK_S == age]
            for age in reversed(range(count))
        ]

    def _enter(self, stage: Stage, time: float) -> None:
        self.stage, self._since = stage, time

    def _fail(self, cause: str) -> None:
        self.stage, self.remark = Stage.FAILED, cause


def plateau(blocks: list[list[float]]) -> float | None:
    """Where a sensor is settling, from three equal stretches of its values; None if still unsure.

    A thermopile closes on its value exponentially, so the steps between the stretches' means
    shrink by a fixed ratio r, and r / (1 − r) of the last one is still to come (Aitken).
    """
    if min(map(len, blocks)) < _MIN_IN_BLOCK:
        return None
    first, second, last = map(fmean, blocks)
    still = max(_STILL_SHARE * last, _STILL_FLOOR)
    earlier, later = second - first, last - second
    ratio = min(max(later / earlier, 0.0), 0.9) if earlier < -still / 2 else 0.0
    to_come = later * ratio / (1 - ratio)
    is_steady = max(blocks[-1]) - min(blocks[-1]) <= 3 * still and abs(earlier) <= 10 * still
    return last + to_come if is_steady and max(abs(later), abs(to_come)) <= still else None
