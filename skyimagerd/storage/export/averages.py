"""Means of readings over intervals, each with how complete it is."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby

from skyimagerd.records import Flag, FlatReading
from skyimagerd.records.reading import Quality, iso_time
from skyimagerd.storage.export.cadences import Cadences
from skyimagerd.storage.store.schema import key_of, time_of

_AVERAGED = re.compile(r"(\w+_)?(ghi|dni|dhi)|gti_.+|cloud_cover|sun_elevation|\w+_soiling_ratio")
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
    ]


def averages(
    readings: Iterable[FlatReading],
    columns: Sequence[str],
    interval: timedelta,
    cadences: Cadences,
    origin: datetime | None = None,
    min_completeness: float = 0.0,
) -> Iterator[FlatReading]:
    """One row for each interval from the first reading to the last, stamped with its start.

    Intervals are counted from `origin`, or from the Unix epoch. A value's completeness is the
    share of the interval's captures that gave it; below `min_completeness` its mean is withheld.
    Where the cadence changed, each capture weighs as much as the time that it stands for.
    """
    means = [name for name in columns if _AVERAGED.fullmatch(name)]
    length = interval // timedelta(milliseconds=1)
    offset = key_of(origin) if origin else 0
    keyed = ((key_of(datetime.fromisoformat(reading["time"])), reading) for reading in readings)
    expected = None
    for start, group in groupby(keyed, lambda pair: pair[0] - (pair[0] - offset) % length):
        if expected is not None and start - expected <= _LONGEST_FILLED_GAP * length:
            for empty in range(expected, start, length):
                yield _Interval(empty, length, cadences, means).row(min_completeness)
        sums = _Interval(start, length, cadences, means)
        for key, reading in group:
            sums.add(key, reading)
        yield sums.row(min_completeness)
        expected = start + length


class _Interval:
    """Running sums. Times are the store's keys, in milliseconds."""

    def __init__(self, start: int, length: int, cadences: Cadences, names: Sequence[str]) -> None:
        self._start, self._cadences, self._names = start, cadences, names
        self._due = cadences.due(start, start + length)
        self._count = 0
        self._is_suspect = False
        self._totals: dict[str, float] = defaultdict(float)
        self._weights: dict[str, int] = defaultdict(int)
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
                self._covered[name] += cadence * (self._last_slot.get(name) != slot)
                self._last_slot[name] = slot
        self._labels["flags"].update(reading["flags"])
        for name in _LABELS:
            if reading.get(name) is not None:
                self._labels[name].add(reading[name])

    def row(self, min_completeness: float) -> FlatReading:
        row: FlatReading = {"time": iso_time(time_of(self._start)), "count": self._count}
        for name in self._names:
            share = min(self._covered[name] / self._due, 1.0)
            row[name] = None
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
