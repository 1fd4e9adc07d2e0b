"""Readings as Parquet, which needs the `parquet` extra."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from skyimagerd.errors import InputError
from skyimagerd.records import FlatReading

_TEXT = re.compile(
    r"station|method|(sensor_.+_)?quality|flags|calibration|ramp|(?!gti_|sensor_)(\w+_)?sky_class"
)
_WHOLE = ("count", "ramp_in_min")
# Python's rows take ten times the memory of Arrow's, so a row group is gathered in batches.
_BATCH_ROWS, _GROUP_BATCHES = 1000, 32


def wants_parquet(path: Path) -> bool:
    """Whether the name asks for Parquet. Raises InputError if so, and it cannot be written."""
    if path.suffix.lower() != ".parquet":
        return False
    if find_spec("pyarrow") is None:
        raise InputError(
            f"{path}: Parquet needs the `parquet` extra: pip install 'skyimagerd[parquet]'"
        )
    return True


def is_text(column: str) -> bool:
    return bool(_TEXT.fullmatch(column))


def write_parquet(file: BinaryIO, columns: Sequence[str], readings: Iterable[FlatReading]) -> int:
    """Writes a whole table in bounded memory, and returns the number of its rows.

    A column's type follows from its name, so that every file has the same types whatever is
    unknown in it. `time` is a timestamp in UTC, and flags are joined by `|` as in CSV.
    """
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    counts = {f"{name}_count" for name in columns} if "count" in columns else set()

    def type_of(name: str) -> Any:
        if name == "time":
            return pa.timestamp("ms", "UTC")
        if is_text(name):
            return pa.string()
        return pa.int64() if name in _WHOLE or name in counts else pa.float64()

    schema = pa.schema([(name, type_of(name)) for name in columns])
    remaining, rows = iter(readings), 0
    chunks = iter(lambda: list(islice(remaining, _BATCH_ROWS)), [])
    batches = (pa.record_batch([_cells(c, name) for name in columns], schema) for c in chunks)
    with ParquetWriter(file, schema, compression="zstd") as writer:
        while group := list(islice(batches, _GROUP_BATCHES)):
            writer.write_table(pa.Table.from_batches(group))
            rows += sum(map(len, group))
    return rows


def _cells(readings: Sequence[FlatReading], name: str) -> list[Any]:
    cells: list[Any] = [reading.get(name) for reading in readings]
    if name == "time":
        return [datetime.fromisoformat(cell) for cell in cells]
    if name == "flags":
        return ["|".join(cell or ()) for cell in cells]
    return cells
