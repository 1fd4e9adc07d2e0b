"""Reads the columns that the configuration's `sensors` name."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from skyimagerd.config.sensors import MastSensor
from skyimagerd.formats.stations.choice import sample_of
from skyimagerd.formats.stations.daylight import time_doubt
from skyimagerd.formats.stations.merging import StationRows, in_order
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.numbers import believable
from skyimagerd.formats.stations.scanning import scan
from skyimagerd.formats.stations.series import middles_of, usual_interval
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.tables import Request, stamp_of
from skyimagerd.formats.stations.times.columns import Roles
from skyimagerd.formats.stations.times.utc import RowTimes
from skyimagerd.formats.stations.units import WATTS, Unit, unit_in
from skyimagerd.physics.arrays import Array


def sensor_columns(table: Table, sensors: Sequence[MastSensor]) -> dict[MastSensor, int]:
    """The place of each sensor's column, by its whole name or its number, if the table has it."""
    found = {}
    for sensor, name in ((each, each.column) for each in sensors if each.column):
        is_named = name.casefold() in (own.casefold() for own in table.names)
        if is_named or name.isdecimal() or any(_starts(own, name) for own in table.names):
            places = [i for i, own in enumerate(table.names) if _starts(own, name)]
            if is_named or len(places) != 1:
                places = [table.column_named(name, f"the column of sensor {sensor.name},")]
            found[sensor] = places[0]
    return found


def read_sensor_table(
    table: Table, roles: Roles, request: Request, columns: dict[MastSensor, int]
) -> tuple[StationRows, Table | None]:
    """Reads the sensors' columns. Also returns the next table in the file, if any.

    Raises InputError.

    No column is refused for its values, because a faulty sensor is what screening has to see.
    """
    files = request.files
    rows = scan(table, roles, set(columns.values()), (), files, request.span)
    if not len(rows.lines):
        return StationRows.empty(table.path), rows.rest
    times = RowTimes(table, rows.time_cells, rows.times, rows.lines, files, request.require_zone)
    seconds = times.utc(times.only_order())
    interval_s, values, is_energy = usual_interval(seconds[np.isfinite(seconds)]), {}, False
    for sensor, column in columns.items():
        reader = rows.readers[column]
        table.tolerate(reader.faults, len(rows.lines))
        numbers = reader.finish(rows.numbers[column].copy())
        if sensor.measures == "temperature":
            numbers = _in_celsius(numbers, table.labels[column])
        else:
            unit = _unit(table, column, reader.unit, files.unit)
            if unit.is_energy and not interval_s:
                raise table.error(None, f"one row of {unit.name} gives no irradiance")
            factor = (unit.factor or 1) / (interval_s if unit.is_energy else 1)
            numbers, is_energy = (
                believable((numbers * factor).round(4)),
                is_energy or unit.is_energy,
            )
        values[sensor.key] = numbers
    stamp = files.stamp or stamp_of(table, roles, is_energy)
    if request.site:
        middles = middles_of(seconds, stamp)
        doubts = list(_doubts(middles, values, list(columns), request, interval_s))
        if doubts and all(doubts):
            advice = f"check {option('timezone')} and station.longitude"
            raise table.error(None, f"{doubts[0]}; {advice}")
    if request.span:
        seconds[(seconds < request.span[0]) | (seconds > request.span[1])] = np.nan
    names = {sensor.key: repr(table.names[column]) for sensor, column in columns.items()}
    frame = in_order(table, seconds, values, rows.lines)
    return StationRows(table.path, frame, stamp, names, times.shown_order), rows.rest


def _starts(own: str, name: str) -> bool:
    """Whether a column has this name, with at most a unit in brackets after it."""
    own, name = own.casefold(), name.casefold()
    return own.startswith(name) and own[len(name) :].strip()[:1] in ("", "(", "[")


def _in_celsius(values: Array, label: str) -> Array:
    """Converts temperatures to °C. They are taken to be in °C unless the label says otherwise."""
    if re.search(r"(?i)[°º] ?F\b|℉|deg\w*[ _.]?F\b|fahrenheit|[(\[]F[)\]]", label):
        return np.asarray((values - 32) / 1.8)
    return values - 273.15 if re.search(r"[(\[]°?K[)\]]|[Kk]elvin", label) else values


def _unit(table: Table, column: int, of_cells: Unit | None, configured: str | None) -> Unit:
    stated = unit_in(f"[{configured}]") if configured else WATTS
    if not (stated and stated.factor):
        raise table.error(None, f"{option('unit')}: {configured!r} is no unit of irradiance")
    unit = of_cells or unit_in(table.labels[column]) or stated
    if not unit.factor:
        cause = f"holds {unit.name}, which cannot be turned into W/m²"
        raise table.error(None, f"column {table.names[column]!r} {cause}")
    return unit


def _doubts(
    seconds: Array,
    values: dict[str, Array],
    sensors: Sequence[MastSensor],
    request: Request,
    interval_s: float,
) -> Iterator[str | None]:
    """Each pyranometer's evidence that the times are wrong. A single one may itself be faulty."""
    assert request.site
    for ghi in (values[each.key] for each in sensors if each.measures == "ghi"):
        if (known := np.isfinite(ghi + seconds)).any():
            rows = sample_of(known)
            yield time_doubt(seconds[rows], {"ghi": ghi[rows]}, request.site, interval_s)
