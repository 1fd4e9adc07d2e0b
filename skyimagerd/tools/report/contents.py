"""Gathers what a report says, whatever its format."""

import math
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.irradiation.daily import Day
from skyimagerd.irradiation.periods import Period, periods
from skyimagerd.irradiation.rows import FileRows, planes_among, stored_rows, wanted_among
from skyimagerd.storage.logbook import Logbook, LogEntry
from skyimagerd.storage.store.history import History

MAX_DAYS = 30 * 366


class Report(NamedTuple):
    """All that a report says.

    `names` are the quantities, and `log` holds the entries that touch the report's days.
    """

    config: Config
    names: list[str]
    days: list[Period]
    months: list[Period]
    log: list[LogEntry]


def gather(config: Config, start: str | None, end: str | None, readings: Path | None) -> Report:
    """The local days from `start` up to `end`, which default to those of the data."""
    first, after = _date("--start", start), _date("--end", end)
    if first and after and after <= first:
        raise InputError("--end must be later than --start; the day of --end itself is left out")
    columns, span, rows_between = _from_file(readings, config) if readings else _from_store(config)
    zone, now = config.station.zone, time.time()
    oldest, newest = _days_with_daylight(config, *span)
    if (first and first > newest) or (after and after <= oldest):
        raise InputError(
            f"no reading is within --start and --end; they run from {oldest} to {newest}"
        )
    # Days still to come are not gaps.
    now = max(now, span[1].timestamp())
    tomorrow = datetime.fromtimestamp(now, zone).date() + timedelta(days=1)
    first, after = first or oldest, min(after or newest + timedelta(days=1), tomorrow)
    if (count := (after - first).days) > MAX_DAYS:
        raise InputError(f"{first} to {after} is over the limit of {MAX_DAYS} days; see --start")
    dates = [first + timedelta(days=each) for each in range(count)]
    planes = [f"gti_{plane.name}" for plane in config.planes] + planes_among(columns)
    names, logbook = ["ghi", "dni", "dhi", *dict.fromkeys(planes)], Logbook(config.state_dir)
    days, months = periods(config, dates, names, rows_between, logbook.events(), now)
    log = [each for each in logbook.entries() if touches(each, days[0].start, days[-1].end)]
    return Report(config, names, days, months, log)


def _days_with_daylight(config: Config, first: datetime, last: datetime) -> tuple[date, date]:
    """The first and last day of the data, but for one whose daylight lies wholly outside them."""
    zone = config.station.zone
    oldest, newest = first.astimezone(zone).date(), last.astimezone(zone).date()

    def is_missed(which: date) -> bool:
        day = Day(config, which, zone, math.inf)
        return day.has_daylight_only_outside(first.timestamp(), last.timestamp())

    newest -= timedelta(days=oldest < newest and is_missed(newest))
    oldest += timedelta(days=oldest < newest and is_missed(oldest))
    return oldest, newest


def touches(entry: LogEntry, start: datetime, end: datetime) -> bool:
    event = entry.event
    return event.time < end and (start < event.end if event.end else start <= event.time)


_Source = tuple[list[str], tuple[datetime, datetime], Callable[[datetime, datetime], pd.DataFrame]]


def _from_store(config: Config) -> _Source:
    history = History(config.state_dir)
    if (span := history.span()) is None:
        raise InputError(f"{history.path}: holds no readings yet")
    columns = history.columns()
    return columns, span, partial(stored_rows, history, wanted_among(columns))


def _from_file(path: Path, config: Config) -> _Source:
    rows = FileRows(path, config)
    return rows.columns, rows.span(), rows.between


def _date(option: str, text: str | None) -> date | None:
    """A day, or the first day of a month. A time must be a midnight."""
    if text is None:
        return None
    spelled = text.strip().upper()
    try:
        moment = datetime.fromisoformat(f"{spelled}-01" if len(spelled) == 7 else spelled)
    except ValueError:
        moment = None
    if moment is None or moment.time() != datetime.min.time() or not 1970 <= moment.year < 2200:
        raise InputError(
            f"{option}: {text[:40]!r} is not a day like 2024-06-21 or a month like 2024-06"
        )
    return moment.date()
