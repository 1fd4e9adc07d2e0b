"""The station's log and a month's totals, as the page shows them."""

import calendar
import re
import time
from datetime import date, datetime, tzinfo
from functools import partial
from typing import Any

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.irradiation.periods import periods
from skyimagerd.irradiation.rows import stored_rows, wanted_among
from skyimagerd.storage.logbook import Logbook
from skyimagerd.storage.store.history import History

_LOG_ENTRIES = 10
_MONTH_KEPT_S = 600.0
# A command in backticks, a time in ISO 8601, or a calibration that is named for its time.
_STAMP = re.compile(r"`[^`]*`|(\d{4}-\d\d-\d\dT[\d:.]+Z)|(?<=alibration )(\d{8}T\d{6}Z)")


def local_time(moment: datetime, zone: tzinfo) -> str:
    """Such as "23 Jun 2016, 14:05"."""
    local = moment.astimezone(zone)
    return f"{local.day} {local:%b %Y, %H:%M}"


def with_local_times(value: Any, zone: tzinfo) -> Any:
    """A copy of the health document, with the times in its sentences as people write them."""
    if isinstance(value, dict):
        return {key: with_local_times(each, zone) for key, each in value.items()}
    if not isinstance(value, str) or " " not in value:
        return value

    def spell(match: re.Match[str]) -> str:
        try:
            moment = datetime.fromisoformat(match[1] or match[2] or "")
        except ValueError:
            return match[0]
        return ("of " if match[2] else "") + local_time(moment, zone)

    return _STAMP.sub(spell, value)


def recent_log(logbook: Logbook, zone: tzinfo) -> list[dict[str, Any]]:
    """The newest entries that have not been withdrawn, newest first."""
    return [
        {
            "time": local_time(event.time, zone),
            "end": event.end and local_time(event.end, zone),
            **event.model_dump(include={"kind", "instruments", "who", "why"}),
        }
        for event in logbook.events()[: -_LOG_ENTRIES - 1 : -1]
    ]


class MonthTotals:
    """The sums of `skyimagerd report` for one month. Use it from one thread at a time."""

    def __init__(self, config: Config, history: History, clock: Clock) -> None:
        self._config, self._history, self._clock = config, history, clock
        self._last: tuple[date, float, dict[str, Any] | None] | None = None

    def of(self, first: date) -> dict[str, Any] | None:
        """The totals of the month that begins on `first`. None if the store has nothing of it."""
        if not (self._last and self._last[0] == first and time.monotonic() < self._last[1]):
            totals = self._sum(first)
            self._last = first, time.monotonic() + (_MONTH_KEPT_S if totals else 0), totals
        return self._last[2]

    def _sum(self, first: date) -> dict[str, Any] | None:
        config, history = self._config, self._history
        if (span := history.span()) is None:
            return None
        oldest, newest = (each.astimezone(config.station.zone).date() for each in span)
        length = calendar.monthrange(first.year, first.month)[1]
        dates = [first.replace(day=day) for day in range(1, length + 1)]
        if not (dates := [each for each in dates if oldest <= each <= newest]):
            return None
        names = ["ghi", "dni", "dhi", *(f"gti_{plane.name}" for plane in config.planes)]
        rows = partial(stored_rows, history, wanted_among(history.columns()))
        events = Logbook(config.state_dir).events()
        _, (month,) = periods(config, dates, names, rows, events, self._clock.now())
        return {
            "first": dates[0].isoformat(),
            "last": dates[-1].isoformat(),
            "kwh_m2": {name: each.total for name, each in month.sums.items()},
            "availability": {name: each.availability for name, each in month.sums.items()},
        }
