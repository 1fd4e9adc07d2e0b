"""Reads the cells that tell the time. Rows share few spellings, so each is parsed once."""

import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skyimagerd.formats.stations.times.columns import Roles
from skyimagerd.formats.stations.times.formatted import formatted_seconds
from skyimagerd.formats.stations.times.spelling import (
    DAY_S,
    is_date,
    named_zone,
    parse_clock,
    split_stamp,
)
from skyimagerd.formats.stations.times.zones import zone_in_cell
from skyimagerd.physics.arrays import Array

_UNIX_EPOCH, _SPREADSHEET_EPOCH = date(1970, 1, 1), date(1899, 12, 30)
_HALF_DAY_S = DAY_S // 2
_CLOCK_ROLES = {"clock", "minute", "second", "half", "zone"}
# Clocks run from 10 h behind UTC to 13 h ahead, and this is the middle.
_MIDDLE_OFFSET_S = 1.5 * 3600
_COMPACT = re.compile(r"[T_ :-]?(\d\d)(\d\d)?(\d\d)?(Z|[+-][\d:]+)?")
_SHORT_STAMP = re.compile(r"\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])[0-5]\d")


class WrittenTimes(NamedTuple):
    """The rows' times as they are written.

    By row: an index into `TimeCells.dates`, seconds since midnight, an index into `zones`.
    """

    date: Array
    clock: Array
    zone: Array

    def readable(self) -> Array:
        return np.asarray((self.date >= 0) & np.isfinite(self.clock) & (self.zone >= 0))

    def take(self, rows: Array) -> "WrittenTimes":
        return WrittenTimes(*(each[rows] for each in self))


class TimeCells:
    """Parses the columns that tell the time.

    `dates` and `zones` are the spellings met so far, in order; "" is no zone.

    `only_date` is that of all rows, if no column gives one.
    """

    def __init__(self, roles: Roles, time_format: str | None, only_date: str | None) -> None:
        self.roles, self._format = roles, time_format
        self.only_date = only_date if roles.keys() <= _CLOCK_ROLES else None
        self.dates: dict[str, int] = {}
        self.zones = {"": 0}
        self._to_seconds: Callable[[Array], Array] | None = None

    def read(self, columns: Mapping[int, Array]) -> WrittenTimes:
        cells = {role: columns[column] for role, column in self.roles.items()}
        if self._format and "formatted 0" in cells:
            day, clock = self._split(formatted_seconds(list(cells.values()), self._format))
            zone = np.full(len(day), self._zone("Z" if "%z" in self._format else ""))
        elif "stamp" in cells:
            day, clock, zone = self._stamps(cells["stamp"])
        elif "count" in cells:
            day, clock, zone = self._counts(cells["count"])
        else:
            day = self._days(cells)
            clock, zone = self._clocks(cells.get("clock", cells.get("hour")), "minute" in cells)
        for part, seconds in (("minute", 60), ("second", 1)):
            if part in cells:
                numbers = _each(_number, cells[part])
                clock = clock + seconds * np.where(numbers < 61, numbers, np.nan)
        if "half" in cells:
            start = _each(_start_of_half, cells["half"])
            is_in_order = (clock < _HALF_DAY_S + 3600) | (start > 0)
            clock = np.where(is_in_order, clock % _HALF_DAY_S + start, np.nan)
        if "utc clock" in cells:
            utc = _each(self._clock, cells["utc clock"], 2)[0]
            clock = utc + DAY_S * np.round((clock - utc - _MIDDLE_OFFSET_S) / DAY_S)
            zone = np.full(len(day), self._zone("Z"))
        elif "zone" in cells:
            stated = _each(lambda cell: self._zone(zone_in_cell(cell)), cells["zone"])
            zone = np.where(zone == 0, stated, zone)
        return WrittenTimes(day.astype(np.int32), clock.astype(float), zone.astype(np.int16))

    def _date(self, text: str) -> int:
        if text in self.dates or is_date(text):
            return self.dates.setdefault(text, len(self.dates))
        return -1

    def _zone(self, name: str) -> int:
        return self.zones.setdefault(name, len(self.zones)) if not name or named_zone(name) else -1

    def _clock(self, text: str) -> tuple[float, int]:
        seconds, zone = parse_clock(text.strip()) or (np.nan, "")
        return seconds, self._zone(zone)

    def _stamps(self, cells: Array) -> tuple[Array, Array, Array]:
        """Parses full time stamps.

        Most are split where the hour begins, and the rest parsed singly.
        """
        texts = cells.tolist()
        first = texts[0] if texts else ""
        is_compact = re.match(r"\d{8}[T_ :-]?\d\d(?!:)", first)
        cuts = [8] * len(texts) if is_compact else [text.find(":") - 2 for text in texts]
        heads = _objects([text[:cut] for text, cut in zip(texts, cuts, strict=True)])
        tails = _objects([text[cut:] for text, cut in zip(texts, cuts, strict=True)])
        clock, zone = _each(self._compact_clock if is_compact else self._clock, tails, 2)
        # In 14/Oct/2019:13:00 the first colon is not the clock's.
        is_sound = np.isfinite(clock) & bool(is_compact or not re.match(r"[^:]*\d{3}:", first))
        day = np.full(len(texts), -1.0)
        day[is_sound] = _each(lambda head: self._date(head.strip(" T_,:-'")), heads[is_sound])
        rest = day < 0
        day[rest], clock[rest], zone[rest] = _each(self._stamp, cells[rest], 3)
        return day, clock, zone

    def _compact_clock(self, text: str) -> tuple[float, int]:
        match = _COMPACT.fullmatch(text.strip())
        spelled = match and f"{match[1]}:{match[2] or '00'}:{match[3] or '00'}{match[4] or ''}"
        return self._clock(spelled or "")

    def _stamp(self, cell: str) -> tuple[float, float, int]:
        day, clock = split_stamp(cell)
        # Spreadsheets leave out the time at midnight.
        seconds, zone = self._clock(clock or "00:00")
        return self._date(day) if np.isfinite(seconds) else -1, seconds, zone

    def _counts(self, cells: Array) -> tuple[Array, Array, Array]:
        """Unix time in seconds or their fractions, or a spreadsheet's days."""
        distinct = set(cells[:300].tolist())
        if len(distinct) > 5 and all(_SHORT_STAMP.fullmatch(cell) for cell in distinct):
            return self._stamps(_objects([f"20{cell}" for cell in cells.tolist()]))
        numbers = _each(_number, cells)
        for _ in range(3):
            numbers = np.where(numbers > 1e11, numbers / 1000, numbers)
        is_serial = (numbers > 25_000) & (numbers < 80_000)
        serial = np.round((numbers - (_UNIX_EPOCH - _SPREADSHEET_EPOCH).days) * DAY_S)
        seconds = np.where(is_serial, serial, np.where(numbers > 6e8, numbers, np.nan))
        day, clock = self._split(seconds)
        return day, clock, np.where(is_serial, 0, self._zone("Z") if not is_serial.all() else 0)

    def _split(self, seconds: Array) -> tuple[Array, Array]:
        """The date and the time of day, from seconds since 1970."""
        days, clock = np.divmod(np.where(np.abs(seconds) < 5e9, seconds, np.nan), DAY_S)
        dates = _each(lambda n: self._date(str(_UNIX_EPOCH + timedelta(n))), np.nan_to_num(days))
        return dates, clock

    def _days(self, cells: Mapping[str, Array]) -> Array:
        if self.only_date:
            return np.full(len(cells["clock"]), self._date(self.only_date))
        if "date" in cells:
            return _each(lambda cell: self._date(_date_of_cell(cell.strip())), cells["date"])
        key = np.zeros(len(cells["year"]))
        for part in ("year", "month", "day") if "day" in cells else ("year", "day_of_year"):
            numbers = _each(_number, cells[part])
            is_sound = (numbers % 1 == 0) & (numbers < (3000 if part == "year" else 367))
            key = key * 1000 + np.where(is_sound, numbers, np.nan)
        spell = _date_of_parts if "day" in cells else _date_of_day_number
        return _each(lambda number: self._date(spell(int(number))), np.nan_to_num(key))

    def _clocks(self, cells: Array | None, has_minutes: bool) -> tuple[Array, Array]:
        assert cells is not None
        if self._to_seconds is None:
            self._to_seconds = _meaning_of_numbers(pd.unique(cells).tolist(), has_minutes)
        numbers = _each(_number, cells)
        clock, zone = self._to_seconds(numbers), np.zeros(len(cells))
        rest = np.isnan(numbers)
        spelled = _each(lambda cell: self._clock(split_stamp(cell)[1] or cell), cells[rest], 2)
        clock[rest], zone[rest] = spelled
        return np.where(clock <= DAY_S, clock, np.nan), zone


def _objects(texts: list[str]) -> Array:
    return np.array(texts, dtype=object)


def _each(parse: Callable[[Any], object], cells: Array, results: int = 1) -> Array:
    """Parses each distinct cell once. Returns one array, or a row for each of the `results`."""
    codes, spellings = pd.factorize(cells)
    parsed = np.array([parse(each) for each in spellings.tolist()], float).reshape(-1, results)
    return parsed[codes, 0] if results == 1 else parsed[codes].T


def _number(cell: str) -> float:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return np.nan
    return number if 0 <= number < 1e20 else np.nan


def _start_of_half(cell: str) -> float:
    return {"a": 0, "p": _HALF_DAY_S}.get(cell.strip()[:1].lower(), np.nan)


def _date_of_cell(cell: str) -> str:
    if re.fullmatch(r"[2-7]\d{4}([.,]0*)?", cell):
        return str(_SPREADSHEET_EPOCH + timedelta(int(cell[:5])))
    return split_stamp(cell)[0]


def _full_year(year: int) -> int:
    return year + (0 if year > 99 else 1900 if year >= 70 else 2000)


def _date_of_parts(key: int) -> str:
    return f"{_full_year(key // 10**6)}-{key // 1000 % 1000}-{key % 1000}"


def _date_of_day_number(key: int) -> str:
    year = _full_year(key // 1000)
    day = date(year, 1, 1) + timedelta(key % 1000 - 1)
    return str(day) if day.year == year else ""


def _meaning_of_numbers(spellings: list[str], has_minutes: bool) -> Callable[[Array], Array]:
    """Decides how a number gives the time of day: hours, 0930, 9.30, a count or a fraction."""
    texts = [text.strip() for text in spellings if np.isfinite(_number(text))]
    numbers = np.array([_number(text) for text in texts] or [0.0])
    highest, hundredths = np.quantile(numbers, 0.98, method="higher"), np.round(numbers % 1 * 100)
    if hundredths.any():
        two_places = max(len(re.split("[.,]", text + ".")[1]) for text in texts) == 2
        if two_places and hundredths.max() < 60 and not set(hundredths) <= {0, 25, 50}:
            return lambda n: _sexagesimal(np.round(n * 100) * 100)
        return lambda n: np.round(n * (DAY_S if highest <= 1 else 3600))
    digits = max((len(re.split("[.,]", text)[0]) for text in texts), default=0)
    if has_minutes or (highest <= 24 and digits <= 2):
        return lambda n: n * 3600
    if np.mean(numbers % 100 >= 60) > 0.1:
        return lambda n: n * (60 if highest <= 1440 else 1)
    return lambda n: _sexagesimal(n if digits > 4 else n * 100)


def _sexagesimal(hhmmss: Array) -> Array:
    hours, minutes, seconds = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    return np.where((minutes < 60) & (seconds < 60), 3600 * hours + 60 * minutes + seconds, np.nan)
