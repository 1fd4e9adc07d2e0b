"""Reads what can still be read from a damaged store, without changing it."""

import sqlite3
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from skyimagerd.storage.store import rows
from skyimagerd.storage.store.schema import ERRORS, flag_bits, has_log, is_damage

# The search for readable rows beyond the damage starts with steps of this size.
_STEP_MS = 1000
# Later steps are this share of the distance covered.
_STEP_SHARE = 0.02
# It gives up after about thirty years.
_FURTHEST_MS = 10**12


def salvaged(path: Path) -> Generator[rows.Write]:
    """For each sound reading and minute, the write that adds it to a store that lacks it.

    Observations stay behind, because copying them could double the disk in use. Raises one of
    ERRORS if the file cannot be opened for another cause than its damage.
    """
    address = f"{path.absolute().as_uri()}?mode=ro{'' if has_log(path) else '&immutable=1'}"
    with closing(sqlite3.connect(address, uri=True)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        try:
            # This also makes SQLite accept a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            database.execute("PRAGMA user_version")
        except ERRORS as error:
            if not is_damage(error):
                raise
        for entry in _entries(database):
            yield partial(rows.insert, entry=entry)
        for minute in _readable(database, "minutes", "*"):
            yield partial(rows.insert_minute, minute=minute)


def _entries(database: sqlite3.Connection) -> Iterator[rows.CycleRows]:
    unsent = {key for (key,) in _readable(database, "outbox", "time")}
    for key, text in _readable(database, "readings", "time, reading"):
        check = None
        with suppress(*ERRORS):
            sql = "SELECT checksum, cadence_s FROM checksums WHERE time = ?"
            check = database.execute(sql, [key]).fetchone()
        checksum, cadence_s = check or (None, None)
        with suppress(ValueError):
            flags = flag_bits(rows.reading_of(text, checksum)["flags"])
            yield rows.CycleRows(key, flags, text, cadence_s, key in unsent)


def _readable(database: sqlite3.Connection, table: str, columns: str) -> Iterator[Any]:
    """Rows of a table whose first column is `time`, in no set order and perhaps twice."""
    select = f"SELECT {columns} FROM {table} NOT INDEXED"
    for order, beyond, sign in (("ASC", ">", 1), ("DESC", "<", -1)):
        rest = f"{select} WHERE time {beyond} ? ORDER BY rowid {order}"
        reached, is_whole = yield from _until_damage(database, rest, -sign * 2**62)
        gap = 0
        while reached is not None and not is_whole and gap < _FURTHEST_MS:
            place = reached + sign * gap
            last, is_whole = yield from _until_damage(database, rest, place)
            if last is None and not is_whole:
                # Python reads one row ahead, and so drops the last one before the damage.
                last, _ = yield from _until_damage(database, f"{rest} LIMIT 1", place)
            if last is None or sign * (last - place) <= 0:
                gap += max(_STEP_MS, int(_STEP_SHARE * gap))
            else:
                reached, gap = last, 0
        if reached is not None or is_whole:
            return


def _until_damage(
    database: sqlite3.Connection, sql: str, time: int
) -> Generator[Any, None, tuple[int | None, bool]]:
    """Returns the time of the last row, and whether the query came to its end."""
    last = None
    try:
        for row in database.execute(sql, [time]):
            if isinstance(row[0], int) and abs(row[0]) < 2**61:
                last = row[0]
                yield row
    except ERRORS:
        return last, False
    return last, True
