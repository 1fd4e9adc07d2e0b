"""Readings as tables of numbers, from the store or from a file that `process` or `export` wrote."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from skyimagerd.config import Config
from skyimagerd.config.files import FilesConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.scanning import scan
from skyimagerd.formats.stations.series import unix_seconds
from skyimagerd.formats.stations.sources import find_sources
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.columns import find_time_columns
from skyimagerd.formats.stations.times.utc import RowTimes
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Flag, Quality
from skyimagerd.storage.export.parquet import wants_parquet
from skyimagerd.storage.store import schema
from skyimagerd.storage.store.history import History

# Each table is indexed by Unix time. `flags` holds their bits, and each quality is 1 for good,
# 0 for suspect and NaN for missing. `cadence_s` is the time between readings, or NaN.
_PART_OF_A_PLANE = re.compile(r"_(beam|sky|ground|count|forecast_\d+min(_low|_high)?)$")
_WANTED = re.compile(
    r"(ghi|dni|dhi)(_uncertainty)?|\w*_soiling_ratio|sensor_.*_(quality|soiling_ratio)"
)
_BLOCK_BYTES = 2**20
_QUALITIES = {Quality.GOOD.value: 1.0, Quality.SUSPECT.value: 0.0}


def planes_among(columns: Sequence[str]) -> list[str]:
    def is_part(name: str) -> bool:
        whole = _PART_OF_A_PLANE.sub("", name)
        return whole != name and whole in columns

    return [name for name in columns if name.startswith("gti_") and not is_part(name)]


def wanted_among(columns: Sequence[str]) -> list[str]:
    """The columns that the sums use."""
    return [n for n in columns if _WANTED.fullmatch(n) or n == "quality"] + planes_among(columns)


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


class FileRows:
    """A file's readings. One with no `quality` counts as good throughout. Raises InputError.

    They are kept in the blocks in which they were read, and without the nights, to save memory.
    """

    def __init__(self, path: Path, config: Config) -> None:
        blocks = _parquet_blocks(path) if wants_parquet(path) else _text_blocks(path, config)
        timed = (block[np.isfinite(block.index)].sort_index(kind="stable") for block in blocks)
        self._blocks = [_by_day(block) for block in timed if len(block)]
        if not self._blocks:
            raise InputError(f"{path}: holds no readings")
        self._spans = np.array([block.index[[0, -1]] for block in self._blocks])
        self.columns = list(dict.fromkeys(name for block in self._blocks for name in block))

    def span(self) -> tuple[datetime, datetime]:
        first, last = self._spans.min(), self._spans.max()
        return datetime.fromtimestamp(first, UTC), datetime.fromtimestamp(last, UTC)

    def between(self, start: datetime, end: datetime) -> pd.DataFrame:
        first, last = start.timestamp(), end.timestamp()
        is_near = (self._spans[:, 0] < last) & (first <= self._spans[:, 1])
        blocks = list(compress(self._blocks, is_near)) or self._blocks[:1]
        rows = pd.concat(b.iloc[slice(*b.index.searchsorted([first, last]))] for b in blocks)
        return rows[~rows.index.duplicated()].sort_index()


def _by_day(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of daylight, those next to them, and the first and the last."""
    if "flags" not in rows:
        return rows
    is_day = np.r_[True, rows["flags"].to_numpy() & schema.flag_bits([Flag.NIGHT]) == 0, True]
    return rows[is_day[:-2] | is_day[1:-1] | is_day[2:]]


def _text_blocks(path: Path, config: Config) -> Iterator[pd.DataFrame]:
    # These times are the product's own, so a station file's columns and zone do not apply.
    files = FilesConfig(date_order=config.files.date_order, decimal=config.files.decimal)
    own = [f"gti_{plane.name}" for plane in config.planes]
    own += [each.key + part for each in config.sensors for part in ("_quality", "_soiling_ratio")]
    spellings = {name.lower(): name for name in own}
    for source in find_sources([path]):
        last: Table | None = None
        line = 1
        for text in filter(str.strip, source.blocks(_BLOCK_BYTES)):
            table: Table | None = last and last.over(text, line)
            table = table or Table(source.name, iter([text]), is_sheet=source.is_sheet)
            line += text.count("\n")
            while table:
                last, (rows, table) = table, _read_table(table, files, spellings)
                yield rows


def _read_table(
    table: Table, files: FilesConfig, spellings: Mapping[str, str]
) -> tuple[pd.DataFrame, Table | None]:
    """Reads a table of readings. Also returns the next table, if files were joined.

    A spreadsheet may have changed the names' case. `spellings` has the right one of some.
    """
    lowered = ("_".join(name.lower().split()) for name in table.names)
    places = {spellings.get(name, name): place for place, name in enumerate(lowered)}
    names = _checked(wanted_among(list(places)), list(places), table.path)
    texts = {n: places[n] for n in (*filter(_is_quality, names), "flags") if n in places}
    numbers = {name: places[name] for name in names if name not in texts}
    roles = find_time_columns(table, files)
    rows = scan(table, roles, numbers.values(), texts.values(), files, None)
    if not len(rows.lines):
        return pd.DataFrame(index=np.zeros(0)), rows.rest
    times = RowTimes(table, rows.time_cells, rows.times, rows.lines, files, False)
    columns = {}
    for name, place in numbers.items():
        table.tolerate(rows.readers[place].faults, len(rows.lines))
        columns[name] = rows.readers[place].finish(rows.numbers[place]).astype("f4")
    for name, place in texts.items():
        if place not in rows.texts:
            raise table.error(None, f"column {name!r} holds text that no reading has")
        columns[name] = _as_numbers(name, *rows.texts[place])
    return pd.DataFrame(columns, times.utc(times.only_order())), rows.rest


def _parquet_blocks(path: Path) -> Iterator[pd.DataFrame]:
    from pyarrow.parquet import ParquetFile

    try:
        with ParquetFile(path) as file:
            present = file.schema_arrow.names
            names = [
                *_checked(wanted_among(present), present, str(path)),
                *{"flags"} & set(present),
            ]
            for batch in file.iter_batches(columns=["time", *names]):
                table = batch.to_pandas(ignore_metadata=True)
                columns = {
                    name: _as_numbers(name, *pd.factorize(table[name].fillna("")))
                    if _is_quality(name) or name == "flags"
                    else table[name].to_numpy("f4", na_value=np.nan)
                    for name in names
                }
                yield pd.DataFrame(columns, unix_seconds(pd.DatetimeIndex(table["time"])))
    except (OSError, ValueError, TypeError, KeyError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read as a table of readings: {cause}") from None


def _checked(names: list[str], present: list[str], source: str) -> list[str]:
    if "ghi" not in names:
        advice = (
            "give the readings that `process` or `export` wrote. To make them from a logger's "
            "file, run `skyimagerd process --reference FILE -o readings.csv`"
        )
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
