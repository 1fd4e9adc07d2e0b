"""The daemon's side of the store. It keeps working through a full disk and a damaged file."""

import sqlite3
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, astuple
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import structlog

from skyimagerd.errors import InputError
from skyimagerd.records import (
    Flag,
    FlatReading,
    MinuteStatistics,
    Observation,
    PartHealth,
    Reading,
    Reference,
)
from skyimagerd.storage import codec
from skyimagerd.storage.store import rows, schema
from skyimagerd.storage.store.file import PATIENCE_S, StoreFile
from skyimagerd.storage.store.history import History

log = structlog.get_logger()

# Readings that may wait in memory for the disk: three and a half days at 30 s, some 60 MB.
MAX_HELD = 10_000

_BATCH = 100
_HOUR_MS = 3_600_000
_TABLES = {
    "observations": ("observations", "details"),
    "readings": ("readings", "minutes", "outbox"),
}
_NO_PICTURE = schema.flag_bits([Flag.CAMERA_FAULT])
_DOUBTS_OF_TIME = schema.flag_bits([Flag.CLOCK_UNSYNCHRONISED, Flag.SUN_MISPLACED])
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE)
_WAITING = """
    SELECT time, reading, checksum FROM outbox
    LEFT JOIN readings USING (time) LEFT JOIN checksums USING (time) ORDER BY position
"""


class Store(History):
    """Writes readings to the store.

    Thread-safe; one process at a time should own it. Other processes use `History`.

    Writing never raises. What the disk refuses is held in memory, shown in `health` and written
    with the next reading. Only a store in a newer format raises, with InputError on construction.
    """

    def __init__(self, state_dir: Path, cadence_s: int | None = None) -> None:
        super().__init__(state_dir)
        self._cadence_s = cadence_s
        self._file = StoreFile(self.path)
        self._lock = self._file.lock
        self._held: dict[int, rows.CycleRows] = {}
        self._held_writes: deque[rows.Write] = deque(maxlen=MAX_HELD)
        self._acknowledged: set[int] = set()
        # Times whose reading has changed since the outbox last gave it out.
        self._renewed: set[int] = set()
        self._is_displacing = False
        self._detail_hour: int | None = None
        self._lost = self._damaged = 0
        with self._lock:
            with self._file.guarded():
                schema.check_pages(self._file.open())
            self._flush()

    def add(
        self,
        reading: Reading,
        observation: Observation | None = None,
        reference: Reference | None = None,
        *,
        outbox: bool = False,
        stepped_back: bool = False,
    ) -> bool:
        """Stores one cycle in one transaction. With `outbox`, the reading also waits for MQTT.

        False if the reading that has this time already stays. After the clock has `stepped_back`,
        one of the two is wrongly timed. The new one then wins, since most steps are corrections,
        unless its flags throw more doubt on its time. The loser is kept in `displaced`.
        A folder's late picture also wins over the reading that was made without it.
        """
        entry = rows.CycleRows.of(reading.flat())
        key, entry.cadence_s, entry.unsent = entry.key, self._cadence_s, outbox
        if observation is not None:
            entry.observation = codec.encode(observation)
            if reference:  # The sensors' values are in the reading.
                own = {name: v for name, v in asdict(reference).items() if name != "sensors"}
                entry.reference = schema.to_json(own)
        with self._lock:
            self._is_displacing &= stepped_back
            rival = self._flags_at(key)
            is_late_picture = entry.reference and (rival or 0) & ~entry.flags & _NO_PICTURE
            if rival is not None and not (
                (stepped_back or is_late_picture) and self._wins(entry, rival)
            ):
                return False
            if observation and observation.detail and self._detail_is_due(key // _HOUR_MS):
                entry.detail = codec.encode_detail(observation.detail)
            self._held[key] = entry
            self._flush()
            if len(self._held) > MAX_HELD:
                del self._held[next(iter(self._held))]
                self._lost += 1
        return True

    def add_minutes(self, minutes: Iterable[MinuteStatistics]) -> None:
        """Stores the pyranometer's minutes.

        Where a minute comes twice the first stays, unless its readings are being displaced.
        """
        with self._lock:
            for minute in minutes:
                row = (schema.key_of(minute.start), *astuple(minute)[1:])
                write = partial(rows.insert_minute, minute=row, displaces=self._is_displacing)
                self._held_writes.append(write)
            if self._held_writes:
                self._flush()

    def outbox(self, limit: int) -> list[tuple[int, FlatReading]]:
        """The next readings to send, with their keys, in the order that they were added.

        Those held in memory come last: the broker may be the only safe place for them.
        """
        with self._lock:
            self._renewed.clear()
            waiting: list[tuple[int, FlatReading]] = []
            with self._file.guarded(), closing(self._file.open().execute(_WAITING)) as stored:
                for key, text, checksum in stored:
                    if len(waiting) == limit:
                        break
                    if key not in self._acknowledged and key not in self._held:
                        waiting += self._if_sound(key, text, checksum)
            held = (e for e in self._held.values() if e.unsent)
            room = limit - len(waiting)
            return waiting + [(e.key, rows.reading_of(e.reading, None)) for e in islice(held, room)]

    def acknowledge(self, keys: Iterable[int]) -> None:
        """Takes readings out of the outbox."""
        with self._lock:
            for key in set(keys) - self._renewed:
                self._acknowledged.add(key)
                if key in self._held:
                    self._held[key].unsent = False
            if self._acknowledged:
                self._flush()

    def backlog(self) -> int:
        """How many readings wait in the outbox."""
        with self._lock:
            waiting = sum(entry.unsent for entry in self._held.values())
            with self._file.guarded():
                (stored,) = self._file.open().execute("SELECT count(*) FROM outbox").fetchone()
                waiting += max(stored - len(self._acknowledged - self._held.keys()), 0)
            return waiting

    def drop_oldest(
        self, kind: Literal["observations", "readings"], before: datetime | None = None
    ) -> int:
        """Deletes a small batch and gives its space back to the disk. Returns how many went.

        No reading goes while an observation as old remains.
        """
        with self._lock, self._file.guarded():
            try:
                return self._drop(self._file.open(), kind, before)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode not in _NO_ROOM:
                    raise
            self._file.disconnect()
            with closing(schema.open_in_place(self.path, PATIENCE_S)) as database:
                return self._drop(database, kind, before)
        return 0

    def size_bytes(self) -> int:
        size = 0
        for path in schema.files_of(self.path):
            with suppress(OSError):
                size += path.stat().st_size
        return size

    def health(self) -> PartHealth:
        """The store's health. Takes no lock, so it answers even while the disk hangs."""
        held, size = len(self._held), self.size_bytes()
        data: dict[str, Any] = {"size_bytes": size, "held": held, "lost": self._lost}
        data["damaged"] = self._damaged
        if name := self._file.set_aside():
            data["set_aside"] = name
        if fault := self._file.fault:
            lost = f", and {self._lost} older ones were lost" if self._lost else ""
            detail = f"Cannot write to the store ({fault}); {held} readings wait in memory"
            return PartHealth(False, f"{detail}{lost}.", data)
        if trouble := self._file.trouble():
            return PartHealth(False, trouble, data)
        damaged = f"; damaged readings left unsent: {self._damaged}" if self._damaged else ""
        return PartHealth(True, f"The store holds {size / 1e6:.1f} MB{damaged}.", data)

    def close(self) -> None:
        with self._lock:
            self._flush()
            if held := len(self._held):
                log.error("readings could not be stored", count=held, cause=self._file.fault)
            self._file.close()

    def _drop(self, database: sqlite3.Connection, kind: str, before: datetime | None) -> int:
        # A long read, such as a backup's, keeps the files from shrinking, however much is deleted.
        ((is_read, *_),) = database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        if is_read:
            return 0
        end = schema.key_of(before) if before else 2**62
        if kind == "readings":
            ((observed,),) = database.execute("SELECT min(time) FROM observations").fetchall()
            end = end if observed is None else min(end, observed)
        oldest = f"SELECT time FROM {kind} WHERE time < ? ORDER BY time LIMIT {_BATCH}"
        if keys := database.execute(oldest, [end]).fetchall():
            with database:
                for table in _TABLES[kind]:
                    database.execute(f"DELETE FROM {table} WHERE time <= ?", keys[-1])
            if kind == "readings":
                self._file.loss_detector.dropped(*keys[-1])
            database.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")
        return len(keys)

    def _flags_at(self, key: int) -> int | None:
        if key in self._held:
            return self._held[key].flags
        with self._file.guarded():
            sql = "SELECT flags FROM readings WHERE time = ?"
            for (flags,) in self._file.open().execute(sql, [key]).fetchall():
                return flags if isinstance(flags, int) else _DOUBTS_OF_TIME
        return None

    def _wins(self, entry: rows.CycleRows, rival_flags: int) -> bool:
        own, rival = ((flags & _DOUBTS_OF_TIME).bit_count() for flags in (entry.flags, rival_flags))
        self._is_displacing = entry.displaces = own <= rival
        if loser := self._held.pop(entry.key, None) if entry.displaces else entry:
            self._held_writes.append(partial(rows.set_aside, entry=loser))
        if entry.displaces:
            self._renewed.add(entry.key)
        return entry.displaces

    def _if_sound(self, key: int, text: Any, checksum: Any) -> list[tuple[int, FlatReading]]:
        try:
            return [(key, rows.reading_of(text, checksum))]
        except ValueError as error:
            self._skip(key, error)
            self._acknowledged.add(key)
            self._damaged += 1
            return []

    def _detail_is_due(self, hour: int) -> bool:
        if hour == self._detail_hour:
            return False
        self._detail_hour = hour
        sql = "SELECT 1 FROM details WHERE time >= ? AND time < ? LIMIT 1"
        with self._file.guarded():
            limits = (hour * _HOUR_MS, (hour + 1) * _HOUR_MS)
            return not self._file.open().execute(sql, limits).fetchall()
        return True

    def _flush(self) -> None:
        """Writes all that is held. A second try goes to the new file, if damage stops the first."""
        file, earlier = self._file, self._file.times_set_aside
        with file.guarded():
            self._write_batch()
            while self._held:
                self._write_batch()
            if file.fault:
                log.info("the store takes readings again")
            file.fault = None
        if file.times_set_aside != earlier:
            with file.guarded():
                self._write_batch()

    def _write_batch(self) -> None:
        batch = list(islice(self._held.values(), _BATCH))
        with self._file.open() as database:
            sent = [(key,) for key in self._acknowledged]
            database.executemany("DELETE FROM outbox WHERE time = ?", sent)
            for write in self._held_writes:
                write(database)
            for entry in batch:
                rows.insert(database, entry)
        self._acknowledged.clear()
        self._held_writes.clear()
        for entry in batch:
            del self._held[entry.key]
        if batch:
            self._file.loss_detector.note(batch[-1].key)

    def _query(self, sql: str, values: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        earlier = self._file.times_set_aside
        try:
            return super()._query(sql, values)
        except InputError as error:
            with self._lock:
                if schema.is_damage(error.__cause__) and self._file.times_set_aside == earlier:
                    self._file.put_aside(error)
                    self._flush()
            raise
