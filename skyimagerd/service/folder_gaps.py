"""Keeps the pyranometer's readings coming while a watched folder gives no picture."""

import math
from datetime import UTC, datetime

from skyimagerd.config import Config
from skyimagerd.outputs.newest import stale_after_s


class FolderGaps:
    """Finds the ticks for which no picture will come. It waits so that no time gets two readings.

    A slow camera's last reading is served for as long as it is fresh, since it has DNI.
    """

    def __init__(self, config: Config) -> None:
        self._cadence_s, self._fresh_s = config.cadence_s, stale_after_s(config)
        self._wait_s = self._cadence_s
        self._picture = -math.inf
        self._waiting: list[int] = []

    def note_picture(self, taken: datetime, tick: datetime) -> None:
        self._picture = taken.timestamp()
        lag = math.ceil((tick - taken).total_seconds() / self._cadence_s)
        self._wait_s = self._cadence_s * max(lag, 1)

    def missed(self, time: datetime, is_recorded: bool) -> list[datetime]:
        """The earlier ticks that no picture will cover. `is_recorded`: this one gets a reading."""
        tick = round(time.timestamp())
        if self._picture > tick + self._fresh_s:  # The clock has stepped back.
            self._picture = -math.inf
        self._waiting = [each for each in self._waiting if self._picture < each < tick]
        is_stale = tick - self._picture >= self._fresh_s
        due = [t for t in self._waiting if is_recorded or (is_stale and t <= tick - self._wait_s)]
        self._waiting = self._waiting[len(due) :] + [tick] * (not is_recorded)
        return [datetime.fromtimestamp(each, UTC) for each in due]
