"""Puts rows from anywhere in order of time, each time once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import structlog

from skyimagerd.config.files import DateOrder, Stamp
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.series import ReferenceSeries, middles_of, unix_seconds
from skyimagerd.formats.stations.table import Faults, Table
from skyimagerd.physics.arrays import Array

_DARK_W = 10.0

log = structlog.get_logger()


@dataclass(frozen=True)
class StationRows:
    """One table or network file. `date_order` is set if its own dates showed it."""

    name: str
    frame: pd.DataFrame
    stamp: Stamp
    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None

    @classmethod
    def empty(cls, name: str) -> "StationRows":
        return cls(name, pd.DataFrame(), "instant")


def in_order(table: Table, seconds: Array, values: dict[str, Array], lines: Array) -> pd.DataFrame:
    """A table's rows under their times in UTC. Those with no time are dropped."""
    if not (timed := np.isfinite(seconds)).all():
        seconds, lines = seconds[timed], lines[timed]
        values = {name: each[timed] for name, each in values.items()}
    stamps = (np.round(seconds * 1000).astype("int64") * 1000).view("datetime64[us]")
    frame = pd.DataFrame(values, pd.DatetimeIndex(stamps, tz="UTC", name="time"), copy=False)
    if np.all(stamps[1:] > stamps[:-1]):
        return frame
    merged, conflicts = each_time_once(frame)
    repeats = frame.index.duplicated()
    # With a whole hour repeated, every time on one side of it is an hour out.
    is_dark = not (frame[repeats] > _DARK_W).any(axis=None)
    clock_went_back = (len(conflicts) or is_dark) and _are_whole_hours(seconds[repeats])
    faults = repeats if clock_went_back else repeats & frame.index.isin(conflicts)
    if faults.any():
        cause = f"the time of line {lines[frame.index == frame.index[faults][0]][0]} comes again"
        if clock_went_back:
            advice = f"if the clock keeps summer time, set {option('timezone')} to a name like"
            raise table.error(lines[faults][0], f"{cause}; {advice} Europe/Zurich")
        cause += (
            " with another value; the file may hold several series, or part of the time (such as "
            f"AM and PM, or the seconds) may be lacking; see {option('time_column')}"
        )
        table.tolerate(Faults().add(lines[faults][0], cause, faults.sum()), len(frame))
    return merged


def merge(parts: Sequence[StationRows]) -> ReferenceSeries:
    """Joins files that follow each other, overlap and agree, or hold different components."""
    main = max(parts, key=lambda part: len(part.frame))
    columns = {name: text for part in (*parts, main) for name, text in part.columns.items()}
    if len(parts) == 1:
        return ReferenceSeries(main.frame, main.stamp, columns)
    frame, conflicts = each_time_once(pd.concat([part.frame for part in parts]))
    if len(conflicts):
        holders = [part for part in parts if conflicts[0] in part.frame.index]
        cause = (
            f"{' and '.join(part.name for part in holders[:2])} give different values for "
            f"{len(conflicts)} times from {conflicts[0]:%Y-%m-%d %H:%M} UTC"
        )
        if len(conflicts) > max(2, min(len(part.frame) for part in holders) / 10):
            raise InputError(f"{cause}; give the files of one instrument and one zone only")
        log.warning(f"{cause}; those are left out")
    # Each file keeps its own interval, and its own meaning of a stamp.
    middles = unix_seconds(frame.index)
    for part in sorted(parts, key=lambda part: "ghi" in part.frame):
        rows = frame.index.get_indexer(part.frame.index)
        middles[rows[rows >= 0]] = middles_of(unix_seconds(part.frame.index), part.stamp)[rows >= 0]
    return ReferenceSeries(_without_shaded_ghi(frame, parts), main.stamp, columns, middles)


def _without_shaded_ghi(frame: pd.DataFrame, parts: Sequence[StationRows]) -> pd.DataFrame:
    """Blanks GHI wherever another file records a shading.

    While one file notes a shading, the logger's own goes on calling the value GHI.
    """
    if {"ghi", "dhi"} <= set(frame) and frame["dhi"].count() < frame["ghi"].count() / 2:
        for part in (part for part in parts if "dhi" in part.frame):
            alone = part.frame["dhi"].notna() & (part.frame.count(axis=1) == 1)
            frame.loc[frame.index.intersection(part.frame.index[alone]), "ghi"] = np.nan
    return frame


def each_time_once(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """Drops repeated rows. Different values at one time cannot both be right."""
    frame = frame.sort_index(kind="stable")
    same = frame.index[1:] == frame.index[:-1]
    if not same.any():
        return frame, frame.index[:0]
    shared = np.r_[same, False] | np.r_[False, same]
    groups = frame[shared].groupby(level=0)
    differ = (groups.max() - groups.min() > 1e-3).any(axis=1)
    merged = pd.concat([frame[~shared], groups.first()[~differ]]).sort_index(kind="stable")
    return merged, differ.index[differ]


def _are_whole_hours(repeated: Array) -> bool:
    """Whether the times make up an hour, or one in each year."""
    times = np.unique(repeated)
    runs = np.split(times, np.flatnonzero(np.diff(times) > 300 * 86_400) + 1)
    return all(len(run) > 2 and 1700 <= np.ptp(run) < 3600 for run in runs)
