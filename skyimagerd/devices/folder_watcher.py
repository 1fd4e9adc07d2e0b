"""Finds the most recently written images in a tree of folders, at little cost for a large one."""

import heapq
import math
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import structlog

from skyimagerd.formats.pictures.finding import is_image_or_folder

_MAX_DEPTH = 6
_DAY_S = 86_400
# In a folder with more entries than this, each scan looks only at new and recent files.
_MANY_ENTRIES = 5000
# All files are looked at this often, which finds an old one that was overwritten in place.
_FULL_SCAN_EVERY_S = 300.0
# A folder's modification time is coarse, so it is relied on only once it is this old.
_TIME_STEP_S = 2.0

log = structlog.get_logger()


@dataclass
class _Listing:
    """What is known of one folder.

    `files` has the time of change of the newest images. `entries` is kept if there are many.
    """

    folder_changed: float
    listed_at: float
    fully_scanned_at: float
    files: dict[str, float]
    subfolders: list[str]
    entries: set[tuple[str, int]] | None


class FolderWatcher:
    """Keeps track of the `count` newest images under `root`."""

    def __init__(self, root: str, count: int) -> None:
        self._root, self._count = root, count
        self._listings: dict[str, _Listing] = {}
        self._oldest_watched = -math.inf

    def scan(self) -> dict[str, float]:
        """The modification time of each of the newest images.

        Raises OSError if the root is unreadable.
        """
        earlier, self._listings = self._listings, {}
        self._visit(self._root, earlier, depth=0)
        newest = self._newest(each for one in self._listings.values() for each in one.files.items())
        if len(newest) == self._count:
            self._oldest_watched = min(newest.values())
        for listing in self._listings.values():
            listing.files = {name: at for name, at in listing.files.items() if name in newest}
        return newest

    def _visit(self, folder: str, earlier: dict[str, _Listing], depth: int) -> None:
        changed, listing = Path(folder).stat().st_ctime, earlier.get(folder)
        is_old = listing and not listing.files and changed < self._oldest_watched
        if not (listing and is_old and listing.folder_changed == changed):
            listing = self._list(folder, changed, listing)
        self._listings[folder] = listing
        for subfolder in listing.subfolders if depth < _MAX_DEPTH else ():
            try:
                self._visit(subfolder, earlier, depth + 1)
            except OSError as error:
                log.warning("a subfolder cannot be read", folder=subfolder, cause=error.strerror)

    def _list(self, folder: str, changed: float, earlier: _Listing | None) -> _Listing:
        now = time.time()
        if not (earlier and earlier.entries) or not (
            0 <= now - earlier.fully_scanned_at < _FULL_SCAN_EVERY_S
        ):
            earlier = _Listing(math.nan, now, now, {}, [], None)
        names, subfolders, entries = [*earlier.files], earlier.subfolders, earlier.entries or set()
        listed_at = earlier.listed_at
        if changed != earlier.folder_changed or listed_at < changed + _TIME_STEP_S:
            known, entries, listed_at = entries, set(), now
            subfolders = list(filter(os.path.isdir, subfolders))
            with os.scandir(folder) as found:
                for entry in found:
                    entries.add(key := (entry.name, entry.inode()))
                    if key not in known and is_image_or_folder(entry):
                        (subfolders if entry.is_dir() else names).append(entry.path)
        return _Listing(
            changed,
            listed_at,
            earlier.fully_scanned_at,
            self._newest(_times_of_change(set(names), now)),
            sorted(set(subfolders)),
            entries if len(entries) > _MANY_ENTRIES else None,
        )

    def _newest(self, files: Iterable[tuple[str, float]]) -> dict[str, float]:
        return dict(heapq.nlargest(self._count, files, key=lambda file: (file[1], file[0])))


def _times_of_change(names: Iterable[str], now: float) -> Iterable[tuple[str, float]]:
    for name in names:
        with suppress(FileNotFoundError):
            changed = os.stat(name).st_ctime  # noqa: PTH116 - a Path costs more than the call
            # Files dated in the future, after the clock was set back, would always seem the newest.
            if changed < now + _DAY_S:
                yield name, changed
