"""Reads station files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import structlog

from skyimagerd.config.files import FilesConfig
from skyimagerd.config.sensors import MastSensor
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.choice import sample_of
from skyimagerd.formats.stations.daylight import time_doubt
from skyimagerd.formats.stations.merging import StationRows, merge
from skyimagerd.formats.stations.messages import DateOrderError, NoStationFileError, option
from skyimagerd.formats.stations.networks import find_network, read_network
from skyimagerd.formats.stations.sensor_columns import read_sensor_table, sensor_columns
from skyimagerd.formats.stations.series import (
    MAX_GAP_S,
    ReferenceSeries,
    unix_seconds,
    usual_interval,
)
from skyimagerd.formats.stations.sources import MAX_LINES, TextSource, find_sources
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.tables import Request, read_table
from skyimagerd.formats.stations.times.columns import find_time_columns

if TYPE_CHECKING:
    from skyimagerd.physics.sun import Site

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]

# The margin covers any time zone, and leaves whole days on which to check the times.
_MARGIN_S = 3 * 86_400
_MAX_WARNINGS = 10

log = structlog.get_logger()


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]


def read_station_file(
    path: Paths,
    files: FilesConfig,
    site: "Site | None" = None,
    *,
    require_zone: bool = False,
    start: datetime | None = None,
    end: datetime | None = None,
    sensors: Sequence[MastSensor] = (),
) -> ReferenceSeries:
    """One file, or any number of files and folders, as one series. Raises InputError.

    With `site`, the light is checked against the sun. With `require_zone`, times that carry no
    zone need `files.timezone` to have been set. Rows that lie days before `start` or after `end`
    are not kept, unless there are no others. A table that has columns of the `sensors` gives those.
    """
    paths = as_paths(path)
    name = ", ".join(map(str, paths[:3])) + (", …" if len(paths) > 3 else "")
    sources = list(find_sources(paths))
    request = Request(files, site, require_zone, needs_ghi=len(sources) == 1, sensors=sensors)
    span = (
        start.timestamp() - _MARGIN_S if start else -np.inf,
        end.timestamp() + _MARGIN_S if end else np.inf,
    )
    parts = _read_all(sources, replace(request, span=span)) if start or end else []
    parts = parts or _read_all(sources, request)
    if not any(part.frame.notna().any(axis=None) for part in parts):
        raise InputError(f"{name}: every GHI, DNI and DHI value is missing")
    series = merge(parts)
    absent = [each for each in sensors if each.column and each.key not in series.sensors]
    for sensor in absent:
        cause = f"{name}: there is no column {sensor.column!r} for sensor {sensor.name}"
        if sensor.model is None:
            raise InputError(cause)
        log.warning(cause)
    counts = series.frame.count()
    if counts["ghi"] == 0 and np.count_nonzero(counts) < 2 and series.sensors.columns.empty:
        raise InputError(f"{name}: there is no GHI; name its column in {option('ghi_column')}")
    if series.interval_s > MAX_GAP_S:
        log.warning(
            f"{name}: rows are {series.interval_s / 60:g} minutes apart, too far to interpolate; "
            "only captures at the rows' own times get a reference"
        )
    return series


def _read_all(sources: Sequence[TextSource], request: Request) -> list[StationRows]:
    parts: list[StationRows] = []
    failures: dict[TextSource, InputError] = {}

    def read(source: TextSource, request: Request) -> None:
        try:
            parts.extend([part for part in _read(source, request) if len(part.frame)])
            failures.pop(source, None)
        except InputError as error:
            if not source.is_member and not isinstance(error, DateOrderError):
                raise
            failures[source] = error.with_traceback(None)
        if sum(len(part.frame) for part in parts) > MAX_LINES:
            raise InputError(f"{source.name}: with this file there are over {MAX_LINES:,} rows")

    for source in sources:
        read(source, request)
    # If one of a logger's daily files shows the order of day and month, the others follow it.
    orders = {part.date_order for part in parts} - {None}
    if len(orders) == 1:
        files = request.files.model_copy(update={"date_order": orders.pop()})
        for source in [s for s, error in failures.items() if isinstance(error, DateOrderError)]:
            read(source, replace(request, files=files))
    _judge(failures, len(sources))
    return parts


def _judge(failures: dict[TextSource, InputError], total: int) -> None:
    """Warns of a few bad files in a folder, and raises if there are many."""
    tables = [error for error in failures.values() if not isinstance(error, NoStationFileError)]
    read = total - len(failures)
    for source, error in failures.items():
        if not source.is_member or isinstance(error, DateOrderError):
            raise error
    if not read or len(tables) > read:
        raise next(chain(tables, failures.values()))
    for error in list(failures.values())[:_MAX_WARNINGS]:
        log.warning(f"left out {error}")
    if len(failures) > _MAX_WARNINGS:
        log.warning(f"left out {len(failures) - _MAX_WARNINGS} more station files")


def _read(source: TextSource, request: Request) -> Iterator[StationRows]:
    texts = source.blocks()
    first = next(texts)
    if network := find_network(first):
        parts = read_network(
            network, source.name, chain([first], texts), request.files, request.span
        )
        for part in parts:
            _check_place(part, request.site, network.name)
            yield part
        return
    table: Table | None = Table(source.name, chain([first], texts), is_sheet=source.is_sheet)
    while table:
        roles = find_time_columns(table, request.files)
        if columns := sensor_columns(table, request.sensors):
            part, table = read_sensor_table(table, roles, request, columns)
        elif not request.needs_ghi or not (unread := [s for s in request.sensors if not s.model]):
            part, table = read_table(table, roles, request)
        else:
            choices = table.listed(range(len(table.names)))
            cause = f"there is no column {unread[0].column!r} for sensor {unread[0].name}"
            raise table.error(None, f"{cause} among {choices}")
        yield part


def _check_place(part: StationRows, site: "Site | None", network: str) -> None:
    """Checks a network's file against the daylight at the station.

    Only SRML leaves its zone open. With any other network, only the station can be wrong.
    """
    if site and "ghi" in part.frame:
        rows = part.frame.iloc[sample_of(part.frame["ghi"].notna().to_numpy())]
        values = {name: rows[name].to_numpy() for name in rows}
        interval_s = usual_interval(unix_seconds(part.frame.index))
        if doubt := time_doubt(unix_seconds(rows.index), values, site, interval_s):
            if network == "SRML":
                advice = f'set {option("timezone")} to its standard time, such as "-07:00"'
                raise InputError(f"{part.name}: {doubt}; {advice}")
            log.warning(f"{part.name}: {doubt}; is it from another place than station.longitude?")
