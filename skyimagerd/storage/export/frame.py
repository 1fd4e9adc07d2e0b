"""Readings as a DataFrame."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import pandas as pd

from skyimagerd.records import FlatReading
from skyimagerd.storage.export.parquet import is_text

# Python's rows take ten times the memory of a table's, so they are packed as they come.
_ROWS_PER_CHUNK = 5000


def as_frame(columns: Sequence[str], readings: Iterable[FlatReading]) -> pd.DataFrame:
    """Indexed by UTC time. Numbers are floats, NaN where unknown, and flags are joined by `|`."""
    return pd.concat(frame_chunks(columns, readings))


def frame_chunks(columns: Sequence[str], readings: Iterable[FlatReading]) -> Iterator[pd.DataFrame]:
    """`as_frame` in parts. There is at least one, which may be empty."""
    rows = (reading | {"flags": "|".join(reading.get("flags") or ())} for reading in readings)
    types = {name: object if is_text(name) else float for name in columns if name != "time"}

    def packed(chunk: list[FlatReading]) -> pd.DataFrame:
        table = pd.DataFrame(chunk, columns=columns, dtype=object)
        times = pd.to_datetime(table.pop("time"), format="ISO8601", utc=True)
        return table.astype(types).set_index(pd.DatetimeIndex(times).as_unit("ns"))

    yield packed(list(islice(rows, _ROWS_PER_CHUNK)))
    yield from map(packed, iter(lambda: list(islice(rows, _ROWS_PER_CHUNK)), []))
