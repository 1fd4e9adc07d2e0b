"""Means of readings over intervals, each with how complete it is."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby

from skyimagerd.records import Flag, FlatReading
from skyimagerd.records.reading import Quality
from skyimagerd.storage.export.cadences import Cadences
from skyimagerd.storage.export.intervals import Intervals
from skyimagerd.storage.store.schema import key_of

_AVERAGED = re.compile(
    r"(?!sensor_.*_quality$|gti_.*_forecast_\d+min)"
    r"((\w+_)?(ghi|dni|dhi)|gti_.+|cloud_cover|sun_elevation|\w+_soiling_ratio|sensor_.+)"
)
# The columns that are averaged only over `good` readings. A sensor's column has its own quality.
_JUDGED = re.compile(r"(\w+_)?(ghi|dni|dhi)(?<!clear_sky_ghi)|gti_.+")
_MEASURED = re.compile(r"ghi|dni|dhi|reference_ghi")
_LABELS = ("station", "method", "calibration")
# One reading from a clock that was decades out must not bring millions of empty rows.
_LONGEST_FILLED_GAP = 100_000


def averaged_columns(columns: Sequence[str]) -> list[str]:
    """The names in an averaged row, given those in the readings."""
    means = [name for name in columns if _AVERAGED.fullmatch(name)]
    shares = [_completeness_name(name) for name in means if _MEASURED.fullmatch(name)]
    return [
        "time",
        "station",
        *means,
        "count",
        *shares,
        "method",
        "flags",
        "calibration",
        "quality",
        *(f"{name}_count" for name in means),
    ]


def averages(
    readings: Iterable[FlatReading],
    columns: Sequence[str],
    intervals: Intervals,
    cadences: Cadences,
    min_completeness: float = 0.0,
) -> Iterator[FlatReading]:
    """One row for each interval from the first reading to the last.

    A value's completeness is the share of the interval's captures that gave it; below
    `min_completeness` its mean is withheld. Where the cadence changed, each capture weighs as much
    as the time that it stands for.
    """
    means = [name for name in columns if _AVERAGED.fullmatch(name)]
    keyed = ((key_of(datetime.fromisoformat(reading["time"])), reading) for reading in readings)
    last = None
    for number, group in groupby(keyed, lambda pair: intervals.number_of(pair[0])):
        first = last + 1 if last is not None and number - last <= _LONGEST_FILLED_GAP else number
        for each in range(first, number + 1):
            start, end = intervals.start_of(each), intervals.start_of(each + 1)
            sums = _Interval(start, end, cadences, means)
            for key, reading in group if each == number else ():
                sums.add(key, reading)
            yield {"time": intervals.stamp(each)} | sums.row(min_completeness)
        last = number


def only_good(readings: Iterable[FlatReading], columns: Sequence[str]) -> Iterator[FlatReading]:
    """Blanks the irradiance of suspect readings, and each sensor's value that is not good."""
    sensors = [name for name in columns if f"{name}_quality" in columns]
    judged = [n for n in columns if _JUDGED.fullmatch(n) and not n.startswith("sensor_")]
    for reading in readings:
        blanked = [name for name in sensors if reading.get(f"{name}_quality") != Quality.GOOD]
        if reading["quality"] == Quality.SUSPECT:
            reading = reading | dict.fromkeys(judged) | {"quality": Quality.MISSING.value}
        elif {Flag.REFERENCE_SUSPECT, Flag.REFERENCE_FAULT} & set(reading["flags"]):
            blanked.append("reference_ghi")
        yield reading | dict.fromkeys(blanked)


class _Interval:
    """Running sums. Times are the store's keys, in milliseconds."""

    def __init__(self, start: int, end: int, cadences: Cadences, names: Sequence[str]) -> None:
        self._cadences, self._names = cadences, names
        self._due = cadences.due(start, end)
        self._count = 0
        self._is_suspect = False
        self._totals: dict[str, float] = defaultdict(float)
        self._weights: dict[str, int] = defaultdict(int)
        self._counts: dict[str, int] = defaultdict(int)
        self._covered: dict[str, int] = defaultdict(int)
        self._last_slot: dict[str, tuple[int, int]] = {}
        self._labels: dict[str, set[str]] = defaultdict(set)

    def add(self, key: int, reading: FlatReading) -> None:
        self._count += 1
        self._is_suspect |= reading["quality"] == Quality.SUSPECT
        cadence = self._cadences.at(key)
        slot = (cadence, key // cadence)
        for name in self._names:
            if (value := reading.get(name)) is not None:
                self._totals[name] += cadence * value
                self._weights[name] += cadence
                self._counts[name] += 1
                self._covered[name] += cadence * (self._last_slot.get(name) != slot)
                self._last_slot[name] = slot
        self._labels["flags"].update(reading["flags"])
        for name in _LABELS:
            if reading.get(name) is not None:
                self._labels[name].add(reading[name])

    def row(self, min_completeness: float) -> FlatReading:
        row: FlatReading = {"count": self._count}
        for name in self._names:
            share = min(self._covered[name] / self._due, 1.0)
            row[name], row[f"{name}_count"] = None, self._counts[name]
            if share > 0 and share >= min_completeness:
                digits = 3 if name.endswith(("cloud_cover", "_ratio")) else 2
                row[name] = round(self._totals[name] / self._weights[name], digits) + 0.0
            if _MEASURED.fullmatch(name):
                row[_completeness_name(name)] = round(share, 3)
        row |= {name: "|".join(sorted(self._labels[name])) or None for name in _LABELS}
        row["flags"] = [flag.value for flag in Flag if flag.value in self._labels["flags"]]
        quality = Quality.SUSPECT if self._is_suspect else Quality.GOOD
        row["quality"] = (Quality.MISSING if row["ghi"] is None else quality).value
        return row


def _completeness_name(name: str) -> str:
    return "completeness" if name == "ghi" else f"{name}_completeness"
