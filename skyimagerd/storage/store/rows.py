"""Converts readings to rows of the store and back, with a checksum that shows damage."""

import sqlite3
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic_core import from_json

from skyimagerd.records import FlatReading
from skyimagerd.records.reading import quality_of
from skyimagerd.storage.store import schema

# Returns whether it added a row.
Write = Callable[[sqlite3.Connection], bool]

_NOTE_COLUMNS = "INSERT OR IGNORE INTO columns SELECT key FROM json_each(?)"


@dataclass(slots=True)
class CycleRows:
    """One cycle's rows, on their way to the disk."""

    key: int
    flags: int
    reading: str
    cadence_s: int | None = None
    unsent: bool = False
    reference: str | None = None
    observation: bytes | None = None
    detail: bytes | None = None
    displaces: bool = False

    @classmethod
    def of(cls, reading: FlatReading) -> "CycleRows":
        key = schema.key_of(datetime.fromisoformat(reading["time"]))
        return cls(key, schema.flag_bits(reading["flags"]), schema.to_json(reading))


def reading_of(text: Any, checksum: int | None) -> FlatReading:
    """A stored reading, with the names that it is too old to have. Raises ValueError if damaged."""
    if not isinstance(text, str) or "\ufffd" in text or checksum not in (None, _checksum(text)):
        raise ValueError("it is not what was written")
    # This parser is three times as fast as the standard library's, and a year has a million rows.
    reading: FlatReading = from_json(text, allow_inf_nan=False, cache_strings="keys")
    try:
        datetime.fromisoformat(reading["time"])
        ghi, dni, flags, _ = (reading[name] for name in ("ghi", "dni", "flags", "station"))
        if "quality" not in reading:
            reading["quality"] = quality_of(ghi, dni, flags).value
    except (KeyError, TypeError):
        raise ValueError("it is not a reading") from None
    return reading


def with_later_names(columns: list[str]) -> list[str]:
    """The stored names, and those that `reading_of` adds."""
    return [*columns, "quality"] if columns and "quality" not in columns else columns


def insert(database: sqlite3.Connection, entry: CycleRows) -> bool:
    """Inserts a reading. Returns False if another has its time and is not displaced."""
    key = entry.key
    row = (key, entry.flags, entry.reading)
    if not database.execute("INSERT OR IGNORE INTO readings VALUES (?, ?, ?)", row).rowcount:
        if not entry.displaces:
            return False
        database.execute(
            "INSERT INTO displaced SELECT time, reading FROM readings WHERE time = ?", [key]
        )
        for table in ("observations", "details"):
            database.execute(f"DELETE FROM {table} WHERE time = ?", [key])
        rewrite(database, entry)
    check = (key, _checksum(entry.reading), entry.cadence_s)
    database.execute("INSERT OR REPLACE INTO checksums VALUES (?, ?, ?)", check)
    database.execute(_NOTE_COLUMNS, [entry.reading])
    if entry.observation:
        sample = (key, entry.reference, entry.observation)
        database.execute("INSERT OR REPLACE INTO observations VALUES (?, ?, ?)", sample)
    if entry.detail:
        database.execute("INSERT OR REPLACE INTO details VALUES (?, ?)", (key, entry.detail))
    if entry.unsent:
        database.execute("INSERT OR REPLACE INTO outbox (time) VALUES (?)", [key])
    return True


def rewrite(database: sqlite3.Connection, entry: CycleRows) -> None:
    """Changes the reading of the entry's time, if there is one, and nothing else."""
    sql = "UPDATE readings SET flags = ?, reading = ? WHERE time = ?"
    if database.execute(sql, (entry.flags, entry.reading, entry.key)).rowcount:
        sql = """INSERT INTO checksums (time, checksum) VALUES (?, ?)
            ON CONFLICT (time) DO UPDATE SET checksum = excluded.checksum"""
        database.execute(sql, (entry.key, _checksum(entry.reading)))
        database.execute(_NOTE_COLUMNS, [entry.reading])


def set_aside(database: sqlite3.Connection, entry: CycleRows) -> bool:
    """Keeps a reading whose time was taken by another, in the table of displaced readings."""
    database.execute("INSERT INTO displaced VALUES (?, ?)", (entry.key, entry.reading))
    return True


def insert_minute(
    database: sqlite3.Connection, minute: Sequence[Any], displaces: bool = False
) -> bool:
    sql = f"INSERT OR {'REPLACE' if displaces else 'IGNORE'} INTO minutes VALUES (?,?,?,?,?,?,?)"
    return bool(database.execute(sql, minute).rowcount)


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode())
