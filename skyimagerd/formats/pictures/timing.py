"""When each picture was taken: by its name, its folders and its metadata."""

import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.metadata import metadata_of
from skyimagerd.formats.pictures.names import (
    formatted_time_in,
    possible_time_in,
    time_in,
    unix_time_in,
)
from skyimagerd.formats.pictures.series import PictureFile

_SAME_MOMENT = timedelta(minutes=10)
_ZONE_STEP = timedelta(minutes=30)
_VOTERS = 15


class CameraClock(NamedTuple):
    """The user's settings for pictures' times.

    `is_zone_told`: `zone` was set for pictures alone.
    """

    zone: tzinfo
    is_zone_told: bool = False
    time_format: str | None = None

    def named_time(self, name: str) -> datetime | None:
        *folders, file = name.split("/")
        formatted = self.time_format and formatted_time_in(name, self.time_format)
        return formatted or time_in(file.rpartition(".")[0], folders)

    def stated_time(self, name: str) -> datetime | None:
        """The time in the file's metadata. Raises InputError."""
        metadata = metadata_of(name)
        if metadata.time and metadata.is_utc_assumed and self.is_zone_told:
            return metadata.time.replace(tzinfo=None)
        return metadata.time


def time_pictures(names: Iterable[str], clock: CameraClock) -> tuple[list[PictureFile], list[str]]:
    """The pictures, and a message for each file that tells no time."""
    pictures, skipped, zone = [], [], clock.zone
    untimed = defaultdict(list)
    for name in names:
        try:
            time = clock.named_time(name) or clock.stated_time(name)
            if time := time or unix_time_in(Path(name).stem):
                pictures.append(PictureFile(_to_utc(time, zone, name), name))
            else:
                untimed[re.sub(r"\d+(?!.*/)", "", name)].append(name)
        except InputError as error:
            skipped.append(str(error))
    for alike in untimed.values():
        for name, time in zip(alike, _times_unless_counted(alike), strict=True):
            try:
                pictures.append(PictureFile(_to_utc(time, zone, name), name))
            except InputError as error:
                skipped.append(str(error))
    return pictures, skipped


def reconcile_with_metadata(
    pictures: list[PictureFile], clock: CameraClock
) -> tuple[list[PictureFile], str | None]:
    """Corrects times where names and metadata differ by whole hours. Also returns a message."""
    if clock.is_zone_told:
        return pictures, None
    zone = clock.zone
    voters = pictures[:: max(1, len(pictures) // _VOTERS)]
    found = [(picture, _lead(picture, clock)) for picture in voters]
    leads = [(picture, *lead) for picture, lead in found if lead and lead[0]]
    if not leads or len(leads) < len(voters) / 5:
        return pictures, _doubt_about_utc(voters[0], clock)
    picture, lead, has_zone = leads[len(leads) // 2]
    hours = f"{abs(lead.total_seconds()) / 3600:g} h {'after' if lead > timedelta() else 'before'}"
    told = f"{picture.name}: the time in its metadata is {hours} that in its name"
    advice = "set files.pictures_timezone to the zone of the names"
    if has_zone:
        usual = statistics.median_low(each[1] for each in leads)
        shifts = ((_lead(each, clock) or (usual,))[0] for each in pictures)
        moved = [
            PictureFile(each.time + s, each.name) for each, s in zip(pictures, shifts, strict=True)
        ]
        return sorted(moved), f"{told}, read in {zone}. The metadata's zone is used; or {advice}"
    local = picture.time.astimezone(zone)
    offset = local.utcoffset() or timedelta()
    offsets = offset, offset - (local.dst() or timedelta())
    if lead in offsets:
        moved = [
            PictureFile(_wall(each.time, zone).replace(tzinfo=UTC), each.name) for each in pictures
        ]
        return sorted(moved), f"{told}, so the names are taken to be in UTC; or {advice}"
    if -lead in offsets:
        return pictures, None  # The names are in local time and the metadata is in UTC.
    return pictures, f"{told}. The names are read in {zone}; if that is wrong, {advice}"


def _wall(time: datetime, zone: tzinfo) -> datetime:
    return time.astimezone(zone).replace(tzinfo=None)


def _doubt_about_utc(picture: PictureFile, clock: CameraClock) -> str | None:
    """A message if the FITS convention and `files.timezone` give a picture different times."""
    try:
        metadata = metadata_of(picture.name)
    except InputError:
        return None
    named = clock.named_time(picture.name)
    if not (metadata.time and metadata.is_utc_assumed) or (named and named.tzinfo):
        return None
    if named and abs(picture.time - metadata.time) > _SAME_MOMENT:
        told = f"is the time in its name, and both are read in {clock.zone}"
    elif not named and picture.time.astimezone(clock.zone).utcoffset():
        told = f"is read in UTC, as is usual in FITS, and not in {clock.zone}"
    else:
        return None
    return f"{picture.name}: DATE-OBS {told}; set files.pictures_timezone to the camera's zone"


def _lead(picture: PictureFile, clock: CameraClock) -> tuple[timedelta, bool] | None:
    """How far the metadata's time is ahead of the name's, and whether it states a zone."""
    named = clock.named_time(picture.name)
    try:
        metadata = metadata_of(picture.name) if named and not named.tzinfo else None
    except InputError:
        return None
    if not named or not metadata or not (stated := metadata.time):
        return None
    if metadata.is_utc_assumed and abs(stated.replace(tzinfo=None) - named) < _SAME_MOMENT:
        # Names and metadata agree, so both are in the user's zone and not in the format's usual
        # UTC.
        return None
    lead = stated - (picture.time if stated.tzinfo else named)
    zones = round(lead / _ZONE_STEP) * _ZONE_STEP
    is_a_zone = abs(lead - zones) <= timedelta(minutes=5) and abs(zones) <= timedelta(hours=14)
    return (zones, bool(stated.tzinfo)) if is_a_zone else None


def _times_unless_counted(names: Sequence[str]) -> list[datetime | None]:
    """The times in bare numbers, or None for each if the numbers are a counter.

    In a day's folder, 1430.jpg and img_143000.jpg are times unless the numbers count up.
    """
    times = [possible_time_in(Path(name).stem, name.split("/")[:-1]) for name in names]
    numbers = sorted(int("".join(re.findall(r"\d", Path(name).stem)) or 0) for name in names)
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    # As a number, a time of day jumps by 41 at each full hour, as from 0959 to 1000.
    leaps = any(step == 41 for step in steps)
    is_clock = all(times) and len(steps) > 1 and (leaps or statistics.median(steps) > 1)
    return times if is_clock else [None] * len(names)


def _to_utc(time: datetime | None, zone: tzinfo, name: str) -> datetime:
    if time is None:
        raise InputError(
            f"{name}: no time in its name or metadata; name it year first, like "
            "20200812_143000.jpg, or give its spelling in files.time_format"
        )
    if time.tzinfo:
        return time.astimezone(UTC)
    first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first == second:
        return first
    advice = (
        'if the camera keeps one offset all year, set files.pictures_timezone to it, like "+01:00"'
    )
    if first > second:
        raise InputError(f"{name}: clocks in {zone} skipped {time}; {advice}")
    # The time falls in the hour that autumn repeats. The metadata or the file's time may settle it.
    stated = metadata_of(name).time
    written = datetime.fromtimestamp(Path(name).stat().st_mtime, UTC)
    hint = stated if stated and stated.tzinfo else written
    for candidate in (first, second):
        if abs(candidate - hint) <= _SAME_MOMENT:
            return candidate
    raise InputError(f"{name}: clocks in {zone} showed {time} twice; {advice}")
