"""A day at the station: its curves, and the energy under them."""

import time
from collections import OrderedDict
from datetime import date, datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.config.files import parse_zone
from skyimagerd.irradiation import daily
from skyimagerd.irradiation.rows import stored_rows
from skyimagerd.irradiation.validity import Use
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import sun_at
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.logbook import Logbook
from skyimagerd.storage.store.history import History

_REMEMBERED_DAYS = 40
# A past day changes only when it is recomputed or dropped.
_PAST_DAY_KEPT_S = 600.0
# Today's sums are cached so that they take at most this share of the daemon's time.
_LARGEST_LOAD = 0.02


class DayCurves(NamedTuple):
    """One day's curves and totals.

    `curves` hold the mean of each step in W/m², and NaN where there is none.
    """

    start: datetime
    end: datetime
    step_s: int
    curves: dict[str, Array]
    totals: dict[str, Any]


def station_zone(config: Config) -> tzinfo:
    if config.web and config.web.timezone:
        return parse_zone(config.web.timezone)
    return config.station.zone


class Days:
    """Computes days for the page, and remembers them for a while.

    Use `day` from one thread at a time.
    """

    def __init__(self, config: Config, history: History, clock: Clock) -> None:
        self.zone = station_zone(config)
        self._config, self._history, self._clock = config, history, clock
        self._names = ["ghi", "dni", "dhi", "reference_ghi"]
        self._names += [f"gti_{plane.name}" for plane in config.planes]
        self._columns = [*self._names, "quality"]
        self._columns += [f"{sensor.key}_quality" for sensor in config.sensors]
        self._logbook = Logbook(config.state_dir)
        self._remembered: OrderedDict[date, tuple[float, DayCurves]] = OrderedDict()

    def today(self) -> date:
        return datetime.fromtimestamp(self._clock.now(), self.zone).date()

    def day(self, which: date) -> DayCurves:
        good_until, day = self._remembered.pop(which, (0.0, None))
        if day is None or time.monotonic() > good_until:
            began, now = time.thread_time(), self._clock.now()
            day = self._measure(which, now)
            kept_s = (time.thread_time() - began) / _LARGEST_LOAD
            is_past = day.end.timestamp() + 2 * day.step_s < now
            good_until = time.monotonic() + (_PAST_DAY_KEPT_S if is_past else kept_s)
        self._remembered[which] = (good_until, day)
        if len(self._remembered) > _REMEMBERED_DAYS:
            self._remembered.popitem(last=False)
        return day

    def _measure(self, which: date, now: float) -> DayCurves:
        day = daily.Day(self._config, which, self.zone, now)
        start, end = day.start, day.end
        rows = stored_rows(self._history, self._columns, start, end)
        sums = day.sums(rows, self._names, self._logbook.events())
        totals = {
            "date": which.isoformat(),
            "start": iso_time(start),
            "end": iso_time(end),
            "clear_sky_ghi_kwh_m2": _rounded(
                np.sum(day.sun.clear_ghi) * daily.STEP_S / 3.6e6 or None
            ),
            "kwh_m2": {name: _rounded(_energy(each)) for name, each in sums.items()},
            "filled_kwh_m2": {name: _rounded(each.filled) for name, each in sums.items()},
            "coverage": {name: _rounded(each.coverage) for name, each in sums.items()},
            "availability": {name: _rounded(each.availability) for name, each in sums.items()},
        }
        step_s = max(self._config.cadence_s, 60)
        middles = np.arange(start.timestamp(), end.timestamp(), step_s) + step_s / 2
        curves = self._curves(rows, start.timestamp(), step_s, middles.size)
        clear = np.asarray(sun_at(self._config.station, middles).clear_ghi)
        return DayCurves(start, end, step_s, curves | {"clear_sky_ghi": clear}, totals)

    def _curves(self, rows: pd.DataFrame, start: float, step_s: int, size: int) -> dict[str, Array]:
        sums, counts = np.zeros((2, len(self._names), size))
        firsts = ((rows.index.to_numpy() - start) // step_s).astype(int)
        # A reading that was made at a slower cadence than today's fills all the steps of its
        # interval.
        lengths = np.fmax(rows["cadence_s"].to_numpy() // step_s, 1).astype(int)
        for first, length, values in zip(
            firsts, lengths, rows[self._names].to_numpy(), strict=True
        ):
            sums[:, first : first + length] += np.nan_to_num(values)[:, None]
            counts[:, first : first + length] += np.isfinite(values)[:, None]
        means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        return dict(zip(self._names, means, strict=True))


def _energy(total: daily.Sum) -> float | None:
    """A day's irradiation. If its gaps cannot be filled, this is only what was measured."""
    if not total.seconds[: Use.NO_READING].any():
        return None
    return total.measured + total.modelled + (total.filled or 0.0)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(float(value), 3) + 0.0
