"""A table saved as text, read by columns, a block of lines at a time."""

import copy
import csv
import io
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
import structlog

from skyimagerd.errors import InputError
from skyimagerd.formats.stations.header import (
    FEWEST_CELLS,
    Row,
    filled_width,
    read_header,
    split_row,
    words,
)
from skyimagerd.formats.stations.messages import NoStationFileError
from skyimagerd.physics.arrays import Array

MAX_COLUMNS = 5000

_HEAD_LINES = 800
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'

log = structlog.get_logger()


class Block(NamedTuple):
    """Lines of a table, from line number `first_line` on.

    `rows` are those, counted from 0, that have the table's shape, and `cells` their text by
    column. `misfits` are the other lines that are not blank.
    """

    text: str
    first_line: int
    rows: Array
    cells: dict[int, Array]
    misfits: Array


class Table:
    """A table in a text file.

    `path` names the file in messages. `texts` are whole lines, from `first_line` on.
    """

    def __init__(
        self, path: str, texts: Iterator[str], first_line: int = 1, is_sheet: bool = False
    ) -> None:
        self.path, self.is_sheet, self._texts = path, is_sheet, texts
        text = next(texts, "")
        if text.count("\n") < _HEAD_LINES:
            text += next(texts, "")
        lines = text.split("\n", _HEAD_LINES)
        # Checked before the header is parsed, which is slow for each column.
        if max(map(_least_cells, lines[:_HEAD_LINES])) > MAX_COLUMNS:
            raise self.error(None, f"over the limit of {MAX_COLUMNS} columns")
        head = _close_quotes(lines[:_HEAD_LINES])
        try:
            header = read_header(head)
        except csv.Error as error:
            raise NoStationFileError(f"{path}: not a table: {error}") from None
        if header is None:
            raise NoStationFileError(f"{path}: found no rows with a time and a value")
        if len(header.names) > MAX_COLUMNS:
            raise self.error(None, f"over the limit of {MAX_COLUMNS} columns")
        self.header, self.names, self.labels = header, header.names, header.labels
        self._start, self._first_line = "\n".join(lines[header.skip :]), first_line + header.skip

    def sample(self, column: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [row[column] for row in self.header.sample if row[column].strip("-?*/. ")]

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        """The table's lines in blocks. They can be iterated only once."""
        line = self._first_line
        for text in chain([self._start], self._texts):
            yield self._block(text, line, sorted(columns))
            line += text.count("\n")

    def over(self, text: str, first_line: int) -> "Table":
        """This table's header over further lines of its file."""
        table = copy.copy(self)
        table._start, table._first_line, table._texts = text, first_line, iter(())
        return table

    def rest(self, block: Block, row: int) -> "Table":
        """The table that begins at a line of a block."""
        texts = chain([block.text.split("\n", row)[-1]], self._texts)
        return Table(self.path, texts, block.first_line + row, self.is_sheet)

    def split(self, line: str) -> Row:
        try:
            return split_row(line, self.header.separator)
        except csv.Error:
            return [line]

    def columns_named(self, name: str) -> list[int]:
        """The columns that an option gives by their name, a part of it, or a number from 1."""
        exact = [i for i, own in enumerate(self.names) if own.casefold() == name.casefold()]
        if not exact and name.isdecimal() and 1 <= int(name) <= len(self.names):
            return [int(name) - 1]
        return exact or [i for i, own in enumerate(self.labels) if words(name) in words(own)]

    def column_named(self, name: str, key: str) -> int:
        found = self.columns_named(name)
        if len(found) != 1:
            problem = "several columns match" if found else "no column matches"
            choices = self.listed(found or range(len(self.names)))
            raise self.error(None, f"{problem} {key} {name!r}; give a name or number of {choices}")
        return found[0]

    def listed(self, columns: Sequence[int]) -> str:
        shown = ", ".join(f"{i + 1} {self.names[i][:60]!r}" for i in columns[:30])
        return shown + (", …" if len(columns) > 30 else "")

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}" if line else f"{self.path}: {cause}")

    def tolerate(self, faults: "Faults", total: int) -> None:
        """Warns of a few bad rows, and raises if there are so many that the file was misread."""
        if faults.count > max(2, total / 10) or 0 < total == faults.count:
            raise self.error(faults.line, faults.cause)
        if faults.count:
            log.warning(f"{self.path}, line {faults.line}: {faults.cause}", left_out=faults.count)

    def _block(self, text: str, first_line: int, columns: list[int]) -> Block:
        separator, width = self.header.separator, len(self.names)
        is_cut = not text.endswith("\n")
        data, ends, counts = _count_cells(text + "\n" * is_cut, separator)
        lengths = np.diff(ends, prepend=-1)
        fewest = max(2, FEWEST_CELLS * self.header.usual_cells)
        fits = (counts >= (self.header.usual_cells if separator == " " else fewest)) & (
            counts <= width
        )
        fits[-1] &= not is_cut or counts[-1] >= self.header.usual_cells
        for row in np.flatnonzero((counts > width) & (counts <= MAX_COLUMNS)).tolist():
            line = data[ends[row] - lengths[row] + 1 : ends[row]].tobytes().decode()
            fits[row] = filled_width(self.split(line)) <= width
        most = max(width, int(counts[fits].max(initial=0)))
        names = separator.join(map(str, range(most))).encode() + b"\n"
        try:
            frame = pd.read_csv(
                io.BytesIO(names + (data if fits.all() else data[fits.repeat(lengths)]).tobytes()),
                sep=r"\s+" if separator == " " else separator,
                usecols=columns,
                dtype=object,
                index_col=False,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
        except ValueError:
            frame = None
        if frame is None or len(frame) != fits.sum():
            raise self.error(None, "quotes in the middle of cells hide where the rows end")
        cells = {column: frame[str(column)].to_numpy() for column in columns}
        misfits = np.flatnonzero(~fits & (lengths > 1))
        return Block(text, first_line, np.flatnonzero(fits), cells, misfits)


class Faults:
    """How many rows have a fault of one kind, and the line and cause of the first."""

    def __init__(self) -> None:
        self.count, self.line, self.cause = 0, 0, ""

    def add(self, line: int, cause: str, count: int = 1) -> "Faults":
        if not self.count:
            self.line, self.cause = int(line), cause
        self.count += int(count)
        return self


def _least_cells(line: str) -> int:
    """A lower bound on a line's number of cells, whatever the separator is."""
    return max(*map(line.count, "\t;|"), line.count(",") // 2, len(line.split()) // 8)


def _count_cells(text: str, separator: str) -> tuple[Array, Array, Array]:
    """The text's bytes, where each line ends, and how many cells it has.

    pandas does not tell the last, and without it a decimal comma would shift columns unseen.
    """
    data = np.frombuffer(text.encode(), np.uint8)
    ends = np.flatnonzero(data == _NEWLINE)
    if separator == " ":
        blank = (data == _SPACE) | (data == _TAB) | (data == _NEWLINE)
        marks = ~blank & np.r_[True, blank[:-1]]
    else:
        marks = data == ord(separator)
    if '"' in text:
        quoted = np.logical_xor.accumulate(data == _QUOTE)
        if quoted[ends].any():
            return _count_cells("\n".join(_close_quotes(text.split("\n"))), separator)
        marks[1:] &= ~quoted[:-1]
    counts = np.diff(np.flatnonzero(marks).searchsorted(ends), prepend=0)
    return data, ends, counts + (separator != " ")


def _close_quotes(lines: list[str]) -> list[str]:
    """Repairs quotes that are never closed.

    A quoted cell may run over a few lines, but a stray quote must not swallow the rest.
    """
    for index, line in enumerate(lines):
        if line.count('"') % 2:
            later = range(index + 1, min(index + 5, len(lines)))
            last = next((i for i in later if lines[i].count('"') % 2), None)
            if last is None:
                lines[index] = line.replace('"', "")
            else:
                lines[index : last + 1] = [" ".join(lines[index : last + 1])] + [""] * (
                    last - index
                )
    return lines
