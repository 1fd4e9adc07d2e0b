"""What the store holds, for any thread or process beside a running daemon."""

import errno
import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from skyimagerd.errors import InputError
from skyimagerd.physics.arrays import spread_in_runs
from skyimagerd.records import Flag, FlatReading, MinuteStatistics, Reference, Sample
from skyimagerd.storage import codec
from skyimagerd.storage.restore_plan import refuse_if_half_restored
from skyimagerd.storage.store import rows, schema

log = structlog.get_logger()

_PATIENCE_S = 30.0
_BAD_RECORD = (ValueError, TypeError, KeyError)
_CANNOT_WRITE = (sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_FSYNC, sqlite3.SQLITE_CANTOPEN)
_PAGE_ROWS = 200
_PAGE_KEYS = 20_000
# Rows are queued in short transactions of this size,
_QUEUED_AT_ONCE = 5000
# with this pause between them, so that the daemon can write too.
_BREATH_S = 0.05
_RANGE = "time >= :start AND time < :end ORDER BY time LIMIT :rows"
_WITH_CHECKSUMS = "readings LEFT JOIN checksums USING (time)"
_UNFLAGGED = """
    observations INDEXED BY observation_times
    CROSS JOIN readings INDEXED BY reading_times USING (time) WHERE NOT flags & {} AND
"""
_SAMPLES = """
    SELECT time, reference, observation, {detail}, reading, checksum
    FROM observations JOIN readings USING (time)
    LEFT JOIN details USING (time) LEFT JOIN checksums USING (time) WHERE {where}
"""

_cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


class History:
    """Reads the store.

    Ranges include `start` and exclude `end`; None leaves that side open.

    Results come in time order and are read page by page, so memory is bounded and no writer is
    held up. A damaged record is skipped with a warning. A store that is absent, damaged or newer
    than this program raises InputError.
    """

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / schema.FILE_NAME

    def columns(self) -> list[str]:
        """Every name that a stored reading has had, in order of first appearance."""
        names = self._query("SELECT name FROM columns ORDER BY rowid")
        return rows.with_later_names([name for (name,) in names])

    def span(self) -> tuple[datetime, datetime] | None:
        """The times of the first and the last reading."""
        sql = "SELECT (SELECT min(time) FROM readings), (SELECT max(time) FROM readings)"
        ((first, last),) = self._query(sql)
        return None if first is None else (schema.time_of(first), schema.time_of(last))

    def readings(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[FlatReading]:
        sql = f"SELECT time, reading, checksum FROM {_WITH_CHECKSUMS} WHERE {_RANGE}"
        for key, text, checksum in self._rows(sql, start, end):
            try:
                yield rows.reading_of(text, checksum)
            except _BAD_RECORD as error:
                self._skip(key, error)

    def cadences(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[tuple[int, int | None]]:
        """Each reading's key, and the cadence in seconds at which it was taken, if that is kept."""
        source = "readings INDEXED BY reading_times LEFT JOIN checksums USING (time)"
        sql = f"SELECT time, cadence_s FROM {source} WHERE {_RANGE}"
        return self._rows(sql, start, end, _PAGE_KEYS)

    def minutes(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[MinuteStatistics]:
        for key, *values in self._rows(f"SELECT * FROM minutes WHERE {_RANGE}", start, end):
            yield MinuteStatistics(schema.time_of(key), *values)

    def count_samples(self, start: datetime | None = None, end: datetime | None = None) -> int:
        sql = "SELECT count(*) FROM observations INDEXED BY observation_times"
        return self._query(f"{sql} WHERE time >= :start AND time < :end", _bounds(start, end))[0][0]

    def share_flagged(
        self, flag: str, start: datetime | None = None, end: datetime | None = None
    ) -> float:
        sql = f"SELECT avg(flags & {schema.flag_bits([flag])} > 0) FROM readings"
        where = "INDEXED BY reading_times WHERE time >= :start AND time < :end"
        return self._query(f"{sql} {where}", _bounds(start, end))[0][0] or 0.0

    def count_readings(self, start: datetime | None, end: datetime | None, without: Flag) -> int:
        sql = "SELECT count(*) FROM readings INDEXED BY reading_times WHERE time >= :start"
        where = f"AND time < :end AND NOT flags & {schema.flag_bits([without])}"
        return self._query(f"{sql} {where}", _bounds(start, end))[0][0]

    def last_daylight_without(self, flags: Iterable[str], end: datetime) -> datetime | None:
        """The last time by day before `end` with none of the flags and no `camera_fault`."""
        bits = schema.flag_bits([*flags, Flag.NIGHT, Flag.CAMERA_FAULT])
        sql = f"SELECT time FROM readings INDEXED BY reading_times WHERE NOT flags & {bits}"
        found = self._query(f"{sql} AND time < :end ORDER BY time DESC LIMIT 1", _bounds(None, end))
        return schema.time_of(found[0][0]) if found else None

    def readings_and_samples(
        self, start: datetime | None, end: datetime | None, without_samples: bool
    ) -> Iterator[tuple[FlatReading, Sample | None]]:
        """As `readings_with_samples`. `without_samples` adds the readings that have none."""
        if not without_samples:
            yield from self.readings_with_samples(start, end)
            return
        sql = f"""SELECT time, reference, observation, NULL, reading, checksum
            FROM {_WITH_CHECKSUMS} LEFT JOIN observations USING (time) WHERE {_RANGE}"""
        for row in self._rows(sql, start, end):
            try:
                yield rows.reading_of(*row[-2:]), _sample(row) if row[2] else None
            except _BAD_RECORD as error:
                self._skip(row[0], error)

    def readings_with_samples(
        self, start: datetime | None = None, end: datetime | None = None, *, details: bool = False
    ) -> Iterator[tuple[FlatReading, Sample]]:
        """Each reading that still has its observation, with the sample that it came from."""
        sql = _SAMPLES.format(detail="detail" if details else "NULL", where=_RANGE)
        for row in self._rows(sql, start, end):
            try:
                yield rows.reading_of(*row[-2:]), _sample(row)
            except _BAD_RECORD as error:
                self._skip(row[0], error)

    def thinned_samples(
        self,
        limit: int,
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        without_flags: Iterable[str] = (),
        max_details: int = 0,
    ) -> Iterator[tuple[FlatReading, Sample]]:
        """At most `limit` readings with samples, in short runs among those with none of the flags.

        Up to `max_details` of them, spread evenly, carry their `detail`.
        """
        keys = self._keys(_UNFLAGGED.format(schema.flag_bits(without_flags)), start, end)
        detailed = np.intersect1d(self._keys("details WHERE", start, end), keys)
        detailed = detailed[spread_in_runs(detailed.size, min(max_details, limit), run=1)]
        others = np.setdiff1d(keys, detailed)
        chosen = np.union1d(detailed, others[spread_in_runs(others.size, limit - detailed.size)])
        sql = _SAMPLES.format(
            detail="CASE WHEN time IN (SELECT value FROM json_each(:detailed)) THEN detail END",
            where="time IN (SELECT value FROM json_each(:page)) ORDER BY time",
        )
        for first in range(0, chosen.size, _PAGE_ROWS):
            page = chosen[first : first + _PAGE_ROWS]
            lists = {"page": page, "detailed": np.intersect1d(page, detailed)}
            for row in self._query(sql, {name: str(k.tolist()) for name, k in lists.items()}):
                reading: FlatReading = {}
                with suppress(*_BAD_RECORD):  # A damaged reading does not spoil its sample.
                    reading = rows.reading_of(*row[-2:])
                try:
                    yield reading, _sample(row)
                except _BAD_RECORD as error:
                    self._skip(row[0], error)

    def replace_readings(self, readings: Iterable[FlatReading]) -> None:
        """Puts recomputed readings in the place of stored ones, in one transaction."""
        entries = [rows.CycleRows.of(reading) for reading in readings]
        if not entries:
            return
        with self._writing() as database, database:
            for entry in entries:
                rows.rewrite(database, entry)

    def send_again(self, start: datetime | None = None, end: datetime | None = None) -> int:
        """Puts a range's readings at the end of the outbox. Returns how many it holds."""
        keys = self._keys("readings INDEXED BY reading_times WHERE", start, end)
        sql = "INSERT OR IGNORE INTO outbox (time) SELECT time FROM readings WHERE time = ?"
        with self._writing() as database:
            for first in range(0, keys.size, _QUEUED_AT_ONCE):
                with database:
                    database.executemany(sql, keys[first : first + _QUEUED_AT_ONCE, None].tolist())
                time.sleep(_BREATH_S)
        return keys.size

    def copy_to(self, path: Path) -> None:
        """Writes the store as it is at one moment to a new file, while its writer goes on.

        Raises OSError if that file cannot be written, and InputError if the store cannot be read.
        """
        self.span()
        path.touch(mode=self.path.stat().st_mode & 0o666)
        try:
            self._query("VACUUM INTO ?", [str(path.absolute())])
        except InputError as error:
            cause = error.__cause__
            code = getattr(cause, "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_FULL:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
            if code in _CANNOT_WRITE:
                raise OSError(errno.EIO, f"{cause}; is the file too large for that disk?") from None
            raise

    @contextmanager
    def cancelled_by(self, event: threading.Event) -> Iterator[None]:
        """Within the block, this thread's reads raise InputError once `event` is set."""
        token = _cancellation.set(event)
        try:
            yield
        finally:
            _cancellation.reset(token)

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        refuse_if_half_restored(self.path.parent)
        try:
            with closing(schema.open_for_writing(self.path, _PATIENCE_S)) as database:
                yield database
        except schema.ERRORS as error:
            raise InputError(f"{self.path}: cannot write to the store: {error}") from None

    def _keys(self, source: str, start: datetime | None, end: datetime | None) -> NDArray[np.int64]:
        found = self._rows(f"SELECT time FROM {source} {_RANGE}", start, end, _PAGE_KEYS)
        return np.fromiter((key for (key,) in found), np.int64)

    def _rows(
        self, sql: str, start: datetime | None, end: datetime | None, page_rows: int = _PAGE_ROWS
    ) -> Iterator[Any]:
        values = _bounds(start, end) | {"rows": page_rows}
        while page := self._query(sql, values):
            yield from page
            values["start"] = page[-1][0] + 1

    def _query(self, sql: str, values: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        if (event := _cancellation.get()) and event.is_set():
            raise InputError("the read was cancelled")
        refuse_if_half_restored(self.path.parent)
        try:
            if not self.path.exists():
                raise InputError(f"{self.path}: there is no store yet; `skyimagerd run` makes it")
            with closing(schema.open_for_reading(self.path, _PATIENCE_S)) as database:
                return database.execute(sql, values).fetchall()
        except schema.ERRORS as error:
            raise InputError(f"{self.path}: cannot read the store: {error}") from error

    def _skip(self, key: int, error: Exception) -> None:
        log.warning("skipped a damaged record", store=self.path, key=key, cause=error)


def _bounds(start: datetime | None, end: datetime | None) -> dict[str, int]:
    return {
        "start": schema.key_of(start) if start else -(2**62),
        "end": schema.key_of(end) if end else 2**62,
    }


def _sample(row: Sequence[Any]) -> Sample:
    _, text, observation, detail, *_ = row
    reference = None
    if text is not None:
        values = json.loads(text)
        spectrum = values.pop("spectrum")
        reference = Reference(**values, spectrum=None if spectrum is None else tuple(spectrum))
    return Sample(codec.decode(observation, detail), reference)
