"""Sorts a folder's files into series by their names: those that differ only in time are one."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skyimagerd.formats.pictures.names import exposure_in, without_time_and_exposure
from skyimagerd.physics.arrays import Array

_MAX_TAGS = 16
_MAX_SERIES = 100
_NUMBER = re.compile(r"\d+")


class PictureFile(NamedTuple):
    """An image file's name, and the time at which it was taken."""

    time: datetime
    name: str


@dataclass(frozen=True, eq=False)
class PictureSeries:
    """Files whose names differ only in their time.

    `pattern` is a glob for its files, which are in time order.

    `family` is the same for series whose names differ in numbers alone, and `tags` are those.
    """

    pattern: str
    family: str
    tags: tuple[str, ...]
    pictures: list[PictureFile]

    @cached_property
    def seconds(self) -> Array:
        return np.array([picture.time.timestamp() for picture in self.pictures])

    def nearest(self, second: float) -> PictureFile:
        """The picture nearest to a Unix time. Of a bracket, that is the longest frame."""
        rows = np.flatnonzero(self.seconds == self.seconds[np.abs(self.seconds - second).argmin()])
        return max(
            (self.pictures[row] for row in rows), key=lambda p: exposure_in(Path(p.name).stem) or 0
        )


def sort_into_series(pictures: Iterable[PictureFile], root: str) -> list[PictureSeries]:
    families = defaultdict(list)
    for picture in sorted(pictures):
        families[_NUMBER.sub("\0", _rest(picture, root))].append(picture)
    if len(families) > _MAX_SERIES:
        # Names with a random part cannot be grouped by pattern.
        return _by_folder_and_suffix(families)
    found = [each for family in families.items() for each in _split_by_tags(*family, root)]
    return sorted(found, key=lambda series: series.pattern)


def _rest(picture: PictureFile, root: str) -> str:
    folder, slash, name = picture.name.removeprefix(root).lstrip("/").rpartition("/")
    return folder + slash + without_time_and_exposure(name)


def _split_by_tags(family: str, pictures: list[PictureFile], root: str) -> list[PictureSeries]:
    """Splits a series by numbers that alternate, such as _11 and _12, but not by counters."""
    if "\0" not in family:
        return [PictureSeries(_glob(family), family, (), pictures)]
    step = max(1, len(pictures) // 2000)
    # The sample is runs of consecutive pictures, taken from all through the series.
    runs = [pictures[start : start + 100] for start in range(0, len(pictures), 100 * step)]
    sample = [picture for run in runs for picture in run]
    slots = zip(*(_NUMBER.findall(_rest(picture, root)) for picture in sample), strict=True)
    last = family.count("\0") - 1
    is_tag = [_is_tag(values, sample, i == last) for i, values in enumerate(slots)]
    if not any(is_tag):
        return [PictureSeries(_glob(family), family, (), pictures)]
    groups = defaultdict(list)
    for picture in pictures:
        numbers = zip(_NUMBER.findall(_rest(picture, root)), is_tag, strict=True)
        groups[tuple(number if tag else "" for number, tag in numbers)].append(picture)
    return [
        PictureSeries(_glob(family, numbers), family, tuple(filter(None, numbers)), group)
        for numbers, group in groups.items()
    ]


def _is_tag(values: Sequence[str], pictures: Sequence[PictureFile], is_last: bool) -> bool:
    distinct = len(set(values))
    if not 1 < distinct <= _MAX_TAGS:
        return False
    gaps = [
        (later.time - earlier.time).total_seconds()
        for (earlier, one), (later, other) in pairwise(zip(pictures, values, strict=True))
        if one != other
    ]
    takes_turns = len(gaps) >= max(2 * distinct - 1, 0.3 * len(values))
    is_one_bracket = is_last and distinct == len(values) and max(gaps) <= 12
    return takes_turns or min(gaps) == 0 or is_one_bracket


def _by_folder_and_suffix(families: dict[str, list[PictureFile]]) -> list[PictureSeries]:
    groups: dict[str, list[PictureFile]] = defaultdict(list)
    folders = {family.rpartition("/")[0] for family in families}
    for family, pictures in families.items():
        folder = "".join(family.rpartition("/")[:2]) if len(folders) <= _MAX_SERIES else ""
        groups[f"{folder}\0.{family.rpartition('.')[2]}"] += pictures
    return [PictureSeries(_glob(key), key, (), sorted(groups[key])) for key in sorted(groups)]


def _glob(family: str, numbers: Sequence[str] = ()) -> str:
    """The glob that matches a family of names.

    In a family, \\0 stands for a number and \\1 for a time or an exposure.
    """
    rest = iter(numbers)
    filled = re.sub("\0", lambda _: next(rest, "") or "\1", glob.escape(family))
    return re.sub("\1([-_.]?\1)*", "*", filled)
