"""Readings as tables of numbers, from the store or from a file that `process` or `export` wrote."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from skyimagerd.config.files import FilesConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.scanning import scan
from skyimagerd.formats.stations.series import unix_seconds
from skyimagerd.formats.stations.sources import find_sources
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.columns import find_time_columns
from skyimagerd.formats.stations.times.utc import RowTimes
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Quality
from skyimagerd.storage.export.parquet import wants_parquet
from skyimagerd.storage.store import schema
from skyimagerd.storage.store.history import History

# Each table is indexed by Unix time. `flags` holds their bits, and each quality is 1 for good,
# 0 for suspect and NaN for missing. `cadence_s` is the time between readings, or NaN.
_PLANE = re.compile(r"gti_(?!.*_(beam|sky|ground|count|forecast_\d+min\w*)$).+")
_WANTED = re.compile(
    r"(ghi|dni|dhi)(_uncertainty)?|\w*_soiling_ratio|sensor_.*_(quality|soiling_ratio)"
)
_QUALITIES = {Quality.GOOD.value: 1.0, Quality.SUSPECT.value: 0.0}


def planes_among(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if _PLANE.fullmatch(name)]


def wanted_among(columns: Sequence[str]) -> list[str]:
    """The columns that the sums use."""
    return [n for n in columns if _WANTED.fullmatch(n) or _PLANE.fullmatch(n) or n == "quality"]


def stored_rows(
    history: History, names: Sequence[str], start: datetime, end: datetime
) -> pd.DataFrame:
    """The readings of a day or so."""
    qualities = [name for name in names if _is_quality(name)]
    numbers = [name for name in names if name not in qualities]
    cadences, times, rows = dict(history.cadences(start, end)), [], []
    for reading in history.readings(start, end):
        times.append(datetime.fromisoformat(reading["time"]).timestamp())
        own = cadences.get(round(1000 * times[-1])), schema.flag_bits(reading["flags"])
        verdicts = (_QUALITIES.get(reading.get(name, "")) for name in qualities)
        rows.append([*own, *map(reading.get, numbers), *verdicts])
    columns = ["cadence_s", "flags", *numbers, *qualities]
    return pd.DataFrame(np.array(rows, float).reshape(-1, len(columns)), times, columns)


def file_rows(path: Path, files: FilesConfig) -> pd.DataFrame:
    """A table with no `quality` counts as good throughout. Raises InputError."""
    tables = [_parquet_rows(path)] if wants_parquet(path) else _text_rows(path, files)
    rows = tables[0] if len(tables) == 1 else pd.concat(tables)
    rows = rows if rows.index.is_monotonic_increasing else rows.sort_index(kind="stable")
    is_kept = np.isfinite(rows.index) & ~rows.index.duplicated()
    if not is_kept.any():
        raise InputError(f"{path}: holds no readings")
    return rows if is_kept.all() else rows[is_kept]


def _text_rows(path: Path, files: FilesConfig) -> list[pd.DataFrame]:
    tables = []
    # These times are the product's own, so a station file's columns and zone do not apply.
    files = FilesConfig(date_order=files.date_order, decimal=files.decimal)
    for source in find_sources([path]):
        table: Table | None = Table(source.name, source.blocks(), is_sheet=source.is_sheet)
        while table:
            places = {name.strip(): place for place, name in enumerate(table.names)}
            names = _checked(wanted_among(list(places)), list(places), source.name)
            texts = {n: places[n] for n in (*filter(_is_quality, names), "flags") if n in places}
            numbers = {name: places[name] for name in names if name not in texts}
            roles = find_time_columns(table, files)
            rows = scan(table, roles, numbers.values(), texts.values(), files, None)
            times = RowTimes(table, rows.time_cells, rows.times, rows.lines, files, False)
            columns = {}
            for name, place in numbers.items():
                table.tolerate(rows.readers[place].faults, len(rows.lines))
                columns[name] = rows.readers[place].finish(rows.numbers.pop(place)).astype("f4")
            for name, place in texts.items():
                if place not in rows.texts:
                    raise table.error(None, f"column {name!r} holds text that no reading has")
                columns[name] = _as_numbers(name, *rows.texts[place])
            order = times.orders[0] if len(times.orders) == 1 else times.customary_order()
            tables.append(pd.DataFrame(columns, times.utc(order), copy=False))
            table = rows.rest
    return tables


def _parquet_rows(path: Path) -> pd.DataFrame:
    from pyarrow.parquet import read_schema

    try:
        present = read_schema(path).names
        names = _checked(wanted_among(present), present, str(path))
        table = pd.read_parquet(path, columns=["time", *names, *{"flags"} & set(present)])
        seconds = unix_seconds(pd.DatetimeIndex(table.pop("time")))
        columns = {
            name: _as_numbers(name, *pd.factorize(column.fillna("")))
            if _is_quality(name) or name == "flags"
            else column.to_numpy("f4", na_value=np.nan)
            for name, column in table.items()
        }
    except (OSError, ValueError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read as a table of readings: {cause}") from None
    return pd.DataFrame(columns, seconds, copy=False)


def _checked(names: list[str], present: list[str], source: str) -> list[str]:
    if "ghi" not in names:
        advice = "give the readings that `process` or `export` wrote"
        raise InputError(f"{source}: there is no column `ghi`; {advice}")
    if "completeness" in present:
        raise InputError(
            f"{source}: these are means, which hide their gaps; export without --interval"
        )
    return names


def _as_numbers(name: str, codes: Array, spellings: Iterable[str]) -> Array:
    if name == "flags":
        return np.array([schema.flag_bits(text.split("|")) for text in spellings], "i4")[codes]
    return np.array([_QUALITIES.get(text.lower(), np.nan) for text in spellings], "f4")[codes]


def _is_quality(name: str) -> bool:
    return name == "quality" or (name.startswith("sensor_") and name.endswith("_quality"))
