"""Which files of a folder make up each capture."""

import fnmatch
import os
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple

import structlog

from skyimagerd.config.files import FilesConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.brackets import MAX_GAP_S, group_frames
from skyimagerd.formats.pictures.choosing import SkyChoice, choose_sky, look_at_each, shows_daylight
from skyimagerd.formats.pictures.looks import Look
from skyimagerd.formats.pictures.metadata import metadata_of
from skyimagerd.formats.pictures.names import exposure_in
from skyimagerd.formats.pictures.series import PictureFile, PictureSeries, sort_into_series
from skyimagerd.formats.pictures.timing import CameraClock, reconcile_with_metadata, time_pictures

_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".fit", ".fits", ".fts")
# Hidden and temporary files, and the thumbnails and waste bins of file servers.
_HIDDEN_PREFIXES = (".", "@", "#", "~", "$", "__MACOSX")
_LAYOUT_VOTERS = 15
_SERIES_NAMED = 6

log = structlog.get_logger()


class CaptureShape(NamedTuple):
    """A capture's number of files, and the width and height of its longest exposure."""

    files: int
    size: tuple[int, int]


@dataclass(frozen=True, slots=True)
class CaptureFiles:
    """The files of one capture. `usual` is the layout of most captures beside it.

    `exposures_us` has the exposure that a bare number in each name gives, or is empty.
    """

    time: datetime
    names: tuple[str, ...]
    usual: CaptureShape | None = None
    exposures_us: tuple[float | None, ...] = ()

    @property
    def paths(self) -> tuple[Path, ...]:
        # Kept as strings: a Path takes several times the memory, and archives hold millions.
        return tuple(map(Path, self.names))


class FoundCaptures(NamedTuple):
    """The captures in a folder.

    `captures` are in time order; `skipped` has one message for each file left out.
    """

    captures: list[CaptureFiles]
    skipped: list[str]


def find_captures(folder: Path, files: FilesConfig | tzinfo) -> FoundCaptures:
    """The captures in a folder and its subfolders. A zone alone stands for `files.timezone`."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder")
    unreadable: list[str] = []
    captures, skipped = CaptureFinder(folder, files).group(_walk(str(folder), unreadable, set()))
    return FoundCaptures(captures, sorted(unreadable + skipped))


class CaptureFinder:
    """Sorts one folder's files into captures. Repeated calls do not repeat its messages."""

    def __init__(self, folder: Path, files: FilesConfig | tzinfo) -> None:
        self._root = str(folder)
        self._files = files if isinstance(files, FilesConfig) else FilesConfig()
        self._zone = files.pictures_zone if isinstance(files, FilesConfig) else files
        self._looks: dict[str, list[Look | None]] = {}
        self._told: dict[str, object] = {}

    def group(self, names: Iterable[str]) -> FoundCaptures:
        names = list(names)
        wanted = self._matching(names)
        if names and not wanted:
            cause = f"files.pictures {self._files.pictures!r} matches none of {len(names)} files"
            return FoundCaptures([], [f"{cause}, such as {names[0]}"])
        clock = CameraClock(
            self._zone, bool(self._files.pictures_timezone), self._files.time_format
        )
        pictures, skipped = time_pictures(wanted, clock)
        if not pictures:
            return FoundCaptures([], skipped)
        choice = self._choose(sort_into_series(pictures, self._root))
        if not choice.used:
            advice = "if they are the sky all the same, name them in files.pictures"
            return FoundCaptures([], [f"{_listed(choice)}: not photographs; {advice}", *skipped])
        if choice.passed_over:
            self._tell("series", {each.pattern for each in choice.passed_over}, self._said(choice))
        pictures = sorted(picture for series in choice.used for picture in series.pictures)
        pictures, doubt = reconcile_with_metadata(pictures, clock)
        if doubt:
            self._tell("zone", True, doubt)
        return FoundCaptures(_captures(pictures, choice), skipped)

    def _matching(self, names: list[str]) -> list[str]:
        """The files that match a glob, which may match the whole path or any tail of it."""
        if not self._files.pictures:
            return names
        pattern = self._files.pictures.removeprefix("./").replace("**/", "*").rstrip("/")
        forms = (pattern, f"*/{pattern}", f"{pattern}/*", f"*/{pattern}/*")
        matcher = re.compile("|".join(map(fnmatch.translate, forms)))
        if pattern.startswith("/"):
            return list(filter(matcher.match, names))
        inside = (name.removeprefix(self._root).lstrip("/") for name in names)
        own = Path(self._root).name
        return [
            name
            for name, rest in zip(names, inside, strict=True)
            if matcher.match(rest)
            or (pattern.startswith(f"{own}/") and matcher.match(f"{own}/{rest}"))
        ]

    def _choose(self, series: list[PictureSeries]) -> SkyChoice:
        if len(series) == 1 and not series[0].pattern.lower().endswith((".png", ".tif", ".tiff")):
            return SkyChoice(series)
        if len(series) == 1 and exposure_in(Path(series[0].pictures[0].name).stem):
            return SkyChoice(series)
        is_known = all(any(self._looks.get(each.pattern, ())) for each in series)
        if not (is_known and shows_daylight(self._looks)):
            self._looks = look_at_each(series)
        return choose_sky(series, self._looks, is_told=bool(self._files.pictures))

    def _said(self, choice: SkyChoice) -> str:
        used = ", ".join(repr(each.pattern) for each in choice.used[:_SERIES_NAMED])
        count = sum(len(each.pictures) for each in choice.used)
        others = sum(len(each.pictures) for each in choice.passed_over)
        return (
            f"{self._root}: the sky pictures are {used} ({count} files). {others} files are passed "
            f"over: {_listed(choice)}. To use others, set files.pictures to their pattern"
            f"{_of_brackets(choice)}"
        )

    def _tell(self, topic: str, state: object, message: str) -> None:
        if self._told.get(topic) != state:
            self._told[topic] = state
            log.warning(message)


def _of_brackets(choice: SkyChoice) -> str:
    """Advice where three or more numbered series were taken together, as a bracket's frames are."""
    numbered = (each for each in choice.passed_over if each.tags)
    moments = Counter((each.family, each.seconds[0] // MAX_GAP_S) for each in numbered)
    if max(moments.values(), default=0) < 3:
        return ""
    return (
        ". If the numbered files are the frames of a bracket, they can be used once each has its"
        " exposure in its name, such as _160us"
    )


def _listed(choice: SkyChoice) -> str:
    largest = sorted(choice.passed_over.items(), key=lambda item: -len(item[0].pictures))
    named = [f"{each.pattern!r} ({len(each.pictures)}, {kind})" for each, kind in largest]
    return ", ".join(named[:_SERIES_NAMED]) + (", …" if named[_SERIES_NAMED:] else "")


def _captures(pictures: list[PictureFile], choice: SkyChoice) -> list[CaptureFiles]:
    bare = {p.name: exposure for each, exposure in choice.exposures.items() for p in each.pictures}

    def exposure_of(picture: PictureFile) -> float | None:
        if named := bare.get(picture.name) or exposure_in(Path(picture.name).stem):
            return named
        with suppress(InputError):
            metadata = metadata_of(picture.name)
            return metadata.exposure_us and metadata.exposure_us * (metadata.linear_gain() or 1)
        return None

    groups = group_frames(pictures, exposure_of)
    names = [tuple(sorted(picture.name for picture in group)) for group in groups]
    usual = _usual_layout(names)
    return [
        CaptureFiles(group[0].time, own, usual, tuple(map(bare.get, own)) if bare else ())
        for group, own in zip(groups, names, strict=True)
    ]


def is_image_or_folder(entry: os.DirEntry[str]) -> bool:
    """Whether a folder's entry is an image or a subfolder, and is not hidden."""
    if entry.name.startswith(_HIDDEN_PREFIXES):
        return False
    return entry.is_dir() or (entry.name.lower().endswith(_SUFFIXES) and entry.is_file())


def _walk(folder: str, unreadable: list[str], visited: set[str]) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in visited:
        return
    visited.add(real)
    try:
        with os.scandir(folder) as entries:
            for entry in filter(is_image_or_folder, entries):
                if entry.is_dir():
                    yield from _walk(entry.path, unreadable, visited)
                else:
                    yield entry.path
    except OSError as error:
        unreadable.append(f"{folder}: {error.strerror}")


def _usual_layout(captures: Sequence[Sequence[str]]) -> CaptureShape | None:
    """What the captures of an even sample look like, if one size is the commonest."""
    counts, sizes = [], []
    for names in captures[:: max(1, len(captures) // _LAYOUT_VOTERS)]:
        longest = max(sorted(names), key=lambda name: exposure_in(Path(name).stem) or 0)
        try:
            sizes.append(metadata_of(longest).size)
        except InputError:
            continue
        counts.append(len(names))
    commonest = statistics.multimode(sizes)
    return (
        CaptureShape(statistics.median_high(counts), commonest[0]) if len(commonest) == 1 else None
    )
