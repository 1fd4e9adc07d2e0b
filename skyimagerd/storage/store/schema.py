"""The database file: its tables, its keys and how it is opened."""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from skyimagerd.atomic import write_whole
from skyimagerd.errors import InputError
from skyimagerd.records import Flag

FORMAT = 2
FILE_NAME = "store.sqlite"

# Each script leads from one format to the next. A store whose tables differ from their text counts
# as damaged, so any change needs a new script.
# Every `time` is in milliseconds since the Unix epoch. The two indexes repeat their tables' keys
# on purpose: they list a year of times without reading a year of rows.
_FORMAT_1 = """
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN IMMEDIATE;
CREATE TABLE readings (time INTEGER PRIMARY KEY, flags INTEGER NOT NULL, reading TEXT NOT NULL);
CREATE INDEX reading_times ON readings (time, flags);
CREATE TABLE columns (name TEXT NOT NULL UNIQUE);
CREATE TABLE observations (time INTEGER PRIMARY KEY, reference TEXT, observation BLOB NOT NULL);
CREATE INDEX observation_times ON observations (time);
CREATE TABLE details (time INTEGER PRIMARY KEY, detail BLOB NOT NULL);
CREATE TABLE minutes (
    time INTEGER PRIMARY KEY, count INTEGER NOT NULL,
    mean REAL, minimum REAL, maximum REAL, deviation REAL, temperature_c REAL
);
CREATE TABLE outbox (position INTEGER PRIMARY KEY, time INTEGER NOT NULL UNIQUE);
PRAGMA user_version = 1;
COMMIT;
"""
# No row is rewritten, so the upgrade takes no time, and older readings have no checksum. The
# triggers let the user edit or delete a reading by SQL.
_FORMAT_2 = """
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS checksums (
    time INTEGER PRIMARY KEY, checksum INTEGER, cadence_s INTEGER
);
CREATE TABLE IF NOT EXISTS displaced (time INTEGER NOT NULL, reading TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS displaced_times ON displaced (time);
CREATE TABLE IF NOT EXISTS salvaged (file TEXT PRIMARY KEY);
CREATE TRIGGER IF NOT EXISTS reading_edited AFTER UPDATE OF reading ON readings BEGIN
    UPDATE checksums SET checksum = NULL WHERE time = old.time;
END;
CREATE TRIGGER IF NOT EXISTS reading_deleted AFTER DELETE ON readings BEGIN
    DELETE FROM checksums WHERE time = old.time;
    DELETE FROM displaced WHERE time = old.time;
    DELETE FROM outbox WHERE time = old.time;
END;
PRAGMA user_version = 2;
COMMIT;
"""
_SCRIPTS = (_FORMAT_1, _FORMAT_2)
# SQLite quotes a damaged schema in its message, which Python may then fail to decode.
ERRORS = (sqlite3.Error, OSError, UnicodeDecodeError)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_FLAG_BITS = {flag.value: 1 << bit for bit, flag in enumerate(Flag)}
_CHECKED_WHOLE_BYTES, _CHECKED_ROWS = 50_000_000, 1000
_LOG_PAGES, _LOG_BYTES = 250, 1_200_000


def key_of(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def time_of(key: int) -> datetime:
    return _EPOCH + key * _MILLISECOND


def flag_bits(flags: Iterable[str]) -> int:
    """Flags as one number, with bit 0 for the first of `Flag`."""
    return sum(_FLAG_BITS.get(flag, 0) for flag in set(flags))


def to_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def files_of(path: Path) -> list[Path]:
    """The database, its write-ahead log and the log's index."""
    return [Path(f"{path}{suffix}") for suffix in ("", "-wal", "-shm")]


def has_log(path: Path) -> bool:
    log = Path(f"{path}-wal")
    return log.exists() and log.stat().st_size > 0


def is_damage(error: BaseException | None) -> bool:
    """Whether the file itself is at fault, and not the disk or another process."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    garbled = isinstance(error, UnicodeDecodeError)
    return garbled or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def open_for_writing(path: Path, patience_s: float) -> sqlite3.Connection:
    """Creates or upgrades the database. Each commit reaches the disk before it returns."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        _create(path)
    database = _connect(path, "mode=rw", patience_s)
    try:
        version = format_of(database)
        _check_layout(database, version)
        for script in _SCRIPTS[version:]:
            database.executescript(script)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
        database.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
    except ERRORS:
        database.close()
        raise
    return database


def _create(path: Path) -> None:
    """Creates the store atomically.

    A kill would otherwise leave an empty file, like a lost store.
    """
    for log in (*files_of(path)[1:], Path(f"{path}-journal")):
        # The log of a deleted store must not be replayed into this one.
        log.unlink(missing_ok=True)
    with closing(_empty_store(FORMAT)) as model:
        write_whole(path, model.serialize())


def _empty_store(version: int) -> sqlite3.Connection:
    """A database in memory with the tables of that format."""
    database = sqlite3.connect(":memory:")
    database.executescript("".join(_SCRIPTS[:version]))
    return database


def open_in_place(path: Path, patience_s: float) -> sqlite3.Connection:
    """Opens the store with no journal, to delete from it on a disk that has no byte free.

    A power cut during the write could damage the file. `open_for_writing` undoes the settings.
    """
    database = _connect(path, "mode=rw", patience_s, "PRAGMA locking_mode = EXCLUSIVE")
    try:
        database.execute("PRAGMA journal_mode = MEMORY")
    except ERRORS:
        database.close()
        raise
    return database


def open_for_reading(path: Path, patience_s: float) -> sqlite3.Connection:
    """Opens the store read-only.

    One in format 1 is not upgraded, and its readings lack checksums.
    """
    try:
        database = _connect(path, "mode=ro", patience_s)
    except sqlite3.OperationalError:
        # Even a reader makes index files, which a full or read-only disk forbids. If the
        # write-ahead log is empty, the main file holds everything and can be read without them.
        if has_log(path):
            raise
        database = _connect(path, "immutable=1&mode=ro", patience_s)
    try:
        if format_of(database) == 1:
            database.execute("PRAGMA temp_store = MEMORY")
            database.execute("CREATE TEMP TABLE checksums (time PRIMARY KEY, checksum, cadence_s)")
    except ERRORS:
        database.close()
        raise
    return database


def format_of(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA user_version").fetchone()[0]


def check_pages(database: sqlite3.Connection) -> None:
    """Raises if it finds damage. It takes no longer for a large store than for a small one.

    Of a large store only the newest rows are read, which are what a power cut can damage. Damage
    elsewhere is found when those rows are next read.
    """
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    if database.execute(size).fetchone()[0] <= _CHECKED_WHOLE_BYTES:
        ((verdict,),) = database.execute("PRAGMA quick_check(1)").fetchall()
        if verdict != "ok":
            raise damage(verdict)
        return
    for table in ("readings", "checksums", "observations", "minutes", "outbox"):
        database.execute(
            f"SELECT * FROM {table} ORDER BY rowid DESC LIMIT {_CHECKED_ROWS}"
        ).fetchall()


def _check_layout(database: sqlite3.Connection, version: int) -> None:
    """Checks that the tables are the expected ones.

    SQLite does not see a changed letter as damage.
    """
    sql = "SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL"
    with closing(_empty_store(version)) as model:
        expected = set(model.execute(sql))
    try:
        found = set(database.execute(sql))
        if not expected <= found or (found and not expected):
            raise damage("its tables are not those of its format")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
            raise damage(str(error)) from None
        raise


def damage(message: str) -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError(message)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def _connect(path: Path, options: str, patience_s: float, first: str = "") -> sqlite3.Connection:
    database = sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        timeout=patience_s,
        isolation_level="IMMEDIATE",
        check_same_thread=False,
        uri=True,
    )
    database.text_factory = lambda data: data.decode(errors="replace")
    try:
        database.execute(first)
        version = format_of(database)
        if not 0 <= version < 2**16:
            raise damage("its format number is garbled")
        if version > FORMAT:
            raise InputError(
                f"{path}: the store is in format {version}, and this version of skyimagerd "
                f"knows none past {FORMAT}; upgrade skyimagerd"
            )
    except (*ERRORS, InputError):
        database.close()
        raise
    return database
