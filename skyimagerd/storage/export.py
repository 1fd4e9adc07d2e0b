"""Readings as CSV."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from skyimagerd.records import FlatReading

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class TextSink(Protocol):
    def write(self, text: str, /) -> Any: ...


class ReadingWriter:
    """Writes flat readings to a file opened as UTF-8 with `newline=""`.

    Unknown is an empty cell, and flags are joined by `|`. Names outside `columns` are left out.
    """

    def __init__(self, file: TextSink, columns: Sequence[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._columns = columns

    def header(self) -> None:
        self._writer.writerow(self._columns)

    def row(self, reading: FlatReading) -> None:
        self._writer.writerow([_cell(reading.get(name)) for name in self._columns])


def write_csv(file: TextSink, columns: Sequence[str], readings: Iterable[FlatReading]) -> int:
    """Writes a whole table, and returns the number of rows under its header."""
    writer = ReadingWriter(file, columns)
    writer.header()
    rows = 0
    for reading in readings:
        writer.row(reading)
        rows += 1
    return rows


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "|".join(value)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value  # A spreadsheet would run it.
    return value
