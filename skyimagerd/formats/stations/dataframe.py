"""Measured irradiance from a pandas table."""

import numpy as np
import pandas as pd
import structlog

from skyimagerd.config.files import FilesConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.stations import refuting
from skyimagerd.formats.stations.choice import sample_of
from skyimagerd.formats.stations.daylight import sun_height, time_doubt
from skyimagerd.formats.stations.merging import each_time_once
from skyimagerd.formats.stations.numbers import believable
from skyimagerd.formats.stations.series import COMPONENTS, ReferenceSeries, unix_seconds
from skyimagerd.physics.sun import Site

log = structlog.get_logger()


def read_station_table(
    table: pd.DataFrame | pd.Series, files: FilesConfig, site: Site
) -> ReferenceSeries:
    """Columns `ghi`, `dni` and `dhi` in W/m²; a Series with no name is GHI. Raises InputError."""
    if not isinstance(table.index, pd.DatetimeIndex) or table.index.tz is None:
        raise InputError("reference: the table needs an index of times with a time zone")
    frame = table.to_frame(table.name or "ghi") if isinstance(table, pd.Series) else table
    frame = frame.rename(columns=lambda name: str(name).strip().lower())
    frame = frame.loc[frame.index.notna(), frame.columns.isin(COMPONENTS)].tz_convert("UTC")
    if frame.empty or frame.columns.has_duplicates:
        raise InputError("reference: the table needs rows, and one column named ghi, dni or dhi")
    numbers = {
        name: believable(np.array(pd.to_numeric(column, errors="coerce"), float))
        for name, column in frame.items()
    }
    frame, conflicts = each_time_once(pd.DataFrame(numbers, frame.index.rename("time")))
    if len(conflicts):
        cause = f"reference: {len(conflicts)} times from {conflicts[0]} have two different values"
        if len(conflicts) > max(2, len(frame) / 10):
            raise InputError(cause)
        log.warning(f"{cause}; those are left out")
    series = ReferenceSeries(frame, table.attrs.get("stamp") or files.stamp or "instant")
    _check(series, site)
    return series


def _check(series: ReferenceSeries, site: Site) -> None:
    """Applies the checks of a station file to the values. DNI that fails them is blanked."""
    counts = series.frame.count()
    if not counts["ghi"]:
        if counts["dni"] and counts["dhi"]:
            return
        raise InputError("reference: every GHI value is missing")
    rows = series.frame.iloc[sample_of(series.frame["ghi"].notna().to_numpy())]
    seconds = unix_seconds(rows.index)
    values = {name: rows[name].to_numpy() for name in rows if counts[name]}
    ghi, (low, high) = values["ghi"], sun_height(seconds, site, series.interval_s)
    if doubt := time_doubt(seconds, values, site, series.interval_s):
        raise InputError(f"reference: {doubt}; check the zone of its index, and station.longitude")
    daylight_h = counts["ghi"] * series.interval_s / 3600 * np.mean(high > 0.17)
    dim = refuting.too_dim(ghi, high, daylight_h, 0)
    # This is snow on the dome. A wrong unit would give even smaller values.
    if dim and ghi.max() > 2:
        log.warning(f"reference: ghi: {dim}")
    elif reason := dim or refuting.out_of_range(ghi) or refuting.too_bright(ghi, high):
        raise InputError(f"reference: its ghi is not GHI in W/m²: {reason}")
    if "dhi" in values and refuting.exceeds_ghi(values["dhi"], ghi):
        raise InputError("reference: its dhi exceeds its ghi")
    if "dni" in values and refuting.fails_closure(values["dni"], ghi, values.get("dhi"), low, high):
        log.warning("reference: its dni does not add up to its ghi, and is left out")
        series.frame["dni"] = np.nan
