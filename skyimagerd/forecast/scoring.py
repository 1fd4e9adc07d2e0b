"""Scores the forecast columns of a table of readings against smart persistence."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, sun_at

COLUMNS = ("count", "rmse", "mbe", "persistence_rmse", "skill", "coverage")
MIN_ELEVATION_DEG = 10.0
# How far a measurement's time may lie from the time that a forecast is for.
MATCH_S = 15.0
_CLOSE_S, _OLDEST_S = 90.0, 960.0


def score_forecasts(
    readings: pd.DataFrame,
    measured: pd.Series,
    site: Site,
    component: Literal["ghi", "dni"] = "ghi",
    known_after_s: float = 0.0,
) -> pd.DataFrame:
    """One row of `COLUMNS` for each horizon in `readings`, indexed by minutes ahead.

    `readings` holds flat readings and `measured` the truth in W/m², both indexed by aware times.
    Leave interpolated values out of `measured`. A mean stands at its middle, and is complete
    `known_after_s` later. Smart persistence keeps the clear-sky index of the last measurement known
    at the time of issue or, where there is no recent one, of the reading's own value. Both are
    scored on the same rows, with the sun above `MIN_ELEVATION_DEG`. `skill` is
    1 − rmse / persistence_rmse (Kurtz 2017, eq. 3.4) and `coverage` the share inside the 80 %
    interval. A figure that cannot be had is NaN.
    """
    issued = _unix(readings.index)
    measured = measured.astype(float).dropna().sort_index()
    known, values = _unix(measured.index), measured.to_numpy()
    last = known.searchsorted(issued - known_after_s, "right")
    when, present = np.append(-np.inf, known)[last], np.append(np.nan, values)[last]
    is_recent = issued - when <= _OLDEST_S
    sun = sun_at(site, np.where(is_recent, when, issued))
    present = np.where(is_recent, present, _column(readings, component))
    high = sun.elevation > MIN_ELEVATION_DEG
    index = present / np.where(high, getattr(sun, f"clear_{component}"), np.nan)
    rows = {}
    for minutes in _horizons(readings, component):
        name, target = f"{component}_forecast_{minutes}min", issued + 60 * minutes
        then = sun_at(site, target)
        clear = getattr(then, f"clear_{component}")
        truth = _measured_at(known, values, target)
        rows[minutes] = _score(
            np.where(then.elevation > MIN_ELEVATION_DEG, truth, np.nan),
            index * clear,
            *(_column(readings, name + bound) for bound in ("", "_low", "_high")),
        )
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=list(COLUMNS))
    return table.rename_axis("horizon_min")


def _score(
    truth: Array, persistence: Array, forecast: Array, low: Array, high: Array
) -> tuple[float, ...]:
    usable = np.isfinite(truth + persistence + forecast)
    if not usable.any():
        return (0, *[np.nan] * (len(COLUMNS) - 1))
    error = (forecast - truth)[usable]
    rmse = np.sqrt(np.mean(error**2))
    baseline = np.sqrt(np.mean((persistence - truth)[usable] ** 2))
    inside = ((low <= truth) & (truth <= high))[usable & np.isfinite(low + high)]
    return (
        int(usable.sum()),
        rmse,
        error.mean(),
        baseline,
        1 - rmse / baseline if baseline else np.nan,
        inside.mean() if inside.size else np.nan,
    )


def _horizons(readings: pd.DataFrame, component: str) -> list[int]:
    found = (re.fullmatch(rf"{component}_forecast_(\d+)min", str(name)) for name in readings)
    return sorted(int(match[1]) for match in found if match)


def _measured_at(known: Array, values: Array, times: Array) -> Array:
    """The measured value at given times: interpolated, or else one that is within `MATCH_S`."""
    if not known.size:
        return np.full(times.shape, np.nan)
    after = known.searchsorted(times).clip(max=known.size - 1)
    before = (after - 1).clip(min=0)
    since, until = times - known[before], known[after] - times
    nearest = np.where(np.abs(since) < np.abs(until), before, after)
    matched = np.where(np.abs(known[nearest] - times) <= MATCH_S, values[nearest], np.nan)
    is_between = (since >= 0) & (until >= 0) & (since + until <= _CLOSE_S)
    return np.where(is_between, np.interp(times, known, values), matched)


def _column(readings: pd.DataFrame, name: str) -> Array:
    if name not in readings:
        return np.full(len(readings), np.nan)
    return np.asarray(pd.to_numeric(readings[name]).to_numpy(float, na_value=np.nan))


def _unix(index: pd.Index) -> Array:
    since = pd.to_datetime(index, utc=True) - pd.Timestamp(0, tz="UTC")
    return np.asarray(since.total_seconds(), float)
