"""Evidence from the last reading: which instrument has changed since, and how calm the light is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import NonNegativeFloat, PositiveFloat

from skyimagerd.processor.reconcile.blame import surprise
from skyimagerd.processor.reconcile.least_squares import Source
from skyimagerd.processor.reconcile.sources import CAMERA, DNI_VIEW

# Readings that are further apart than this are not used to find jumps or variability.
_LONGEST_STEP_S = 3600.0
# Variability is a mean over this time.
_RECENT_S = 600.0
# The least standard deviation of the light's relative change in a minute. It grows with √time.
_LEAST_CHANGE = 0.02
# A thermopile lags the light by seconds, and a logger's mean by up to this long.
_LAG_S = 120.0
# At a cloud's edge both instruments change, the slower by at least this share of the quicker.
_EDGE_SHARE = 0.15
# Sensors on one mast lag the light by different times, and stand metres apart. That gives each a
# standard error of this share of the light's last swing, as Payerne's closure shows.
_OF_SWING = 0.15


@dataclass(slots=True)
class RecentLight:
    """The last reading: each sensor's value in `lights`, and each source's clear index in `levels`.

    `diffuse_share` is the camera's DHI over its GHI. `variance` is the mean square of the light's
    relative change from one reading to the next. `swing` is its latest change in W/m².
    """

    time: float | None = None
    lights: dict[str, float] = field(default_factory=dict)
    levels: dict[str, PositiveFloat] = field(default_factory=dict)
    diffuse_share: PositiveFloat | None = None
    variance: NonNegativeFloat = 0.0
    swing: NonNegativeFloat = 0.0

    def blurred(self, time: float, sensors: Sequence[Source], sine: float) -> list[Source]:
        """The `sensors` with their errors widened for changing light.

        `sine` is of the sun's elevation.
        """
        sd = _OF_SWING * self._swing(time, sensors, sine)
        return [
            each._replace(covariance=each.covariance + (sd / _weight(each, sine)) ** 2)
            for each in sensors
        ]

    def _swing(self, time: float, sensors: Sequence[Source], sine: float) -> float:
        """The light's change.

        It is the sensors' second greatest, since a fault may change one alone.
        """
        if self.time is None or abs(time - self.time) > _LONGEST_STEP_S:
            return 0.0
        known = (each for each in sensors if each.name in self.lights)
        changes = sorted(abs(s.light - self.lights[s.name]) * _weight(s, sine) for s in known)
        earlier = self.swing * math.exp(-abs(time - self.time) / _LAG_S)
        return max(changes[-2] if len(changes) > 1 else 0.0, earlier)

    def jumps(
        self, time: float, sources: Sequence[Source], diffuse_share: float | None
    ) -> dict[str, float]:
        """The `surprise` of each source's change since the last reading, negative for a rise.

        It is empty if a sensor has not moved at all, because that one may be stuck.
        """
        changes = self._changes(time, sources, _LONGEST_STEP_S)
        if not changes or any(each.light == self.lights.get(each.name) for each in sources):
            return {}
        of_cloud = math.log((diffuse_share or 1.0) / (self.diffuse_share or 1.0))
        of_time = _LEAST_CHANGE * math.sqrt(abs(time - (self.time or time)) / 60)
        least = min(map(abs, changes.values()))
        sd = math.hypot(self.variability, of_cloud, of_time, 1e-3) + least
        return {
            name: math.copysign(surprise(max(abs(math.expm1(change)) - least, 0) / sd), -change)
            for name, change in changes.items()
        }

    def is_cloud_edge(self, time: float, sources: Sequence[Source]) -> bool:
        """Whether all sources just changed the same way, so that a lag may separate them."""
        changes = sorted(map(math.expm1, self._changes(time, sources, _LAG_S).values()), key=abs)
        return len(changes) > 1 and changes[0] * changes[-1] > _EDGE_SHARE * changes[-1] ** 2

    @property
    def variability(self) -> float:
        """By what share the light has lately changed from one reading to the next."""
        return math.sqrt(self.variance)

    def least_change(self, time: float, sources: Sequence[Source]) -> float:
        """By what share every source has changed since the last reading."""
        return min(map(abs, self._changes(time, sources, _LONGEST_STEP_S).values()), default=0.0)

    def note(
        self,
        time: float,
        sources: Sequence[Source],
        diffuse_share: float | None,
        agree: bool,
        sine: float = 1.0,
    ) -> None:
        """Remembers this reading.

        Unless the sources `agree`, the light's change is the least of theirs.
        """
        changes = self._changes(time, sources, _LONGEST_STEP_S).values()
        kept = math.exp(-abs(time - (self.time or time)) / _RECENT_S)
        squared = (max if agree else min)((change**2 for change in changes), default=0.0)
        self.variance = kept * self.variance + (1 - kept) * squared
        self.swing = self._swing(time, sources, sine)
        self.time, self.diffuse_share = time, diffuse_share
        self.levels = {each.name: each.clear_index for each in sources}
        self.lights = {each.name: each.light for each in sources if each.name != CAMERA}

    def _changes(self, time: float, sources: Sequence[Source], within_s: float) -> dict[str, float]:
        if self.time is None or abs(time - self.time) > within_s:
            return {}
        known = (each for each in sources if each.name in self.levels)
        return {each.name: math.log(each.clear_index / self.levels[each.name]) for each in known}


def _weight(sensor: Source, sine: float) -> float:
    """The factor from a change in a source's value to the change in GHI."""
    return max(sine, 0.05) if sensor.sees(DNI_VIEW) else 1.0
