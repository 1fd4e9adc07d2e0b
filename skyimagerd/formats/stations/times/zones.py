"""The time zone that a table states in a column, in its header or in its title."""

import re

from skyimagerd.formats.stations.times.spelling import ZONE_HOURS, named_zone

_OFFSET = r"[-+−] ?\d[\d:.,]*(?<!\D)(?: ?h(?:ours?|rs?|\d\d)?(?![a-z]))?"
_ZONE = (
    rf"(?:UTC|GMT)(?: ?{_OFFSET}|(?![a-z]))|[-+]\d\d:\d\d|(?<![a-z])(?:"
    r"(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic|Indian|US|Etc)/[\w/+-]+|"
    rf"(?:{'|'.join(ZONE_HOURS)})(?![a-z]))"
)
_IN_TITLE = re.compile(
    r"(?<!local )(?:time.?zone|zeitzone|utc.?offset\w*|time reference|"
    r"(?:times?|timestamps?|zeiten|zeitangaben?)(?: are| given| sind)* in|all times(?: are)?)"
    rf"[^\w\n+−-]*?(?:[a-z ]{{0,30}}\()?({_ZONE}|[-+−]?\d[\d:.]*(?![\w/]))",
    re.IGNORECASE,
)


def zone_in_header(label: str) -> str:
    """The zone that a column's label states, as in "time_utc", or an empty string."""
    match = re.search(_ZONE, re.sub(r"(?<=[a-z]{2})(?=[A-Z]{3})", " ", label), re.IGNORECASE)
    return "" if not match else match[0] if "/" in match[0] else match[0].upper()


def zone_in_title(title: str) -> str:
    if match := _IN_TITLE.search(title):
        return zone_in_cell(match[1])
    # That archive, which publishes BSRN's data, keeps all its times in UTC and does not say so.
    return "UTC" if "PANGAEA" in title else ""


def zone_in_cell(cell: str) -> str:
    """The zone in a cell.

    A bare number is in hours or, if too large for that, minutes or seconds.
    """
    cell = cell.strip()
    signed = f"+{cell}" if cell[:1].isdigit() else cell
    if re.fullmatch(r"[-+][1-9]\d{1,4}", signed) and (size := abs(int(signed))) > 14:
        minutes = size // 60 if size % 900 == 0 and size >= 1800 else size
        if minutes % 30 == 0 or not named_zone(signed):
            return f"{signed[0]}{minutes // 60:02}:{minutes % 60:02}"
    return signed
