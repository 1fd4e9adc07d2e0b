"""The writer's connection to the store's file, which it replaces if that is damaged or gone."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count, islice
from pathlib import Path

import structlog

from skyimagerd.storage.store import rows, schema
from skyimagerd.storage.store.loss_detector import LossDetector
from skyimagerd.storage.store.salvage import salvaged

log = structlog.get_logger()

PATIENCE_S = 1.0

_DAMAGE_SHOWN_S = 86_400.0
_SALVAGE_BATCH = 200
_BREATH_S, _RETRY_S = 0.005, 5.0


class StoreFile:
    """Opens the store's file, and sets it aside if it is damaged.

    Hold `lock` for every call but `trouble`.

    A damaged file is renamed, and a thread copies its readings to the new one. The new one lists
    the files that are done, so a copy that is cut short is taken up again at the next start.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = threading.RLock()
        self.loss_detector = LossDetector(path.parent)
        self.fault: str | None = None
        self.times_set_aside = 0
        self._database: sqlite3.Connection | None = None
        self._inode = 0
        self._was_empty = _size(path) == 0
        self._set_aside: tuple[Path, float] | None = None
        self._to_salvage: list[Path] = []
        self._salvager: threading.Thread | None = None
        self._closed = threading.Event()

    def open(self) -> sqlite3.Connection:
        # If someone deleted or replaced the file, rows written to the open one would be silently
        # lost.
        if self._database and not (self.path.exists() and self.path.stat().st_ino == self._inode):
            self.disconnect()
        if _size(self.path) == 0 and (self._database or schema.has_log(self.path)):
            self.loss_detector.check(None, is_emptied=True)
            self._was_empty = False
            # SQLite would discard the write-ahead log of an empty file.
            raise schema.damage("its file is empty")
        if self._database is None:
            self._database = self._connect()
        return self._database

    def disconnect(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def close(self) -> None:
        self._closed.set()
        self.loss_detector.save()
        self.disconnect()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turns a database error into `fault`, or into a new file if it is damage."""
        try:
            yield
        except schema.ERRORS as error:
            if schema.is_damage(error) and self.put_aside(error):
                return
            self.fault = str(error)
            log.error("cannot write to the store", store=self.path, cause=error)

    def put_aside(self, error: Exception) -> bool:
        self.disconnect()
        self.loss_detector.forget()
        stem = f"{self.path.stem}-damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        names = (self.path.with_name(f"{stem}-{number}.sqlite") for number in count(1))
        aside = next(path for path in names if not path.exists())
        moves = list(zip(schema.files_of(self.path), schema.files_of(aside), strict=True))
        try:
            # The write-ahead log is moved first, so that it is never applied to a new database.
            for old, new in reversed(moves):
                with suppress(FileNotFoundError):
                    old.rename(new)
        except OSError:
            return False
        log.error("the store is damaged and was set aside", kept_as=aside, cause=error)
        self._set_aside = (aside, time.monotonic())
        self.times_set_aside += 1
        return True

    def set_aside(self) -> str | None:
        return self._set_aside[0].name if self._set_aside else None

    def trouble(self) -> str | None:
        """What has happened to the file, as a sentence, for as long as the operator should know."""
        if loss := self.loss_detector.loss():
            return f"The store was emptied or replaced: {loss}. See `skyimagerd restore`."
        for aside in filter(Path.exists, list(self._to_salvage)):
            return f"The store was damaged; the readings of {aside.name} are being copied."
        if self._set_aside:
            aside, when = self._set_aside
            if time.monotonic() - when < _DAMAGE_SHOWN_S and aside.exists():
                return f"The store was damaged and is kept as {aside.name}; a new one is in use."
        return None

    def _connect(self) -> sqlite3.Connection:
        database = schema.open_for_writing(self.path, PATIENCE_S)
        try:
            self._inode = self.path.stat().st_ino
            ((newest,),) = database.execute("SELECT max(time) FROM readings").fetchall()
            done = {name for (name,) in database.execute("SELECT file FROM salvaged")}
            damaged = self.path.parent.glob(f"{self.path.stem}-damaged-*.sqlite")
            # The newest first, since its readings may have been recomputed.
            self._to_salvage = sorted((p for p in damaged if p.name not in done), reverse=True)
        except schema.ERRORS:
            database.close()
            raise
        self.loss_detector.check(newest, self._was_empty)
        self._was_empty = False
        if self._to_salvage and self._salvager is None and not self._closed.is_set():
            self._salvager = threading.Thread(target=self._salvage, name="salvage", daemon=True)
            self._salvager.start()
        return database

    def _salvage(self) -> None:
        while not self._closed.is_set():
            with self.lock:
                if not (waiting := self._to_salvage):
                    self._salvager = None
                    return
            try:
                self._copy(waiting)
            except schema.ERRORS as error:
                log.warning("cannot read the damaged store", store=waiting[0], cause=error)
                if not self._closed.wait(_RETRY_S) and not waiting[0].exists():
                    del waiting[0]

    def _copy(self, waiting: list[Path]) -> None:
        """Copies the first file, unless a new connection brings a new list."""
        aside = waiting[0]

        def note_done(database: sqlite3.Connection) -> bool:
            database.execute("INSERT OR IGNORE INTO salvaged VALUES (?)", [aside.name])
            return False

        with closing(salvaged(aside)) as writes:
            while batch := list(islice(writes, _SALVAGE_BATCH)):
                if not self._write(batch, waiting):
                    return
        if self._write([note_done], waiting):
            del waiting[0]
            log.info("copied the readable readings from the damaged store", store=aside)

    def _write(self, batch: list[rows.Write], waiting: list[Path]) -> bool:
        """Writes a batch, retrying until the disk takes it.

        Returns False if it is no longer wanted.
        """
        pause_s = _BREATH_S
        while not self._closed.wait(pause_s):
            with self.lock, self.guarded():
                if self._closed.is_set():
                    break
                with self.open() as database:
                    if self._to_salvage is not waiting:
                        break
                    added = [write(database) for write in batch]
                if any(added) and self._set_aside is None:
                    self._set_aside = (waiting[0], time.monotonic())
                return True
            pause_s = _RETRY_S
        return False


def _size(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except OSError:
        return None
