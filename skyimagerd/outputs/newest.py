"""The newest reading and health, and the one rule for when they are too old to serve."""

import time
from datetime import datetime
from typing import Any, NamedTuple

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.records import FlatReading

_HEALTH_STALE_AFTER_S = 180.0


def stale_after_s(config: Config) -> int:
    return max(3 * config.cadence_s, config.cadence_s + 10)


class Snapshot(NamedTuple):
    """The newest reading and its age.

    `fresh` is the newest reading, or None if that is stale. Its time and age remain.
    """

    fresh: FlatReading | None = None
    unix_time: float | None = None
    age_s: float | None = None
    received: int = 0


class Newest:
    """Holds the newest reading and health. One thread sets them, and any may read them."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.stale_after_s = stale_after_s(config)
        self._clock = clock
        self._reading: tuple[FlatReading, float, float] | None = None
        self._health: tuple[dict[str, Any], float] | None = None
        self._received = 0

    def set_reading(self, reading: FlatReading) -> None:
        """Sets the reading, unless it is older than one that is still fresh."""
        taken = datetime.fromisoformat(reading["time"]).timestamp()
        if not (self._reading and taken < self._reading[1] and self.snapshot().fresh):
            age = max(self._clock.now() - taken, 0.0)
            self._reading = (reading, taken, time.monotonic() - age)
        self._received += 1

    def set_health(self, health: dict[str, Any]) -> None:
        self._health = (health, time.monotonic())

    def snapshot(self) -> Snapshot:
        if self._reading is None:
            return Snapshot()
        reading, taken, taken_monotonic = self._reading
        by_clock = self._clock.now() - taken
        # Setting the clock back must not make a reading young again.
        age = max(by_clock, time.monotonic() - taken_monotonic)
        is_fresh = age <= self.stale_after_s and by_clock >= -self.stale_after_s
        return Snapshot(reading if is_fresh else None, taken, age, self._received)

    def health(self) -> dict[str, Any] | None:
        """The newest health report. None if the daemon has not reported lately."""
        if self._health is None:
            return None
        health, since = self._health
        return health if time.monotonic() - since <= _HEALTH_STALE_AFTER_S else None
