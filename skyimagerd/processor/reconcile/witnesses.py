"""Evidence of which instrument has changed: the reading before, and the clear sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import NonNegativeFloat, PositiveFloat

from skyimagerd.physics.sun import Sun
from skyimagerd.processor.reconcile.doubts import GROSS_Z
from skyimagerd.processor.reconcile.least_squares import Source
from skyimagerd.processor.reconcile.sources import CAMERA, ghi_view

# Below this elevation a cloudless picture says little of GHI.
_HIGH_SUN_DEG = 25.0
# From day to day, haze moves the clear-sky index by this standard deviation for each air mass.
_HAZE = 0.037
# The model is out by this much more at a station whose usual index is not known.
_UNKNOWN_INDEX = 0.033
# A sky whose diffuse share is this many times the model's has a veil that the picture misses.
_VEILED = 1.5
# Under a sky that stays cloudless the index moves by this much, and this much more each second.
_STILL, _STILL_PER_S = 0.027, 0.01 / 3600
# Readings further apart than this show no jump, and no restlessness.
_LONGEST_STEP_S = 3600.0
# Restlessness is a mean over this time.
_RECENT_S = 600.0
# Even calm light may change by this standard deviation in a minute, and with the root of time.
_LEAST_CHANGE = 0.02
# A thermopile lags the light by seconds, and a logger's mean by up to this long.
_LAG_S = 120.0
# At a cloud's edge both instruments move, the slower by at least this share of the quicker.
_EDGE_SHARE = 0.15


def surprise(z: float) -> float:
    """Negative log odds under Student's t with 3 degrees of freedom, since cloud has long tails."""
    return 2 * math.log1p(z**2 / 3)


@dataclass(slots=True)
class RecentLight:
    """What each source read last, and the same over the clear sky's as its `levels`.

    `diffuse_share` is the camera's, and `variance` is that of the light's recent changes.
    """

    time: float | None = None
    lights: dict[str, float] = field(default_factory=dict)
    levels: dict[str, PositiveFloat] = field(default_factory=dict)
    diffuse_share: PositiveFloat | None = None
    variance: NonNegativeFloat = 0.0

    def jumps(
        self, time: float, sources: Sequence[Source], diffuse_share: float | None
    ) -> dict[str, float]:
        """The surprise of each source's change since the last reading, negative for a rise.

        No change is evidence beside a sensor that has not moved at all, which may be stuck.
        """
        changes = self._changes(time, sources, _LONGEST_STEP_S)
        if not changes or any(each.light == self.lights.get(each.name) for each in sources):
            return {}
        of_cloud = math.log((diffuse_share or 1.0) / (self.diffuse_share or 1.0))
        of_time = _LEAST_CHANGE * math.sqrt(abs(time - (self.time or time)) / 60)
        least = min(map(abs, changes.values()))
        sd = math.hypot(self.restlessness, of_cloud, of_time, 1e-3) + least
        return {
            name: math.copysign(surprise(max(abs(math.expm1(change)) - least, 0) / sd), -change)
            for name, change in changes.items()
        }

    def is_cloud_edge(self, time: float, sources: Sequence[Source]) -> bool:
        """Whether all have just moved the same way, so that a lag may have parted them."""
        changes = sorted(map(math.expm1, self._changes(time, sources, _LAG_S).values()), key=abs)
        return len(changes) > 1 and changes[0] * changes[-1] > _EDGE_SHARE * changes[-1] ** 2

    @property
    def restlessness(self) -> float:
        """By what share the light has lately changed from one reading to the next."""
        return math.sqrt(self.variance)

    def least_change(self, time: float, sources: Sequence[Source]) -> float:
        """By what share every source has changed since the last reading."""
        return min(map(abs, self._changes(time, sources, _LONGEST_STEP_S).values()), default=0.0)

    def note(
        self, time: float, sources: Sequence[Source], diffuse_share: float | None, agree: bool
    ) -> None:
        """Unless the sources `agree`, only the least of their changes is the light's."""
        changes = self._changes(time, sources, _LONGEST_STEP_S).values()
        kept = math.exp(-abs(time - (self.time or time)) / _RECENT_S)
        squared = (max if agree else min)((change**2 for change in changes), default=0.0)
        self.variance = kept * self.variance + (1 - kept) * squared
        self.time, self.diffuse_share = time, diffuse_share
        self.levels = {each.name: _level(each) for each in sources}
        self.lights = {each.name: each.light for each in sources if each.name != CAMERA}

    def _changes(self, time: float, sources: Sequence[Source], within_s: float) -> dict[str, float]:
        if self.time is None or abs(time - self.time) > within_s:
            return {}
        known = (each for each in sources if each.name in self.levels)
        return {each.name: math.log(_level(each) / self.levels[each.name]) for each in known}


@dataclass(frozen=True)
class ClearIndex:
    """GHI over the clear-sky model's, as expected under a cloudless picture, ± `sd`."""

    value: float
    sd: float

    @classmethod
    def usual(
        cls, index: float | None, sun: Sun, diffuse_share: float | None
    ) -> "ClearIndex | None":
        """From the station's usual `index`, if that is known. None for a low sun."""
        if sun.elevation < _HIGH_SUN_DEG:
            return None
        sd = _HAZE / float(sun.direction[2]) + (0 if index else _UNKNOWN_INDEX)
        veil = (diffuse_share or 0.0) - _VEILED * float(sun.clear_dhi / sun.clear_ghi)
        return cls(index or 1.0, sd + max(veil, 0.0))

    def surprises(self, sources: Sequence[Source], restlessness: float) -> dict[str, float]:
        sd = math.hypot(self.sd, restlessness)
        return {each.name: surprise((_level(each) - self.value) / sd) for each in sources}

    def source(self, sun: Sun, restlessness: float) -> Source:
        """The GHI that it implies, which counts as the camera's guess."""
        clear, sd = float(sun.clear_ghi), math.hypot(self.sd, restlessness)
        return Source.single(CAMERA, ghi_view(sun), self.value * clear, sd * clear, clear)


@dataclass(slots=True)
class CloudlessSpell:
    """The `index` measured at `time`, which holds while the picture's `brightness` does."""

    time: float = 0.0
    index: float | None = None
    brightness: float | None = None

    def see(self, brightness: float | None, step_s: float) -> None:
        """Takes in the brightness of a cloudless picture, or None for any other."""
        before, self.brightness = self.brightness, brightness
        allowed = 1.5 * (_STILL + _STILL_PER_S * step_s)
        if not (before and brightness and abs(brightness / before - 1) < allowed):
            self.index = None

    def note(self, time: float, index: float) -> None:
        self.time, self.index = time, index

    def sharpened(self, time: float, usual: ClearIndex) -> ClearIndex:
        """The index of a moment ago, unless a drifting sensor has carried it far from the usual."""
        sd = _STILL + _STILL_PER_S * abs(time - self.time)
        if self.index is None or abs(self.index - usual.value) > GROSS_Z * usual.sd:
            return usual
        return ClearIndex(self.index, sd) if sd < usual.sd else usual


def _level(source: Source) -> float:
    return max(source.light, 1.0) / max(source.clear_light, 1.0)
