"""Readings as CSV, and as a file of the kind that its name asks for."""

import codecs
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

from skyimagerd.atomic import output_file
from skyimagerd.config import Config
from skyimagerd.records import FlatReading
from skyimagerd.storage.export.netcdf import wants_netcdf, write_netcdf
from skyimagerd.storage.export.parquet import wants_parquet, write_parquet

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class TextSink(Protocol):
    """Anything that text can be written to."""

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


def is_binary(path: Path) -> bool:
    """Whether the name asks for Parquet or netCDF. Raises InputError if that is not installed."""
    return wants_parquet(path) or wants_netcdf(path)


def save_table(
    path: Path, columns: Sequence[str], readings: Iterable[FlatReading], config: Config
) -> int:
    """Writes NAME.parquet, NAME.nc, or CSV under any other name. Returns the number of rows."""
    if not is_binary(path):
        return save_csv(path, columns, readings)
    with output_file(path) as file:
        if wants_parquet(path):
            return write_parquet(file, columns, readings)
        return write_netcdf(file.name, columns, readings, config)


def save_csv(path: Path, columns: Sequence[str], readings: Iterable[FlatReading]) -> int:
    with output_file(path) as file:
        return write_csv(codecs.getwriter("utf-8")(file), columns, readings)


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "|".join(value)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value  # A spreadsheet would run the text as a formula.
    return value
