"""Finds the columns that tell the time."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import structlog

from skyimagerd.config.files import FilesConfig
from skyimagerd.formats.stations.header import words
from skyimagerd.formats.stations.messages import NoStationFileError, option
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.formatted import formatted_columns
from skyimagerd.formats.stations.times.spelling import (
    DAY_S,
    ZONE_HOURS,
    is_date,
    named_zone,
    parse_clock,
    split_stamp,
)
from skyimagerd.formats.stations.times.zones import zone_in_cell, zone_in_header

# The column of each role: "stamp", "count" (Unix time or serial days), "date", "clock", "half"
# (AM or PM), "zone", "utc clock" (beside a local one), "formatted 0" and so on (which
# `files.time_format` reads), and the keys of _PARTS.
Roles = dict[str, int]

_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|annee|ano|anno",
    "month": "month|mon|mo|monat|mois|mes|mese",
    "day_of_year": "doy|jday|day of year|julian day|yday",
    "day": "day|dd|dy|tag|jour|dia|giorno",
    "hour": "hour|hr|hh|hh24|stunde|heure|hora|ora",
    "minute": "minute|min|mi|mn|minuto",
    "second": "second|sec|ss|sekunde",
}
_RANGES = {"month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}
_DATE_NAME = re.compile(r"dat[eua]|fecha|yymmdd|ddmmyy|\b(day|tag|jour)\b")
_TIME_NAME = re.compile(
    rf"time|stamp|epoch|unix|zeit|hhmm|heure|hora|^(ts|t|utc|{'|'.join(ZONE_HOURS).lower()})$"
)
_ZONE_NAME = re.compile(r"(time ?)?zone|tz|zeitzone|(utc|gmt|tz|time ?zone) ?offset( \w+)?")
_SOLAR_TIME = re.compile(r"\b((true|apparent|local) solar|solar time|tst|woz)\b")
_HALF = re.compile(r"[ap]\.? ?m\.?|[ap]", re.IGNORECASE)
_COUNT = re.compile(r"([2-7]\d{4}|[6-9]\d{8}|1[0-8]\d{8}(\d{3}){0,3})([.,]\d+)?")
_LOCAL = re.compile(r"\b(local\w*|lokal\w*|lst|lt|ortszeit)\b")
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")

log = structlog.get_logger()


def date_in_name(table: Table) -> str | None:
    """The one date in the file's name. A logger's daily file may have it nowhere else."""
    dates = {"-".join(parts) for parts in _DATE_IN_NAME.findall(Path(table.path).name)}
    return dates.pop() if len(dates) == 1 and all(map(is_date, dates)) else None


def find_time_columns(table: Table, files: FilesConfig) -> Roles:
    given = table.column_named(files.time_column, "time_column") if files.time_column else None
    if files.time_format:
        if columns := formatted_columns(table, files.time_format, given):
            return {f"formatted {place}": column for place, column in enumerate(columns)}
        log.warning(f"{table.path}: files.time_format fits no column, so it is not used here")
    kinds = {i: _role(table, i, i == given) for i in range(len(table.names))}
    roles: Roles = {}
    for column in sorted(filter(kinds.get, kinds), key=lambda i: _rank(table, i, given)):
        roles.setdefault(kinds[column], column)
    roles |= _clock_of_the_date(table, roles, kinds)
    choices = [_with_the_rest(table, each, roles) for each in _choices(table, roles)]
    choices = [each for each in choices if given is None or given in each.values()]
    if not choices:
        raise _no_time(table, roles, given)
    is_utc = files.zone.utcoffset(None) == timedelta()
    if (
        "unknown zone" in roles
        and is_utc
        and re.fullmatch("[A-Z]{2,4}T", zone := table.sample(roles["unknown zone"])[0])
    ):
        raise table.error(None, f"cannot tell which zone {zone!r} is; set {option('timezone')}")
    # The time of an export or of a query is the same in every row.
    best = max(choices, key=lambda each: _distinct(table, each) > 1)
    if {"date", "clock"} <= best.keys():
        day, clock = (_zone_of_column(table, best[role]) for role in ("date", "clock"))
        if day and clock and day != clock and "UTC" in (day, clock):
            cause = f"columns {table.listed([best['date'], best['clock']])} are in different zones"
            raise table.error(None, f"{cause}, so rows may be a day out; give both in one zone")
    if _SOLAR_TIME.search(words(" ".join(table.labels[i] for i in best.values()))):
        cause = f"the times are solar time; give a clock's time in {option('time_column')}"
        raise table.error(None, cause)
    return best


def _zone_of_column(table: Table, column: int) -> str:
    label = table.labels[column]
    return zone_in_header(label) or ("local" if _LOCAL.search(words(label)) else "")


def _clock_of_the_date(table: Table, roles: Roles, kinds: dict[int, str]) -> Roles:
    """Chooses between a time of day in UTC and the same time in another zone, to go with the date.

    That is the one in the date's own zone, or else the nearer. The one in UTC still gives the zone.
    """
    day, utc = roles.get("date", roles.get("day", roles.get("day_of_year"))), roles.get("clock")
    if day is None or utc is None or _zone_of_column(table, utc) != "UTC":
        return {}

    def is_the_same_time(column: int) -> bool:
        pairs = ((parse_clock(row[column]), parse_clock(row[utc])) for row in table.header.sample)
        offsets = {(one[0] - other[0]) % DAY_S for one, other in pairs if one and other}
        return 0 < len(offsets) <= 2 and not any(offset % 900 for offset in offsets)

    clocks = [i for i, kind in kinds.items() if kind == "clock" and is_the_same_time(i)]
    zone = _zone_of_column(table, day)

    def distance(column: int) -> tuple[bool, float]:
        is_other_zone = bool(zone) and (_zone_of_column(table, column) == "UTC") != (zone == "UTC")
        return is_other_zone, abs(column - day - 0.4)

    own = min(clocks, key=distance, default=utc)
    return {} if own == utc else {"clock": own, "utc clock": utc}


def _no_time(table: Table, roles: Roles, given: int | None) -> Exception:
    has_day = bool(roles.keys() & {"date", "year"})
    lacking = "time of day" if has_day else "date" if "clock" in roles else "date and time"
    columns = range(len(table.names)) if given is None else [given]
    return NoStationFileError(
        f"{table.path}: found no {lacking} in {table.listed(columns)}; "
        f"name its column in {option('time_column')}, and give an unusual spelling in "
        f"{option('time_format')}"
    )


def _rank(table: Table, column: int, given: int | None) -> tuple[object, ...]:
    """Ranks a time column. One in UTC or with offsets is preferred, since it needs no setting."""
    cells, label = table.sample(column), words(table.labels[column])
    clock = parse_clock(split_stamp(cells[0])[1])
    has_zone = bool(clock and clock[1]) or zone_in_header(table.labels[column]) == "UTC"
    is_named = bool(_TIME_NAME.search(label) or _DATE_NAME.search(label)) or column == 0
    stands_still = clock is not None and len(set(cells)) < len(cells) / 100 + 1
    near = 0 if given is None else 2 * abs(column - given) + (column > given)
    return near, stands_still, bool(_SOLAR_TIME.search(label)), not is_named, not has_zone, column


def _choices(table: Table, roles: Roles) -> list[Roles]:
    """The ways to put a time together, the most trustworthy first."""
    day = _complete(roles, "date", "year month day", "year day_of_year")
    day = day or _by_position(table, roles)
    clock = _complete(roles, "clock", "hour minute second", "hour minute", "hour")
    if "clock" in clock and ":" not in table.sample(clock["clock"])[0]:
        clock = _complete(roles, "hour minute second", "hour minute") or clock
        if words(table.names[roles["clock"]]) == "t" and "hour" in roles:
            clock = _complete(roles, "hour minute", "hour")
    if "hour" in day:
        clock = {"hour": day.pop("hour")}
    if day and not clock and (after := max(day.values()) + 1) < len(table.names):
        cells = table.sample(after)
        if not table.names[after] and cells and all(re.fullmatch(r"\d{4}", c) for c in cells):
            clock = {"clock": after}
    if "clock" in clock and "utc clock" in roles:
        clock["utc clock"] = roles["utc clock"]
    choices = [day | clock] if day and clock else []
    if "stamp" in roles:
        clocks = {split_stamp(cell)[1].strip("0:.") for cell in table.sample(roles["stamp"])}
        only_midnights = clock and clocks <= {"", "12:00:00 AM", "12:00 AM"}
        stamp = {"date": roles["stamp"]} | clock if only_midnights else {"stamp": roles["stamp"]}
        choices.insert(0, stamp)
    if "count" in roles:
        is_named = _TIME_NAME.search(words(table.names[roles["count"]]))
        is_unix = len(re.split("[.,]", table.sample(roles["count"])[0])[0]) > 5
        choices.insert(0 if is_named and is_unix else len(choices), {"count": roles["count"]})
    is_dateless = not roles.keys() & {"date", "year", "month", "day", "day_of_year"}
    return choices or ([clock] if "clock" in clock and is_dateless and date_in_name(table) else [])


def _complete(roles: Roles, *choices: str) -> Roles:
    complete = (choice.split() for choice in choices if set(choice.split()) <= set(roles))
    return {role: roles[role] for role in next(complete, [])}


def _by_position(table: Table, roles: Roles) -> Roles:
    """A year followed by a month, a day and an hour, whatever their names."""
    parts = ("month", "day", "hour")
    for year in range(min(len(table.names) - 4, 8)):
        following = dict(zip(parts, range(year + 1, year + 4), strict=True))
        is_named_otherwise = any(roles.get(part, i) != i for part, i in following.items())
        fits = (_within(table.sample(i), *_RANGES[part]) for part, i in following.items())
        if _within(table.sample(year), 1970, 2100) and not is_named_otherwise and all(fits):
            return {"year": year} | following
    return {}


def _with_the_rest(table: Table, choice: Roles, roles: Roles) -> Roles:
    """Adds the parts of the time that stand in columns of their own."""
    choice = dict(choice)
    for part in ("minute", "second"):
        column = roles.get(part, max(choice.values()) + 1)
        if part in choice or column in choice.values() or column >= len(table.names):
            continue
        # "Min" may be a minimum: it is the minute only if the times repeat without it.
        is_next = part in roles or {"minute": "hour", "second": "minute"}[part] in choice
        if is_next and _within(table.sample(column), *_RANGES[part]):
            finer = choice | {part: column}
            step = {int(float(cell)) for cell in table.sample(column)}
            if _distinct(table, finer) > 1.5 * _distinct(table, choice) and max(step) > 9:
                choice = finer
    if "half" in roles and "count" not in choice:
        choice["half"] = roles["half"]
    labels = " ".join(table.labels[i] for i in choice.values())
    if "zone" in roles and not zone_in_header(labels):
        choice["zone"] = roles["zone"]
    return choice


def _distinct(table: Table, roles: Roles) -> int:
    return len({tuple(row[i] for i in roles.values()) for row in table.header.sample})


def _within(cells: Sequence[str], low: int, high: int) -> bool:
    whole = (re.fullmatch(r"([0-9]{1,4})(\.0)?", cell) for cell in set(cells))
    return bool(cells) and all(match and low <= int(match[1]) <= high for match in whole)


def _role(table: Table, column: int, given: bool) -> str:
    """What the column may be, or an empty string."""
    every = table.sample(column)
    cells = every[:: len(every) // 20 + 1]
    if not cells:
        return ""
    name = words(re.sub(r"[(\[].*", "", table.names[column]))
    names_date = bool(_DATE_NAME.search(name))
    named = given or names_date or bool(_TIME_NAME.search(name))

    def mostly(test: Callable[[str], object]) -> bool:
        return sum(map(bool, map(test, cells))) > len(cells) / 2

    if mostly(_COUNT.fullmatch) and (role := _role_of_count(every, named, names_date, column)):
        return role
    if mostly(lambda cell: is_date(split_stamp(cell)[0])):
        if any(parse_clock(split_stamp(cell)[1]) for cell in cells):
            return "stamp"
        if names_date or not mostly(re.compile(r"\d{6}").fullmatch):
            return "date"
    if mostly(_HALF.fullmatch) and (len(cells[0]) > 1 or _follows_clock(table, column)):
        return "half"
    is_offset = re.fullmatch(r"[-+]\d\d:?\d\d|[A-Z]{3,4}|\w+/\w+", cells[0]) and named_zone(
        cells[0]
    )
    if _ZONE_NAME.fullmatch(name) or (is_offset and _follows_clock(table, column)):
        return "zone" if named_zone(zone_in_cell(cells[0])) else "unknown zone"
    parts = (p for p, names in _PARTS.items() if re.fullmatch(f"({names})s?( utc| lst)?", name))
    part = next(parts, "")
    if mostly(lambda cell: ":" in cell and parse_clock(split_stamp(cell)[1])):
        return "clock"
    if name == "mm":
        after_hour = column and re.fullmatch(_PARTS["hour"], words(table.names[column - 1]))
        return "minute" if after_hour else "month"
    is_number = re.fullmatch(r"\d{1,6}([.,]\d+([eE]-\d+)?)?|\d\d?[.h]\d\d(\.\d\d)?", cells[0])
    is_duration = re.search(r"\b(sun\w*|run|up|elapsed|integration|response)\b|uptime", name)
    names_time = given or _TIME_NAME.search(name)
    return part or (
        "clock" if names_time and is_number and not is_duration and _runs(every) else ""
    )


def _runs(cells: list[str]) -> bool:
    """Whether the values advance in even steps, as a clock's do and a temperature's do not."""
    numbers = [int(re.sub(r"\D", "", cell)[:12] or 0) for cell in cells]
    steps = [later - earlier for earlier, later in pairwise(numbers) if later != earlier]
    rising = sum(step > 0 for step in steps)
    is_whole = all(map(str.isdecimal, cells))
    return len(cells) < 12 or not is_whole or max(rising, len(steps) - rising) > 0.8 * len(steps)


def _role_of_count(cells: list[str], named: bool, names_date: bool, column: int) -> str:
    """Whether a column of numbers is a time.

    A station's or a record's number looks much like a Unix time or a spreadsheet's day.
    """
    if all(re.fullmatch(r"\d{5}([.,]0*)?", cell) for cell in cells):
        return "date" if names_date else ""
    return "count" if named or (column == 0 and len(set(cells)) > 1) else ""


def _follows_clock(table: Table, column: int) -> bool:
    before = (table.sample(i)[:1] for i in range(max(column - 2, 0), column))
    return any(re.search(r"\d:\d\d", "".join(cells)) for cells in before)
