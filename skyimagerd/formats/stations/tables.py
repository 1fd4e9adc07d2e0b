"""Reads one table: its times, and the columns that hold irradiance."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skyimagerd.config.files import FilesConfig, Stamp
from skyimagerd.config.sensors import MastSensor
from skyimagerd.formats.stations.choosing import Chooser
from skyimagerd.formats.stations.columns import columns_to_read, find_series
from skyimagerd.formats.stations.header import words
from skyimagerd.formats.stations.merging import StationRows, in_order
from skyimagerd.formats.stations.messages import NoStationFileError, option
from skyimagerd.formats.stations.numbers import believable
from skyimagerd.formats.stations.scanning import Span, scan
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.columns import Roles
from skyimagerd.formats.stations.times.spelling import ZONE_HOURS, is_period
from skyimagerd.formats.stations.times.utc import RowTimes

if TYPE_CHECKING:
    from skyimagerd.physics.sun import Site


@dataclass(frozen=True)
class Request:
    """What a table is read with. Without `needs_ghi`, another file may have the GHI."""

    files: FilesConfig
    site: "Site | None" = None
    require_zone: bool = False
    span: Span | None = None
    needs_ghi: bool = True
    sensors: Sequence[MastSensor] = ()


def read_table(
    table: Table,
    roles: Roles,
    request: Request,
    extra: Mapping[str, int] | None = None,
    ignored: Collection[int] = (),
) -> tuple[StationRows, Table | None]:
    """Reads a table's irradiance. Also returns the next table in the file, if any.

    Raises InputError.

    The numbers in the `extra` columns come along under their keys, as they are written.
    """
    files, extra = request.files, extra or {}
    numbers, keys = columns_to_read(table, roles, files, {*extra.values(), *ignored})
    if not numbers and not extra:
        raise _no_ghi(table)
    rows = scan(table, roles, {*numbers, *extra.values()}, keys, files, request.span)
    if not len(rows.lines):
        return StationRows.empty(table.path), rows.rest
    finished = {
        column: rows.readers[column].finish(rows.numbers[column]) for column in rows.numbers
    }
    rows, series = find_series(
        table, replace(rows, numbers={i: finished[i] for i in numbers}), files
    )
    times = RowTimes(table, rows.time_cells, rows.times, rows.lines, files, request.require_zone)
    chosen, seconds = Chooser(table, series, times, files, request.site).choose()
    # If no column was chosen, all are checked, since the cause may be text in one of them.
    used = [choice.series.column for choice in chosen.values()] or [s.column for s in series]
    for column in {*used, *extra.values()}:
        if not any(each.key for each in series):
            table.tolerate(rows.readers[column].faults, len(rows.lines))
    if not extra and "ghi" not in chosen and len(chosen) < 1 + request.needs_ghi:
        if any((each.guess and each.guess.component == "ghi") or each.given for each in series):
            raise table.error(None, "every GHI value is missing")
        raise _no_ghi(table)
    values = {name: believable(finished[column]) for name, column in extra.items()}
    for name, choice in chosen.items():
        scaled = choice.series.values * choice.factor if choice.factor != 1 else None
        values[name] = believable(choice.series.values if scaled is None else scaled.round(4))
    if any(choice.series.key for choice in chosen.values()):
        seconds[np.all([np.isnan(each) for each in values.values()], axis=0)] = np.nan
    if request.span:
        seconds[(seconds < request.span[0]) | (seconds > request.span[1])] = np.nan
    names = {
        name: repr(choice.series.name) + (f" in {choice.unit.name}" if choice.factor != 1 else "")
        for name, choice in chosen.items()
    }
    is_energy = any(choice.unit.is_energy for choice in chosen.values())
    stamp, order = files.stamp or stamp_of(table, roles, is_energy), times.shown_order
    lines, rest = rows.lines, rows.rest
    # Free the memory early. Each array takes 42 MB for ten years of minutes.
    del rows, series, times, chosen, finished
    return StationRows(
        table.path, in_order(table, seconds, values, lines), stamp, names, order
    ), rest


def _no_ghi(table: Table) -> NoStationFileError:
    return NoStationFileError(
        f"{table.path}: no column is named as GHI among {table.listed(range(len(table.names)))}; "
        f"give its name or number in {option('ghi_column')}, and its unit in files.unit unless "
        "that is W/m² or is stated"
    )


def stamp_of(table: Table, roles: Roles, is_energy: bool) -> Stamp:
    """What the stamps mark: as the header says, else the end of a sum's interval or the instant."""
    names = [table.names[column] for column in roles.values()]
    is_midc = any(name in ZONE_HOURS for name in names)
    if is_midc or re.search(r"\bend(ing)?\b", words(" ".join(names))):
        return "end"
    first = table.sample(next(iter(roles.values())))[0]
    if is_period(first) or re.search(r"\b(start|begin)", words(" ".join(names))):
        return "start"
    return "end" if is_energy else "instant"
