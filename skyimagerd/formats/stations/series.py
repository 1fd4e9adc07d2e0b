"""Measured irradiance, looked up at the times of captures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skyimagerd.config.files import Stamp
from skyimagerd.config.sensors import MastSensor
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Reference
from skyimagerd.records.reference import NEAR_S

COMPONENTS = ("ghi", "dni", "dhi")
MAX_GAP_S = 15.5 * 60

# Where the middle and the end of a row's interval lie after its stamp, in intervals.
_MIDDLE = {"instant": 0.0, "start": 0.5, "middle": 0.0, "end": -0.5}
_END = {"instant": 0.0, "start": 1.0, "middle": 0.5, "end": 0.0}
_AGREEMENT_W = 20.0
_AGREEMENT_SHARE = 0.1


def unix_seconds(index: pd.DatetimeIndex) -> Array:
    return np.asarray(index.as_unit("ms").asi8 / 1000)


def usual_interval(seconds: Array) -> float:
    """The median step between distinct times; 0 for a single time."""
    steps = np.diff(np.sort(seconds))
    steps = steps[steps > 0]
    return float(np.median(steps)) if steps.size else 0.0


def middles_of(seconds: Array, stamp: Stamp) -> Array:
    """The middles of the intervals that have these stamps."""
    return seconds + _MIDDLE[stamp] * usual_interval(seconds) if _MIDDLE[stamp] else seconds


class _LookedUp(NamedTuple):
    """One component's value, how far the nearest row is, and whether the value is a guess."""

    value: float
    offset_s: float
    guessed: bool = False


class ReferenceSeries:
    """Measured irradiance over time.

    `frame` has ghi, dni and dhi in W/m², NaN where missing, under the file's stamps in UTC.

    `stamp` says which part of a row's averaging interval its stamp marks, and `columns` names
    the file's column behind each component. `middles` are the intervals' middles in Unix time.
    `sensors` has the same rows, with a column for each of the configuration's sensors.

    A row with DHI alone is a shading of the pyranometer. It serves only its own moment, and no
    value is interpolated across it.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        stamp: Stamp = "instant",
        columns: Mapping[str, str] | None = None,
        middles: Array | None = None,
    ) -> None:
        self.frame = frame.reindex(columns=list(COMPONENTS)).astype(float).sort_index()
        self.sensors = frame.filter(regex="^sensor_").astype(float).sort_index()
        self.stamp = stamp
        self.columns = dict(columns or {})
        stamps = unix_seconds(self.frame.index)
        self.interval_s = usual_interval(stamps)
        self.middles = (
            middles_of(stamps, stamp) if middles is None else np.maximum.accumulate(middles)
        )
        # A mean is known only this long after the middle of its interval.
        self.known_after_s = (_END[stamp] - _MIDDLE[stamp]) * self.interval_s

    def at(self, time: datetime) -> Reference | None:
        """The best estimate at `time`, from the rows on either side of it."""
        seconds = time.timestamp()
        window = self._window(seconds)
        found = [self._between(*_within(samples, window), seconds) for samples in self._samples]
        of_sensors = {k: self._between(*rows, seconds) for k, rows in self._sensor_samples.items()}
        return _with_sensors(_reference(found), of_sensors)

    def known_at(self, time: datetime) -> Reference | None:
        """The last row that was complete at `time`. `offset_s` is the age of its middle."""
        latest = time.timestamp() - self.known_after_s

        def last(middles: Array, values: Array) -> _LookedUp | None:
            row = int(middles.searchsorted(latest, "right")) - 1
            in_date = row >= 0 and latest - middles[row] <= MAX_GAP_S
            return _LookedUp(values[row], time.timestamp() - middles[row]) if in_date else None

        window = self._window(latest, look_ahead=False)
        found = [last(*_within(samples, window)) for samples in self._samples]
        of_sensors = {key: last(*samples) for key, samples in self._sensor_samples.items()}
        return _with_sensors(_reference(found), of_sensors)

    def as_truth(self, sensors: Sequence[MastSensor]) -> "ReferenceSeries":
        """A copy without sensors, in which their medians fill any missing GHI, DNI or DHI."""
        frame = self.frame.copy()
        for name in COMPONENTS:
            own = [s for s in sensors if s.measures == name and s.key in self.sensors]
            values = self.sensors[[s.key for s in own]] * [s.correction_factor for s in own]
            frame[name] = frame[name].fillna(values.median(axis=1))
        return ReferenceSeries(frame, self.stamp, self.columns, self.middles)

    def rows_known(self, component: str, after: float, time: float) -> tuple[Array, Array]:
        """The middles and values of the rows after one Unix time that were complete at another."""
        middles, values = self._samples[COMPONENTS.index(component)]
        rows = slice(*middles.searchsorted((after, time - self.known_after_s), "right"))
        return middles[rows], values[rows]

    def summary(self) -> str:
        """How the file was understood, in a few lines."""
        marks = "the instant" if self.stamp == "instant" else f"the {self.stamp} of their interval"
        lines = [f"{len(self.frame)} rows, {self.interval_s:g} s apart; times mark {marks}"]
        counts = {**self.frame.count(), **self.sensors.count()}
        if len(self.sensors.columns):  # The sensors' columns take the place of the file's own.
            counts = {name: n for name, n in counts.items() if n or name in self.sensors}
        for name, count in counts.items():
            source = f" from {self.columns[name]}" if self.columns.get(name) else ""
            lines.append(f"{name}: {count} values{source}")
        if shaded := int(self._shaded.sum()):
            lines.append(f"{shaded} rows have DHI alone, and count as shadings")
        return "\n".join(lines)

    @cached_property
    def _samples(self) -> list[tuple[Array, Array]]:
        columns = (self.frame[name].to_numpy() for name in COMPONENTS)
        return [(self.middles[np.isfinite(each)], each[np.isfinite(each)]) for each in columns]

    @cached_property
    def _sensor_samples(self) -> dict[str, tuple[Array, Array]]:
        columns = ((key, self.sensors[key].to_numpy()) for key in self.sensors)
        return {key: (self.middles[np.isfinite(v)], v[np.isfinite(v)]) for key, v in columns}

    @cached_property
    def _shaded(self) -> Array:
        known = self.frame.notna()
        return np.asarray(known["dhi"] & ~known["ghi"] & ~known["dni"])

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        """The first and last time of each shading, and of each stretch of rows between two."""
        filled = self.frame.notna().any(axis=1).to_numpy()
        middles, shaded = self.middles[filled], self._shaded[filled]
        apart = np.diff(middles) > 1.5 * self.interval_s
        breaks = np.flatnonzero((shaded[1:] != shaded[:-1]) | (shaded[1:] & apart))
        if not middles.size:
            return np.zeros(1), np.zeros(1)
        return middles[np.r_[0, breaks + 1]], middles[np.r_[breaks, -1]]

    def _window(self, time: float, look_ahead: bool = True) -> tuple[float, float]:
        """The run of rows that `time` belongs to."""
        firsts, lasts = self._runs
        run = max(int(firsts.searchsorted(time, "right")) - 1, 0)
        if look_ahead and run + 1 < len(firsts):
            run += self._is_later_nearer(time - lasts[run], firsts[run + 1] - time)
        return firsts[run], lasts[run]

    def _is_later_nearer(self, since: float, until: float) -> bool:
        # On the boundary between two intervals, the time belongs to the one that it stamps.
        return bool(until < since or (until == since and self.stamp != "end"))

    def _between(self, middles: Array, values: Array, time: float) -> _LookedUp | None:
        after = int(middles.searchsorted(time))
        since = time - middles[after - 1] if after else np.inf
        until = middles[after] - time if after < len(middles) else np.inf
        nearest = after if self._is_later_nearer(since, until) else after - 1
        distance = min(since, until)
        within_short_mean = self.stamp != "instant" and distance <= self.interval_s / 2 <= NEAR_S
        if within_short_mean or since + until > MAX_GAP_S:
            return _LookedUp(values[nearest], distance) if distance <= NEAR_S else None
        before, later = float(values[after - 1]), float(values[after])
        agree = abs(later - before) <= _AGREEMENT_W + _AGREEMENT_SHARE * min(before, later)
        value = (before * until + later * since) / (since + until) if until else later
        return _LookedUp(value, distance, distance > NEAR_S and not agree)


def _within(samples: tuple[Array, Array], window: tuple[float, float]) -> tuple[Array, Array]:
    middles, values = samples
    rows = slice(middles.searchsorted(window[0]), middles.searchsorted(window[1], "right"))
    return middles[rows], values[rows]


def _with_sensors(
    reference: Reference | None, found: dict[str, _LookedUp | None]
) -> Reference | None:
    """Adds the sensors' values to a reference.

    Only the sensors of the nearest row count, so that all saw the same light.
    """
    known = {key: each for key, each in found.items() if each}
    if not known:
        return reference
    offset_s = min(each.offset_s for each in known.values())
    known = {key: each for key, each in known.items() if each.offset_s <= offset_s + NEAR_S}
    guessed = any(each.guessed for each in known.values())
    reference = reference or Reference(None, interpolated=guessed, offset_s=float(offset_s))
    return replace(reference, sensors={key: float(each.value) for key, each in known.items()})


def _reference(found: list[_LookedUp | None]) -> Reference | None:
    known = [each for each in found if each]
    if not known:
        return None
    ghi, dni, dhi = (float(each.value) if each else None for each in found)
    guessed = any(each.guessed for each in known)
    return Reference(ghi, dni, dhi, guessed, offset_s=float(known[0].offset_s))
