"""Goes through a table once, and keeps the times and numbers that are wanted of it."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import get_args

import numpy as np
import pandas as pd
import structlog

from skyimagerd.config.files import DateOrder, FilesConfig
from skyimagerd.formats.stations.header import Row, filled_width, names_columns
from skyimagerd.formats.stations.messages import NoStationFileError, option
from skyimagerd.formats.stations.numbers import NumberCells
from skyimagerd.formats.stations.table import Block, Faults, Table
from skyimagerd.formats.stations.times.cells import TimeCells, WrittenTimes
from skyimagerd.formats.stations.times.columns import Roles, date_in_name
from skyimagerd.formats.stations.times.spelling import parse_date
from skyimagerd.formats.stations.times.zones import zone_in_title
from skyimagerd.physics.arrays import Array

# The first and the last Unix time that are wanted.
Span = tuple[float, float]

_MAX_SPELLINGS = 2000

log = structlog.get_logger()


@dataclass
class Rows:
    """The rows that have a time. `texts` holds, by column, each row's index into its spellings.

    `rest` is the table that follows under another header, if files were joined.
    """

    lines: Array
    time_cells: TimeCells
    times: WrittenTimes
    readers: dict[int, NumberCells]
    numbers: dict[int, Array]
    texts: dict[int, tuple[Array, list[str]]]
    rest: Table | None


def scan(
    table: Table,
    roles: Roles,
    numbers: Collection[int],
    texts: Collection[int],
    files: FilesConfig,
    span: Span | None,
) -> Rows:
    """Reads the table's rows. Those whose date is outside `span` in every order are dropped."""
    time_cells = TimeCells(roles, files.time_format, date_in_name(table))
    gaps = _Gaps(table, roles)
    readers = {column: NumberCells(table, column, files) for column in numbers}
    spellings: dict[int, dict[str, int]] = {column: {} for column in texts}
    pieces: dict[object, list[Array]] = defaultdict(list)
    is_wanted: list[bool] = []
    for block in table.blocks({*roles.values(), *numbers, *texts}):
        times = time_cells.read(block.cells)
        keep = gaps.rows_of_data(block, times.readable())
        if span:
            is_wanted += [
                _is_within(d, span) for d in islice(time_cells.dates, len(is_wanted), None)
            ]
            keep &= np.array([*is_wanted, False])[times.date]
        lines = (block.first_line + block.rows[keep]).astype(np.int32)
        for name, piece in {"lines": lines, **times.take(keep)._asdict()}.items():
            pieces[name].append(piece)
        for column, reader in readers.items():
            pieces[column].append(reader.read(block.cells[column][keep], lines))
        for column, known in spellings.items():
            pieces["text", column].append(_codes(block.cells[column][keep], known))
        if gaps.next_table:
            break
    gaps.tolerate()

    def whole(name: object) -> Array:
        return np.concatenate(pieces.pop(name))

    return Rows(
        whole("lines"),
        time_cells,
        WrittenTimes(*map(whole, WrittenTimes._fields)),
        readers,
        {column: whole(column) for column in numbers},
        {
            column: (whole(("text", column)), list(known))
            for column, known in spellings.items()
            if len(known) <= _MAX_SPELLINGS
        },
        gaps.next_table and _next_table(table, *gaps.next_table),
    )


def _next_table(table: Table, block: Block, row: int) -> Table | None:
    try:
        return table.rest(block, row)
    except NoStationFileError:
        log.warning(f"{table.path}, line {block.first_line + row}: no rows follow this header")
        return None


def _is_within(text: str, span: Span) -> bool:
    days = (parse_date(text, order) for order in get_args(DateOrder))
    return any(day is not None and span[0] <= day <= span[1] for day in days)


def _codes(cells: Array, known: dict[str, int]) -> Array:
    if len(known) > _MAX_SPELLINGS:
        return np.zeros(0, np.int32)
    codes, spellings = pd.factorize(cells)
    return np.array([known.setdefault(t.strip(), len(known)) for t in spellings], np.int32)[codes]


class _Gaps:
    """Judges the lines between rows of data: totals, damage, or the header of a joined file."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._roles = table, roles
        self._misfits, self._untimed, self._total = Faults(), Faults(), 0
        self.next_table: tuple[Block, int] | None = None

    def rows_of_data(self, block: Block, is_timed: Array) -> Array:
        timed = block.rows[is_timed]
        others = np.sort(np.r_[block.misfits, block.rows[~is_timed]])
        lines = block.text.split("\n") if others.size else []
        for gap in np.split(others, np.flatnonzero(np.diff(timed.searchsorted(others))) + 1):
            rows = {row: self._table.split(lines[row]) for row in gap.tolist()}
            headers = [r for r in rows.values() if names_columns(r, self._table.header.rows)]
            if headers and self._is_another_table(headers, list(rows.values())):
                self.next_table = block, int(gap[0])
                is_timed = is_timed & (block.rows < gap[0])
                break
            for row, cells in () if headers else rows.items():
                place = block.misfits.searchsorted(row)
                self._count(block.first_line + row, cells, row in block.misfits[place : place + 1])
        self._total += int(is_timed.sum())
        if self._misfits.count + self._untimed.count > max(self._total, 1000):
            self.tolerate()
        return is_timed

    def tolerate(self) -> None:
        total = self._total + self._misfits.count + self._untimed.count
        for faults in (self._misfits, self._untimed):
            self._table.tolerate(faults, total)

    def _is_another_table(self, headers: list[Row], rows: list[Row]) -> bool:
        own = self._table.header
        zone = zone_in_title("\n".join(map(" ".join, rows)))
        known = [row[: filled_width(row)] for row in own.rows]
        is_same = all(row[: filled_width(row)] in known for row in headers)
        return not is_same or zone not in ("", zone_in_title(own.title))

    def _count(self, line: int, cells: Row, is_misfit: bool) -> None:
        table = self._table
        # A file with no last line end may have been joined to the next.
        has_names = is_misfit and set(cells[1:]) & set(filter(None, table.names))
        if (
            has_names
            and len(cells) > len(table.names)
            and cells[1 - len(table.names) :] != table.names[1:]
        ):
            raise table.error(line, "a second header with other columns; split the file here")
        if is_misfit and re.search(r"\d", "".join(cells)):
            cause = f"the row does not have the header's {len(table.names)} columns"
            if table.header.separator == "," and len(cells) > len(table.names):
                cause += " (decimal commas need quotes, or semicolons between the columns)"
            self._misfits.add(line, cause)
        elif not is_misfit:
            time = " ".join(cells[i] for i in self._roles.values() if i < len(cells))
            if re.search(r"\d", time):
                cause = f"cannot read the time {time[:60]!r}; see {option('time_format')}"
                self._untimed.add(line, cause)
