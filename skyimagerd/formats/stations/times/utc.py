"""The ways in which the rows' dates and times of day can be read as UTC."""

import re
from datetime import UTC, datetime, timezone, tzinfo
from typing import get_args

import numpy as np
import pandas as pd
import structlog

from skyimagerd.config.files import DateOrder, FilesConfig
from skyimagerd.formats.stations.header import words
from skyimagerd.formats.stations.messages import DateOrderError, option
from skyimagerd.formats.stations.series import unix_seconds, usual_interval
from skyimagerd.formats.stations.table import Faults, Table
from skyimagerd.formats.stations.times.cells import TimeCells, WrittenTimes
from skyimagerd.formats.stations.times.spelling import DAY_S, named_zone, parse_date
from skyimagerd.formats.stations.times.zones import zone_in_header, zone_in_title
from skyimagerd.physics.arrays import Array

# These are also used for whole zones with their summer time, and CST is used in China too.
_LOOSE_NAMES = ("WET", "CET", "EET", "CST")
_HINTS: dict[DateOrder, str] = {
    "year_first": r"\b(yy+|jj+) ?mm ?(dd|tt)\b",
    "day_first": r"\b(dd?|tt|jj) ?mm? ?(yy|jj|aa)",
    "month_first": r"\bmm? ?dd? ?yy",
}
_ROWS_AT_ONCE = 200_000
_YEAR_S = 365 * DAY_S
# The present is taken to be no earlier than this, in case the computer's own date is wrong.
_EARLIEST_PRESENT = datetime(2026, 1, 1, tzinfo=UTC)

log = structlog.get_logger()


class RowTimes:
    """The time of each row. `orders` are the readings of the dates that the times alone allow."""

    def __init__(
        self,
        table: Table,
        cells: TimeCells,
        written: WrittenTimes,
        lines: Array,
        files: FilesConfig,
        require_zone: bool,
    ) -> None:
        self._table, self._written, self._lines, self._files = table, written, lines, files
        self._dates = list(cells.dates)
        self._header = " ".join(
            table.labels[i] for role, i in cells.roles.items() if role != "zone"
        )
        if len(cells.zones) > 6:
            cause = f"the times end in many zones, such as {list(cells.zones)[2]!r}"
            raise table.error(None, f"{cause}; if those are the ends of periods, leave them out")
        self._zones = {
            code: self._zone(name, require_zone)
            for name, code in cells.zones.items()
            if np.any(written.zone == code)
        }
        self._utc: dict[tuple[DateOrder, bool], Array] = {}
        self._days = self._read_dates()
        self.orders = self._likely_orders()
        self._check_that_times_advance(self.local(self.orders[0]))
        if cells.only_date and np.any(np.diff(written.clock) < -DAY_S / 4):
            cause = f"only the file's name gives a date, {cells.only_date}"
            raise table.error(None, f"{cause}, but the time of day starts again; add the dates")

    @property
    def overrides_configured_zone(self) -> bool:
        is_configured = "timezone" in self._files.model_fields_set
        return is_configured and any(zone != self._files.zone for zone in self._zones.values())

    @property
    def shown_order(self) -> DateOrder | None:
        """The order, if the file's dates could have had another and do not."""
        is_numeric = re.fullmatch(r"\d\d?\D+\d\d?\D+\d+", self._dates[0])
        return self.orders[0] if is_numeric and len(self.orders) == 1 else None

    def local(self, order: DateOrder) -> Array:
        """Seconds from the epoch by the logger's clock; NaN where the date does not exist."""
        return np.asarray(self._days[order][self._written.date] + self._written.clock)

    def utc(self, order: DateOrder, as_configured: bool = False) -> Array:
        """Unix seconds. `as_configured` puts `files.timezone` before the file's own zone."""
        if (order, as_configured) not in self._utc:
            times = self.local(order)
            for code, zone in self._zones.items():
                rows = np.flatnonzero((self._written.zone == code) & np.isfinite(times))
                if rows.size and times[rows[0]] > times[rows[-1]]:
                    rows = rows[::-1]
                zone = self._files.zone if as_configured else zone
                times[rows] = self._localise(times[rows], rows, zone)
            self._utc[order, as_configured] = times
        return self._utc[order, as_configured]

    def only_order(self) -> DateOrder:
        """The order of the dates, where no daylight can help to choose. Raises InputError."""
        return self.orders[0] if len(self.orders) == 1 else self.customary_order()

    def customary_order(self) -> DateOrder:
        """The customary order: day first for dates with dots or a month's name.

        Raises for others.
        """
        is_customary = re.fullmatch(r"\d+\. ?\d+\. ?\d+\.?|.*[^\W\d]{3}.*", self._dates[0])
        if is_customary and "day_first" in self.orders:
            return "day_first"
        days = np.array([self._days[order] for order in self.orders])
        code = int(np.argmax(np.ptp(days, axis=0) > 0))
        spelled = " or ".join(f"{pd.Timestamp(day, unit='s'):%d %B %Y}" for day in days[:, code])
        line = self._lines[np.argmax(self._written.date == code)]
        raise DateOrderError(
            f"{self._table.path}, line {line}: {self._dates[code]!r} may be {spelled}; "
            f"set {option('date_order')} to {' or '.join(self.orders)}"
        )

    def _read_dates(self) -> dict[DateOrder, Array]:
        """The days of each order that reads the most dates, and reads them in its own way."""
        hinted = [order for order, hint in _HINTS.items() if re.search(hint, words(self._header))]
        orders = [self._files.date_order] if self._files.date_order else hinted[:1]
        readings: dict[DateOrder, Array] = {}
        for order in orders or get_args(DateOrder):
            days = np.array([parse_date(text, order) for text in self._dates], float)
            if not any(np.array_equal(days, known, equal_nan=True) for known in readings.values()):
                readings[order] = days
        most = max(np.isfinite(days).sum() for days in readings.values())
        readings = {o: days for o, days in readings.items() if np.isfinite(days).sum() == most}
        order, days = next(iter(readings.items()))
        if (rows := np.flatnonzero(np.isnan(days)[self._written.date])).size:
            cause = (
                f"cannot read the date {self._dates[self._written.date[rows[0]]]!r} as {order}; "
                f"see {option('date_order')}"
            )
            self._table.tolerate(
                Faults().add(self._lines[rows[0]], cause, len(rows)), len(self._lines)
            )
        return readings

    def _likely_orders(self) -> list[DateOrder]:
        horizon = max(datetime.now(UTC), _EARLIEST_PRESENT).timestamp() + _YEAR_S
        orders = [order for order, days in self._days.items() if np.nanmedian(days) < horizon]
        if not orders:
            cause = f"the date {self._dates[0]!r} is over a year ahead; check the logger's clock, "
            raise self._table.error(None, f"{cause}{option('date_order')} and files.time_column")
        if len(orders) == 1:
            return orders
        # Prefer the order that gives consecutive days to one that gives one day in consecutive
        # years.
        spans = {o: np.nanmax(self._days[o]) - np.nanmin(self._days[o]) for o in orders}
        orders = [order for order in orders if spans[order] <= 100 * min(spans.values())]
        return [order for order in orders if _runs_through_midnight(self.local(order))] or orders

    def _check_that_times_advance(self, local: Array) -> None:
        """Raises if rows jump by 12 or 24 hours, so that a part of their time is missing."""
        steps = np.diff(local[:200_000])
        steps = -steps if np.sum(steps < 0) > steps.size / 2 else steps
        if steps.size < 4 or np.mean(steps >= 0) < 0.75:
            return
        step = np.nanmedian(steps)

        def jumps(seconds: float) -> Array:
            return np.flatnonzero(np.abs(steps - step - seconds) <= step / 2)

        if np.nanmax(self._written.clock) < 13 * 3600 and (noons := jumps(-DAY_S / 2)).size:
            cause = "the clock falls back by 12 hours, and nothing says AM or PM; write 13:00"
            raise self._table.error(self._lines[noons[0] + 1], cause)
        # One midnight under the day before is a logger's way to write 24:00, and rows that fall
        # back onto earlier ones are another series, or a day that was saved twice.
        back = jumps(-DAY_S)[:1]
        goes_on = back.size and np.any(np.abs(steps[back[0] + 1 : back[0] + 2] - step) <= step / 2)
        is_alone = goes_on and not np.any(
            np.abs(local[: back[0] + 1] - local[back[0] + 2]) < 1.5 * step
        )
        if is_alone and not np.any(np.abs(jumps(DAY_S) - back[0]) <= 1):
            cause = "the date does not change at the clock's midnight, so the two are in different "
            raise self._table.error(
                self._lines[back[0] + 1], f"{cause}zones; see {option('time_column')}"
            )

    def _zone(self, name: str, required: bool) -> tzinfo:
        """The zone in the cell, else in the header, else in the title, else in the options."""
        stated = name or zone_in_header(self._header) or zone_in_title(self._table.header.title)
        configured = self._files.zone
        seasons = [datetime(2020, month, 1, tzinfo=configured) for month in (1, 7)]
        loose = stated in _LOOSE_NAMES and (stated == "CST" or not name)
        is_midc = stated in self._table.names
        if loose and stated in {each.tzname() for each in seasons} and not is_midc:
            return configured
        if zone := named_zone(stated):
            return zone
        if "timezone" not in self._files.model_fields_set:
            cause = f"cannot read the zone {stated!r}" if stated else "the times carry no zone"
            cause += f"; set {option('timezone')}"
            if required or stated:
                raise self._table.error(None, f'{cause} to a name like Europe/Zurich or "+01:00"')
            log.warning(f"{self._table.path}: {cause} unless they are in UTC")
        if re.search(r"\b(standard time|lst)\b", words(self._header)):
            return timezone(min(each.replace(tzinfo=UTC) - each for each in seasons))
        return configured

    def _localise(self, local: Array, rows: Array, zone: tzinfo) -> Array:
        if (offset := zone.utcoffset(None)) is not None:
            return local - offset.total_seconds()
        first, second = np.empty_like(local), np.empty_like(local)
        # In pieces, since pandas makes several copies.
        for part in (slice(i, i + _ROWS_AT_ONCE) for i in range(0, len(local), _ROWS_AT_ONCE)):
            first[part], second[part] = self._both_passes(local[part], rows[part], zone)
        repeated = np.flatnonzero(first != second)
        for day in np.unique(local[repeated] // DAY_S):
            hour = repeated[local[repeated] // DAY_S == day]
            later = hour[self._second_pass(local[hour], rows[hour[0]], zone) :]
            first[later] = second[later]
        return np.asarray(first)

    def _both_passes(self, local: Array, rows: Array, zone: tzinfo) -> Array:
        naive = pd.DatetimeIndex(np.round(local * 1000).astype("int64").astype("datetime64[ms]"))
        summer, winter = (
            naive.tz_localize(zone, ambiguous=np.full(len(naive), dst), nonexistent="NaT")
            for dst in (True, False)
        )
        if summer.hasnans:
            row = summer.isna().argmax()
            cause = (
                f"{_spelled(local[row])!r} does not exist in {zone}; if the logger ignores summer "
                f'time, set {option("timezone")} to its offset, such as "+01:00"'
            )
            raise self._table.error(self._lines[rows[row]], cause)
        return np.sort([unix_seconds(summer), unix_seconds(winter)], axis=0)

    def _second_pass(self, local: Array, row: int, zone: tzinfo) -> int:
        """How many of the rows in the repeated autumn hour belong to its first pass."""
        steps_back = np.flatnonzero(np.diff(local) <= 0)
        if len(steps_back) == 1:
            return int(steps_back[0]) + 1
        if self._files.repeated_hour:
            return len(local) if self._files.repeated_hour == "first" else 0
        cause = (
            f"{_spelled(local[0])!r} comes twice in {zone}, as summer time ends; set "
            f"{option('repeated_hour')} to first or second, or files.timezone to a fixed "
            "offset if the logger ignores summer time"
        )
        raise self._table.error(self._lines[row], cause)


def _spelled(local: float) -> str:
    return f"{pd.Timestamp(local, unit='s'):%Y-%m-%d %H:%M}"


def _runs_through_midnight(local: Array) -> bool:
    """Whether rows go on at their usual pace from one date into the next."""
    times = np.unique(local[np.isfinite(local)])
    new_day = np.diff(times // DAY_S) > 0
    return bool(np.any(np.diff(times)[new_day] <= min(2 * usual_interval(times), DAY_S / 4)))
