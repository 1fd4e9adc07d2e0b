"""The series of numbers that a table offers. A long table holds several in one column."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skyimagerd.config.files import FilesConfig
from skyimagerd.formats.stations.header import is_value, words
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.names import Guess, guess
from skyimagerd.formats.stations.scanning import Rows
from skyimagerd.formats.stations.series import COMPONENTS
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.columns import Roles
from skyimagerd.formats.stations.times.spelling import DAY_S
from skyimagerd.formats.stations.units import Unit, unit_in
from skyimagerd.physics.arrays import Array

_MAX_SERIES = 12
_QUANTITY = r"entity|field|param\w*|variable|metric|quantity|element|topic"
_INSTRUMENT = r"sensor|device|stations?|stn|site|channel|series|logger|measurement|name|id"
_NAMES_QUANTITY = re.compile(rf"({_QUANTITY})( (id|name|code))?")
_NAMES_SERIES = re.compile(rf"({_QUANTITY}|{_INSTRUMENT})( (id|name|no|nr|number|code))?")
_ANY_VALUE = re.compile(r"\b(value|val|state|reading|mean|\w*wert|valeur|valor)\b")


@dataclass(frozen=True)
class ColumnSeries:
    """One series of numbers in a table.

    `key` tells it from the others in its column. `given` are the components set to it.
    """

    column: int
    name: str
    label: str
    guess: Guess | None
    unit: Unit | None
    values: Array
    key: str = ""
    given: tuple[str, ...] = ()


def given_columns(files: FilesConfig) -> dict[str, str]:
    given = {name: getattr(files, f"{name}_column") for name in COMPONENTS}
    return {name: text for name, text in given.items() if text and text.lower() != "none"}


def columns_to_read(
    table: Table, roles: Roles, files: FilesConfig, taken: Collection[int]
) -> tuple[list[int], list[int]]:
    """The columns that may hold irradiance, and those that may name the series of a row."""
    free = [i for i in range(len(table.names)) if i not in roles.values() and i not in taken]
    numbers = {i for i in free if _guess(table, i)}
    is_long = len({tuple(row[i] for i in roles.values()) for row in table.header.sample}) < (
        0.7 * len(table.header.sample)
    )
    for component, name in given_columns(files).items():
        if table.columns_named(name):
            numbers.add(table.column_named(name, f"{component}_column"))
    keys = [i for i in free if i not in numbers and _may_be_key(table, i, is_long)][:8]
    if keys:
        numeric = [i for i in free if i not in keys and any(map(is_value, table.sample(i)[:20]))]
        values = [i for i in free if _ANY_VALUE.search(words(table.names[i])) and i not in keys]
        if not any(_guess(table, i) for i in numbers):
            numbers.update((values or numeric)[:4])
    return sorted(numbers), keys


def find_series(table: Table, rows: Rows, files: FilesConfig) -> tuple[Rows, list[ColumnSeries]]:
    """The table's series. The rows of a long table are brought side by side."""
    keys = [column for column in rows.texts if _tells_series_apart(table, rows, column)]
    groups = np.zeros(len(rows.lines), np.int8)
    for column in keys:
        groups = pd.factorize(groups.astype(int) * 10_000 + rows.texts[column][0])[0]
    firsts = np.unique(groups, return_index=True)[1] if keys else [0]
    found = [
        (group, series)
        for group, first in enumerate(firsts)
        for series in _describe(table, rows, keys, first, files)
    ]
    wanted = [(group, series) for group, series in found if series.guess or series.given]
    _check_given(table, [series for _, series in found], files)
    if not keys:
        return rows, [series for _, series in wanted]
    if not wanted or len(wanted) > 3 * _MAX_SERIES:
        names = ", ".join(repr(series.name) for _, series in found[:_MAX_SERIES])
        cause = f"column {table.listed(keys)} tells several series apart: {names}"
        raise table.error(None, f"{cause}; name one in {option('ghi_column')}")
    return _side_by_side(rows, groups, wanted)


def _guess(table: Table, column: int) -> Guess | None:
    is_code = len(table.names[column]) <= 8
    return guess(table.labels[column]) or (guess(_legend(table, column)) if is_code else None)


def _legend(table: Table, column: int) -> str:
    """What a line of the title says of the column, as in "Q = global radiation (J/cm2)"."""
    name = re.escape(table.names[column])
    match = name and re.search(rf"(?m)^\W*{name}\s*[:=]\s*(.+)", table.header.title)
    return match[1] if match else ""


def _may_be_key(table: Table, column: int, is_long: bool) -> bool:
    cells = set(table.sample(column))
    if _names_unit(table, column):
        return True
    if not cells or len(cells) > max(3, len(table.header.sample) / 2):
        return False
    if _NAMES_SERIES.fullmatch(words(table.names[column])):
        return True
    is_text = not any(re.fullmatch(r"[-+\d.,e ]+|nan|.*\d:\d\d.*", c, re.I) for c in cells)
    is_value_column = _ANY_VALUE.search(words(table.names[column]))
    return not is_value_column and (is_text or (is_long and all(map(str.isdecimal, cells))))


def _names_unit(table: Table, column: int) -> bool:
    return bool(re.search(r"\b(units?|uom|einheit|unite|unidad)\b", words(table.names[column])))


def _moments(rows: Rows) -> Array:
    return np.asarray(rows.times.date * float(DAY_S) + rows.times.clock + rows.times.zone / 1e4)


def _tells_series_apart(table: Table, rows: Rows, column: int) -> bool:
    codes, spellings = rows.texts[column]
    if not 1 < len(spellings) <= max(3, len(codes) / 2):
        return False
    name = words(table.names[column])
    has_units = _names_unit(table, column) and len({unit_in(f"[{t}]") for t in spellings if t}) > 1
    is_nameless = not any(_guess(table, i) for i in rows.numbers)
    if has_units or _NAMES_QUANTITY.fullmatch(name) or (is_nameless and any(map(guess, spellings))):
        return True
    times = pd.DataFrame({"time": _moments(rows), "key": codes})
    if (repeats := times["time"].duplicated().mean()) > 0.3:
        return bool(times.duplicated().mean() < 0.6 * repeats)
    # Keys whose times do not overlap are one series, from an instrument and its replacement.
    ranges = times.groupby("key")["time"].agg(["min", "max"]).sort_values("min").to_numpy()
    return bool(_NAMES_SERIES.fullmatch(name) and np.any(ranges[1:, 0] < ranges[:-1, 1]))


def _describe(
    table: Table, rows: Rows, keys: list[int], row: int, files: FilesConfig
) -> Iterator[ColumnSeries]:
    """The series of the group that begins at a row. Their values are still the whole column's."""
    texts = {column: spellings[codes[row]] for column, (codes, spellings) in rows.texts.items()}
    key = " ".join(texts[column] for column in keys).strip()
    stated = (unit_in(f"[{text}]") for i, text in texts.items() if _names_unit(table, i))
    unit_of_row = next(filter(None, stated), None)
    subject = " ".join(text for i, text in texts.items() if i in keys or guess(text))
    for column, values in rows.numbers.items():
        name, label = f"{key} {table.names[column]}".strip(), f"{subject} {table.labels[column]}"
        own = _guess(table, column)
        with_unit = f"{label} [{unit_of_row.name}]" if unit_of_row and unit_of_row.factor else label
        found = guess(with_unit) if subject and not own else own
        unit = rows.readers[column].unit or unit_of_row or unit_in(table.labels[column])
        unit = unit or unit_in(_legend(table, column)) or (None if own else unit_in(subject))
        all_words = " ".join([name, *texts.values()])
        given = tuple(
            component
            for component, text in given_columns(files).items()
            if column in (named := table.columns_named(text))
            or (not named and f" {words(text)} " in f" {words(all_words)} ")
        )
        yield ColumnSeries(column, name, label.strip(), found, unit, values, key, given)


def _check_given(table: Table, found: list[ColumnSeries], files: FilesConfig) -> None:
    for component, text in given_columns(files).items():
        if not any(component in series.given for series in found):
            table.column_named(text, f"{component}_column")


def _side_by_side(
    rows: Rows, groups: Array, wanted: list[tuple[int, ColumnSeries]]
) -> tuple[Rows, list[ColumnSeries]]:
    used = np.flatnonzero(np.isin(groups, [group for group, _ in wanted]))
    long = pd.DataFrame({"time": _moments(rows)[used], "group": groups[used]})
    # Rows in the hour that autumn repeats are numbered, so that they are not merged.
    long["pass"] = long.groupby(["time", "group"]).cumcount()
    places = long.groupby(["time", "pass"], sort=False).ngroup().to_numpy()
    firsts = used[np.unique(places, return_index=True)[1]]
    found = []
    for group, series in wanted:
        values, own = np.full(len(firsts), np.nan), groups[used] == group
        values[places[own]] = series.values[used[own]]
        found.append(replace(series, values=values))
    return replace(rows, lines=rows.lines[firsts], times=rows.times.take(firsts)), found
