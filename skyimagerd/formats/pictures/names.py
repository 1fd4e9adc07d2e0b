"""The time and the exposure that an image's name spells."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from itertools import accumulate

_EXPOSURE = re.compile(r"(?<![\d.])(\d{1,9}(?:\.\d+)?)(us|µs|μs|ms)(?![a-z])", re.IGNORECASE)

# Year first, then ever smaller units. A look-ahead, so that a serial number that only looks
# like the start of a time cannot hide the time that follows it.
_TIME = re.compile(
    r"""(?<!\d)(?=
    (?P<year>(?:19|20)\d\d) (?P<dash>[-_./ ]?) (?P<month>\d\d) (?P=dash) (?P<day>\d\d)
    (?P<joint>[-_./ T]{0,3}|[ _]at[ _])
    (?P<hour>\d\d) (?P<colon>[-_.:/ h]?) (?P<minute>\d\d)
    (?: (?:(?P=colon)|m|(?<=/\d\d)[-_.]) (?P<second>\d\d) (?:s|[.,]\d{1,9}|\d{3}|\d{6})? )?
    (?!\d)
    (?: [ _]?(?P<half>[AP]M)(?![a-z]) )?
    (?P<rest>.*)
    )""",
    re.VERBOSE | re.IGNORECASE,
)
_ZONE = re.compile(
    r"(?P<utc>Z(?![a-z])|(?-i:Z)|[-_ ]?(?:UTC|GMT))?"
    r"(?:(?P<sign>[-+])(?P<hours>0?\d|1[0-4])(?:[-_:]?(?P<minutes>00|30|45))?(?!\d))?",
    re.IGNORECASE,
)
_YEAR = re.compile(r"(?<!\d)(?:19[789]|20[0-4])\d(?:[-_. ]?\d\d)*(?!\d)")
_CLOCK = re.compile(r"(?<![\d])(?:\d\d)+(?:\d(?<=\d{9}))?(?:[-_.:hm](?:\d\d)+)*(?!\d)")
_UNIX_TIME = re.compile(r"(?<![\da-z])(1\d{9})(?:\d{3}){0,3}(?![\da-z])", re.IGNORECASE)
# What each directive of `files.time_format` may match in a name; any other is one or two digits.
_DIRECTIVES = {
    **dict.fromkeys("aAbBp", r"[^\W\d_]+"),
    **{"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{1,3}", "f": r"\d{1,6}", "%": "%"},
    "z": r"(?:Z|[-+]\d\d:?\d\d)",
}


def frame_stem(time: datetime, exposure_us: float | None) -> str:
    """How we spell a frame's name ourselves: 20160623T090000Z_3000us."""
    stamp = f"{time.astimezone(UTC):%Y%m%dT%H%M%SZ}"
    if exposure_us is None:
        return stamp
    return f"{stamp}_{f'{exposure_us:.6f}'.rstrip('0').rstrip('.')}us"


def exposure_in(stem: str) -> float | None:
    """The exposure in µs."""
    match = _EXPOSURE.search(stem)
    if match is None:
        return None
    return float(match[1]) * (1000 if match[2].lower() == "ms" else 1) or None


def time_in(stem: str, folders: Sequence[str] = ()) -> datetime | None:
    """The time to the second, naive unless the name gives its zone.

    The date may stand in the folders above the file, as in 2020/08/12/143000.jpg.
    """
    stem = _EXPOSURE.sub("", stem)
    if time := _first_time(stem):
        return time
    is_plain = stem[:1].isdigit() and not re.match(r"\d{4}(?!\d|[-_]\d{6})", stem)
    return possible_time_in(stem, folders) if is_plain else None


def formatted_time_in(path: str, time_format: str) -> datetime | None:
    """The last time in a file's path that is spelled in this strptime format."""
    pattern = "".join(
        _DIRECTIVES.get(part[1], r"\d\d?") if part[0] == "%" else re.escape(part)
        for part in re.findall("%.|.", time_format)
    )
    for text in reversed(re.findall(rf"(?<!\d)(?=({pattern})(?!\d))", path)):
        with suppress(ValueError):
            time = datetime.strptime(text, time_format)  # noqa: DTZ007 - the caller adds the zone
            return time.replace(microsecond=0)
    return None


def possible_time_in(stem: str, folders: Sequence[str]) -> datetime | None:
    """The time whose digits are spread over folders and name, though some may be a counter."""
    folders = folders[-8:]
    years = [i for i, folder in enumerate(folders) if _YEAR.search(folder)]
    clock = _CLOCK.search(stem)
    if not years or not clock:
        return None
    first = _YEAR.search(folders[years[-1]])
    assert first
    # Folders such as 001, jpg and day may stand between those of the time.
    parts = [first[0], *(f for f in folders[years[-1] + 1 :] if re.fullmatch(r"(\d\d[-_.]?)+", f))]
    parts = [re.sub(r"\D", "", part) for part in parts]
    # A folder that spells a whole time holds a series, and the name counts within it.
    if len(parts[0]) >= 12:
        return None
    above, groups = "".join(parts), re.findall(r"\d+", clock[0])
    own = list(accumulate(groups))
    # The name may repeat the hour of its folder.
    choices = [above + digits for digits in own if len(above + digits) == 14]
    whole_clock = [
        above[:8] + digits[:6] for digits in own if len(digits) in (6, 9) and len(above) >= 8
    ]
    minutes = [above + digits for digits in own[-1:] if len(above + digits) == 12]
    for digits in (*whole_clock, *choices, *minutes):
        if time := _first_time(digits + stem[clock.end() :]):
            return time
    return None


def without_time_and_exposure(name: str) -> str:
    """The name with the character \1 in place of its time and of its exposure."""
    name = _EXPOSURE.sub("\1", name)
    match = _TIME.search(name)
    return name if not match else f"{name[: match.start()]}\1{match['rest']}"


def unix_time_in(stem: str) -> datetime | None:
    """The time of a name like 1597242600.jpg, in seconds or their thousandths."""
    match = _UNIX_TIME.search(stem)
    return datetime.fromtimestamp(int(match[1]), UTC) if match else None


def zone_in(text: str) -> timezone | None:
    """The zone that `text` begins with: Z, UTC, GMT+1, +0200, -07:00."""
    match = _ZONE.match(text)
    if match is None or not match["sign"]:
        return UTC if match and match["utc"] else None
    offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return timezone(-offset if match["sign"] == "-" else offset)


def _first_time(text: str) -> datetime | None:
    for match in _TIME.finditer(text):
        year, month, day, hour, minute, second = (
            int(match[unit] or 0) for unit in ("year", "month", "day", "hour", "minute", "second")
        )
        if match["half"] and hour <= 12:
            hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
        try:
            return datetime(year, month, day, hour, minute, second, tzinfo=_zone_after(match))
        except ValueError:
            continue
    return None


def _zone_after(match: re.Match[str]) -> timezone | None:
    """The zone that follows a time in a name, if any.

    A bare sign and digits may be a counter (…-0100) or an exposure step (…+1) instead.
    """
    rest = match["rest"]
    if re.match(r"[-_ ]?(UTC|GMT)", rest, re.IGNORECASE):
        return zone_in(rest)
    signs = "-+" if match["joint"].upper() == "T" else "+"
    is_offset = re.match(rf"[{signs}]\d\d[-_:]?\d\d|\+\d\d(?![\dEe])", rest)
    return zone_in(rest if is_offset else re.split("[-+]", rest)[0])
