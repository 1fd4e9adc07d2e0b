"""Readings as a netCDF time series that follows the CF conventions. It needs the `netcdf` extra."""

import re
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyimagerd import __version__
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Flag, FlatReading
from skyimagerd.storage.export.cf_names import NO_CODE, attributes_of, codes_of
from skyimagerd.storage.export.frame import frame_chunks
from skyimagerd.storage.export.parquet import is_text

_EPOCH = pd.Timestamp("1970-01-01", tz="UTC")
_CHUNK_ROWS = 4096
_TIME = {
    "standard_name": "time",
    "long_name": "time",
    "units": "seconds since 1970-01-01 00:00:00",
    "calendar": "standard",
    "axis": "T",
}


def wants_netcdf(path: Path) -> bool:
    """Whether the name asks for netCDF. Raises InputError if so, and it cannot be written."""
    if path.suffix.lower() != ".nc":
        return False
    if find_spec("xarray") is None or find_spec("netCDF4") is None:
        raise InputError(
            f"{path}: netCDF needs the `netcdf` extra: pip install 'skyimagerd[netcdf]'"
        )
    return True


def write_netcdf(
    path: str, columns: Sequence[str], readings: Iterable[FlatReading], config: Config
) -> int:
    """Writes a whole table in bounded memory, and returns the number of its rows."""
    import netCDF4

    names = _variable_names([name for name in columns if name not in ("time", "station")])
    _write_header(path, names, config)
    rows, calibrations = 0, dict[str, None]()
    with netCDF4.Dataset(path, "a") as file:
        for table in frame_chunks(columns, readings):
            file["time"][rows:] = (table.index - _EPOCH).total_seconds().to_numpy()
            for column, name in names.items():
                file[name][rows : rows + len(table)] = _encoded(column, table[column])
            if "calibration" in table:
                for joined in table["calibration"].dropna().unique():
                    calibrations |= dict.fromkeys(joined.split("|"))
            rows += len(table)
        file.calibration_id = " ".join(calibrations) or "none"
    return rows


def _variable_names(columns: Sequence[str]) -> dict[str, str]:
    """The names of the variables.

    CF allows no hyphen, so it becomes an underscore if that is free.
    """
    names: dict[str, str] = {}
    for column in columns:
        name = re.sub(r"\W", "_", column)
        is_taken = name != column and (name in columns or name in names.values())
        names[column] = column if is_taken else name
    return names


def _write_header(path: str, names: dict[str, str], config: Config) -> None:
    """A file with all its variables and attributes, and no rows yet."""
    import xarray

    station, are_means = config.station, "count" in names
    variables = {
        name: ("time", _encoded(column, pd.Series([], dtype=object)), attributes_of(column, config))
        for column, name in names.items()
    }
    place: dict[str, Any] = {
        "time": ("time", np.empty(0), _TIME),
        "station": ((), station.id, {"long_name": "station", "cf_role": "timeseries_id"}),
        "latitude": ((), station.latitude, _position("latitude", "degrees_north")),
        "longitude": ((), station.longitude, _position("longitude", "degrees_east")),
        "altitude": ((), station.altitude, _position("altitude", "m") | {"positive": "up"}),
    }
    attributes = {
        "Conventions": "CF-1.8",
        "featureType": "timeSeries",
        "title": f"Solar irradiance at {station.id}",
        "source": f"skyimagerd {__version__}",
        "history": f"Written by skyimagerd {__version__}",
        "skyimagerd_version": __version__,
    }
    if are_means:
        attributes["comment"] = "Each row sums up an interval, and is stamped at its start or end."
    encoding: dict[str, dict[str, Any]] = {name: {"_FillValue": None} for name in place}
    for column, name in names.items():
        encoding[name] = {"chunksizes": (_CHUNK_ROWS,)}
        if not _is_free_text(column):
            encoding[name] |= {"zlib": True} | ({"_FillValue": NO_CODE} if codes_of(column) else {})
    dataset = xarray.Dataset(variables, place, attributes)
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding, unlimited_dims=["time"])


def _position(name: str, units: str) -> dict[str, str]:
    return {"standard_name": name, "long_name": name, "units": units}


def _is_free_text(column: str) -> bool:
    return is_text(column) and column != "flags" and not codes_of(column)


def _encoded(column: str, cells: pd.Series) -> Array:
    if column == "flags":
        bits = {flag.value: 1 << place for place, flag in enumerate(Flag)}
        masks = {c: sum(bits.get(name, 0) for name in c.split("|")) for c in cells.unique()}
        return np.asarray(cells.map(masks), np.int32)
    if words := codes_of(column):
        return np.asarray(cells.map({w: n for n, w in enumerate(words)}).fillna(NO_CODE), np.int8)
    return np.asarray(cells.fillna(""), str) if is_text(column) else np.asarray(cells, np.float32)
