"""The `files` section: settings for picture files and station files."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator

from skyimagerd.records.base import Model

DateOrder = Literal["day_first", "month_first", "year_first"]
Stamp = Literal["instant", "start", "middle", "end"]

_OFFSET = re.compile(
    r"(?:UTC|GMT)? ?([+-]) ?(\d{1,2})(?:[:h]?([0-5]\d)(?::00)?|[.,](00?|50?|75|30|45))?"
    r" ?(?:h|hrs?|hours?)?",
    re.IGNORECASE,
)
_DECIMAL_MINUTES = {"5": "30", "50": "30", "75": "45"}


def parse_zone(name: str) -> tzinfo:
    """The zone with an IANA name, or with an offset east of Greenwich such as "+01:00"."""
    name = name.strip().replace("−", "-")
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (match := _OFFSET.fullmatch(name)) and int(match[2]) <= 14:
        minutes = match[3] or _DECIMAL_MINUTES.get(match[4], match[4]) or 0
        offset = timedelta(hours=int(match[2]), minutes=int(minutes))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(available_timezones())
        near = [zone for zone in known if f"/{zone}".lower().endswith(f"/{name}".lower())]
        near = near or get_close_matches(name, known, n=1, cutoff=0.8)
        advice = f"did you mean {near[0]}?" if near else 'write it like Europe/Zurich or "+01:00"'
        raise ValueError(f"{name[:60]!r} is not a time zone; {advice}") from None


def _is_a_zone(name: str) -> str:
    parse_zone(name)
    return name


def _is_a_time_format(text: str) -> str:
    """Accepts a strptime format only if it holds the year, the day and the hour."""
    example = datetime(2024, 6, 21, 13, tzinfo=UTC)
    with suppress(ValueError, re.error):
        is_plain = re.fullmatch(r"(?:%[aAbBdfHIjmMpSyYz%]|[^%]){1,60}", text)
        if is_plain and datetime.strptime(f"{example:{text}}", text).replace(tzinfo=UTC) == example:
            return text
    raise ValueError(
        'give the year, the day and the hour as strptime does, such as "%d.%m.%Y %H:%M:%S"'
    )


ZoneName = Annotated[str, AfterValidator(_is_a_zone)]


class FilesConfig(Model):
    """Settings for reading files. Apart from `timezone`, only ambiguous files need them."""

    timezone: ZoneName = "UTC"
    date_order: DateOrder | None = None
    time_format: Annotated[str, AfterValidator(_is_a_time_format)] | None = None
    repeated_hour: Literal["first", "second"] | None = None
    stamp: Stamp | None = None
    decimal: Literal["point", "comma"] | None = None
    time_column: str | None = None
    ghi_column: str | None = None
    dni_column: str | None = None
    dhi_column: str | None = None
    unit: str | None = None
    missing_values: tuple[str, ...] = ()
    pictures: str | None = None
    pictures_timezone: ZoneName | None = None

    @property
    def zone(self) -> tzinfo:
        return parse_zone(self.timezone)

    @property
    def pictures_zone(self) -> tzinfo:
        return parse_zone(self.pictures_timezone or self.timezone)
