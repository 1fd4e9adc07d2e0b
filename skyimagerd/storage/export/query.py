"""A request for stored data, as `export` and the web API take it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from skyimagerd.errors import InputError
from skyimagerd.records import FlatReading
from skyimagerd.storage.export.averages import averaged_columns, averages, only_good
from skyimagerd.storage.export.cadences import Cadences
from skyimagerd.storage.export.intervals import Intervals, stamp_in
from skyimagerd.storage.store.history import History

Table = tuple[list[str], Iterator[FlatReading]]

_INTERVAL = re.compile(r"(\d{1,9}(?:\.\d+)?) ?(s|sec|m|min|h|d)", re.IGNORECASE)
_UNIT_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_LONGEST_INTERVAL_S = 366 * 86_400
_MINUTE_COLUMNS = ["time", "ghi", "ghi_min", "ghi_max", "ghi_std", "count", "temperature_c"]


@dataclass(frozen=True, slots=True)
class Query:
    """The readings from `start` up to but not including `end`, averaged over `interval`.

    With a `zone`, times are read and written in it. `is_only_good` leaves out other values.
    """

    start: datetime | None = None
    end: datetime | None = None
    interval: timedelta | None = None
    min_completeness: float = 0.0
    stamps_end: bool = False
    zone: tzinfo | None = None
    is_only_good: bool = False

    @classmethod
    def parse(
        cls,
        start: str | None,
        end: str | None,
        interval: str | None,
        min_completeness: float = 0.0,
        stamp: str = "start",
        zone: tzinfo | None = None,
        is_only_good: bool = False,
    ) -> "Query":
        """A query from what a user typed. Raises InputError."""
        query = cls(
            parse_time("start", start, zone or UTC),
            parse_time("end", end, zone or UTC),
            _interval(interval),
            min_completeness,
            stamp == "end",
            zone,
            is_only_good,
        )
        if stamp not in ("start", "end") or (query.stamps_end and not interval):
            raise InputError("stamp is start or end, and needs an interval")
        if query.start and query.end and query.end <= query.start:
            raise InputError("end must be later than start; the end itself is left out")
        if not 0 <= min_completeness <= 1 or (min_completeness and not interval):
            raise InputError("min-completeness is a share from 0 to 1, and needs an interval")
        return query

    def readings(self, history: History, cadence_s: int) -> Table:
        """The columns and rows that the query asks for.

        `cadence_s` stands in where the store does not tell the cadence of the time.
        """
        columns = history.columns() or ["time", "station", "ghi", "dni", "dhi"]
        rows = history.readings(self.start, self.end)
        rows = only_good(rows, columns) if self.is_only_good else rows
        if self.interval is None:
            return columns, map(self._in_zone, rows) if self.zone else rows
        intervals = Intervals(self.interval, self.start, self.zone, self.stamps_end)
        cadences = Cadences.stored(history, self.start, self.end, cadence_s)
        return averaged_columns(columns), averages(
            rows, columns, intervals, cadences, self.min_completeness
        )

    def minutes(self, history: History) -> Table:
        """The pyranometer's statistics for each minute, stamped with its start."""
        if self.interval is not None:
            raise InputError("the pyranometer's minutes cannot be averaged; leave out the interval")
        if self.is_only_good:
            raise InputError("the pyranometer's minutes have no quality; leave out --only-good")
        rows = (
            (
                stamp_in(self.zone, m.start),
                m.mean,
                m.minimum,
                m.maximum,
                m.deviation,
                m.count,
                m.temperature_c,
            )
            for m in history.minutes(self.start, self.end)
        )
        return _MINUTE_COLUMNS, (
            {
                name: round(value, 2) if isinstance(value, float) else value
                for name, value in zip(_MINUTE_COLUMNS, row, strict=True)
            }
            for row in rows
        )

    def _in_zone(self, reading: FlatReading) -> FlatReading:
        return reading | {"time": stamp_in(self.zone, datetime.fromisoformat(reading["time"]))}


def parse_time(name: str, text: str | None, zone: tzinfo = UTC) -> datetime | None:
    """An ISO 8601 date or time, in `zone` unless it has an offset. `name` is for the InputError."""
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
        return (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: {text[:40]!r} is not a time like 2016-06-23, 2016-06-23T09:00 (both UTC) "
            "or 2016-06-23T09:00+02:00"
        ) from None


def _interval(text: str | None) -> timedelta | None:
    if text is None:
        return None
    match = _INTERVAL.fullmatch(text.strip())
    # To pandas, and so to many users, a capital M is a month.
    if not match or match[2] == "M":
        raise InputError(f"interval: {text[:40]!r} is not a length like 30s, 10min, 1h or 1d")
    seconds = round(float(match[1]) * _UNIT_S[match[2][0].lower()], 6)
    if not 1 <= seconds <= _LONGEST_INTERVAL_S or seconds % 1:
        raise InputError("interval: give whole seconds, from 1s to 366d")
    return timedelta(seconds=seconds)
