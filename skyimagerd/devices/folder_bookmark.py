"""Remembers how far a watched folder was read, across restarts and steps of the clock."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path

import structlog

from skyimagerd.atomic import write_whole

log = structlog.get_logger()

_FORMAT, _READABLE = 2, (1, 2)
_EARLIEST = datetime.min.replace(tzinfo=UTC)
_LEAP = timedelta(minutes=5)
_KEPT_LEAPS = 16


class Bookmark:
    """How far a watched folder has been read.

    `time` is that of the last capture that was given out.

    `mistimed` holds the files that were dated by a clock that ran ahead, and when each was written.
    """

    def __init__(self, path: Path, folder: Path) -> None:
        self._path, self._folder = path, str(folder)
        self.time = _EARLIEST
        self.mistimed: dict[str, float] = {}
        self._before_leaps: list[datetime] = []
        self._load()
        self._is_saved = True

    def advance(self, time: datetime) -> None:
        if self.time != _EARLIEST and time - self.time > _LEAP:
            self._before_leaps = [*self._before_leaps, self.time][-_KEPT_LEAPS:]
        self.time, self._is_saved = time, False

    def rewind(self, now: datetime, mistimed: Mapping[str, float]) -> None:
        """Goes back to its earlier place if a wrong clock had moved it past `now`."""
        log.warning("the folder's bookmark was in the future", time=self.time.isoformat())
        self._before_leaps = [time for time in self._before_leaps if time <= now]
        self.time = self._before_leaps[-1] if self._before_leaps else now - _LEAP
        self.mistimed, self._is_saved = dict(mistimed), False

    def save(self) -> None:
        if self._is_saved:
            return
        content = {
            "format": _FORMAT,
            "folder": self._folder,
            "time": self.time.isoformat(),
            "before_leaps": [time.isoformat() for time in self._before_leaps],
            "mistimed": self.mistimed,
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(self._path, json.dumps(content).encode(), durable=False)
            self._is_saved = True
        except OSError as error:
            log.warning("the folder camera cannot note its place", cause=str(error))

    def _load(self) -> None:
        try:
            content = json.loads(self._path.read_bytes())
            if content["format"] in _READABLE and content["folder"] == self._folder:
                texts = (content["time"], *content.get("before_leaps", ()))
                times = [datetime.fromisoformat(text).astimezone(UTC) for text in texts]
                self.mistimed = dict(content.get("mistimed", {}))
                self.time, *self._before_leaps = times
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return
