"""One local day's irradiation, with its gaps filled. IEC 61724-1 sums the daylight hours only."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from skyimagerd.config import Config
from skyimagerd.irradiation.validity import Use, uses
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun, sun_at
from skyimagerd.records.events import Event
from skyimagerd.sky.planes import isotropic_shares

STEP_S = 60
_J_PER_KWH = 3.6e6
# Readings that are further apart than this many cadences have a gap between them.
_GAP_CADENCES = 1.5
_LONGEST_CADENCE_S = 3600.0
_SLOWEST_FOLDER_S = 900.0
# A day with less than this share of its clear-sky irradiation measured cannot fill its own gaps.
LEAST_COVERAGE = 0.25
# The relative 95 % error that transposing to a plane adds. A plane's sensor gets the same.
_OF_PLANE = 0.03
# The 95 % error of a value that came with no bound, as a share of it.
_UNSTATED = 0.03


class Sum(NamedTuple):
    """One quantity over a day or more. Irradiation is in kWh/m², and times are in seconds.

    `measured`, `modelled` and `filled` add up to the total, and `filled` is None while there is
    nothing to fill from. `bound` is the 95 % error of the first two. `clear` is the clear sky's
    irradiation so far, of which `clear_in_gaps` fell in the gaps. `seconds` has the time of each
    `Use` in daylight.
    """

    measured: float
    modelled: float
    filled: float | None
    bound: float
    clear: float
    clear_in_gaps: float
    seconds: Array

    @property
    def total(self) -> float | None:
        return None if self.filled is None else self.measured + self.modelled + self.filled

    @property
    def availability(self) -> float | None:
        """The share of daylight that was measured and good."""
        daylight_s = float(self.seconds.sum())
        return float(self.seconds[Use.MEASURED]) / daylight_s if daylight_s else None

    @property
    def coverage(self) -> float | None:
        """The share of the clear sky's irradiation that fell outside the gaps."""
        return 1 - self.clear_in_gaps / self.clear if self.clear else None


class Day:
    """The minutes of a local date, up to the Unix time `now`."""

    def __init__(self, config: Config, which: date, zone: tzinfo, now: float) -> None:
        self.start, self.end = (
            datetime.combine(each, datetime.min.time(), zone).astimezone(UTC)
            for each in (which, which + timedelta(days=1))
        )
        self._config = config
        self._edges = np.arange(self.start.timestamp(), self.end.timestamp() + 1, STEP_S)
        self.sun: Sun = sun_at(config.station, self._edges[1:] - STEP_S / 2)
        self._is_light = (self.sun.elevation > 0) & (self._edges[1:] <= now)

    def has_daylight_only_outside(self, first: float, last: float) -> bool:
        lit = self._edges[1:][self.sun.elevation > 0]
        return bool(lit.size) and not np.any((first < lit) & (lit <= last))

    def span_to_read(self) -> tuple[datetime, datetime]:
        """The daylight, and the readings on either side that may reach into it."""
        lit = self._edges[1:][self._is_light]
        if not lit.size:
            return self.start, self.start
        margin = max(self._config.cadence_s, 15 * STEP_S)
        return datetime.fromtimestamp(lit[0] - margin, UTC), datetime.fromtimestamp(
            lit[-1] + margin, UTC
        )

    def sums(
        self, rows: pd.DataFrame, names: Sequence[str], events: Sequence[Event]
    ) -> dict[str, Sum]:
        """The day's sums.

        `names` must start with ghi, dni and dhi, which fill the gaps of the planes.
        """
        knots, sun = _spans(rows, self._config.cadence_s), self.sun
        curves = {"ghi": sun.clear_ghi, "dni": sun.clear_dni, "dhi": sun.clear_dhi}
        planes = {f"gti_{each.name}": each for each in self._config.planes}
        sums: dict[str, Sum] = {}
        filled: dict[str, Array] = {}
        for name in names:
            clear = pattern = np.asarray(curves.get(name, sun.clear_ghi))
            per_dni = None
            if name in planes:
                beam, sky = map(np.nan_to_num, isotropic_shares(planes[name], sun))
                clear = pattern = beam * sun.clear_dni + sky * sun.clear_dhi
                per_dni = np.abs(beam - sky * sun.direction[:, 2])
                if "dni" in filled and "dhi" in filled:
                    pattern = beam * filled["dni"] + sky * filled["dhi"]
            use = uses(rows, name, self._config, events)
            seconds = np.array([self._per_minute(knots, use == each) for each in Use])
            seconds[Use.NO_READING] = STEP_S * self._is_light - seconds.sum(axis=0)
            values = (
                np.maximum(rows[name].to_numpy(float), 0) if name in rows else np.zeros(len(rows))
            )
            measured, modelled = (
                self._per_minute(knots, np.where(use == each, values, 0))
                for each in (Use.MEASURED, Use.MODELLED)
            )
            errors = np.where(
                use <= Use.MODELLED, self._bounds(rows, name, values, use, per_dni), 0
            )
            known_s = seconds[Use.MEASURED] + seconds[Use.MODELLED]
            gap_s = np.maximum(STEP_S * self._is_light - known_s, 0)
            in_gaps, all_day = float(clear @ gap_s), STEP_S * float(clear @ self._is_light)
            fill = None
            if in_gaps <= (1 - LEAST_COVERAGE) * all_day:
                fill = _nearby_ratio(measured + modelled, pattern * known_s) * pattern * gap_s
                filled[name] = (measured + modelled + fill) / STEP_S
            sums[name] = Sum(
                float(measured.sum()) / _J_PER_KWH,
                float(modelled.sum()) / _J_PER_KWH,
                None if fill is None else float(fill.sum()) / _J_PER_KWH,
                float(self._per_minute(knots, errors).sum()) / _J_PER_KWH,
                all_day / _J_PER_KWH,
                in_gaps / _J_PER_KWH,
                np.maximum(seconds.sum(axis=1), 0),
            )
        return sums

    def _per_minute(self, knots: Array, values: Array) -> Array:
        """The integral over each minute of daylight, of values that hold between their knots."""
        if not knots.size:
            return np.zeros(self._is_light.shape)
        after = np.cumsum(values * (knots[:, 1] - knots[:, 0]))
        running = np.column_stack([np.r_[0, after[:-1]], after]).ravel()
        return np.asarray(np.diff(np.interp(self._edges, knots.ravel(), running)) * self._is_light)

    def _bounds(
        self, rows: pd.DataFrame, name: str, values: Array, use: Array, per_dni: Array | None
    ) -> Array:
        """Each value's 95 % error in W/m². A plane has GHI's, and that of a modelled split."""

        def column(of: str) -> Array:
            return rows[of].to_numpy(float) if of in rows else np.full(len(rows), np.nan)

        bounds = column(f"{name}_uncertainty")
        if name.startswith("gti_"):
            share = np.minimum(column("ghi_uncertainty") / np.maximum(column("ghi"), 1), 1)
            # In a reading that is not good, a plane counts only by its own sensor.
            bounds = np.hypot(np.where(column("quality") == 0, 0, share), _OF_PLANE) * values
        if per_dni is not None:
            of_split = np.interp(rows.index, self._edges[1:], per_dni) * column("dni_uncertainty")
            bounds = np.hypot(bounds, np.where(use == Use.MODELLED, of_split, 0))
        return np.where(np.isfinite(bounds), bounds, _UNSTATED * values)


def _spans(rows: pd.DataFrame, usual_cadence_s: float) -> Array:
    """The first and last time that each reading stands for: half way to the next, or to a gap."""
    times = rows.index.to_numpy(float)
    if not times.size:
        return np.zeros((0, 2))
    steps = np.diff(times)
    cadence = np.full(times.size, float(usual_cadence_s))
    if steps.size > 1:
        usual = pd.Series(steps).rolling(9, center=True, min_periods=1).median().to_numpy()
        cadence = np.minimum(np.r_[usual, usual[-1]], _LONGEST_CADENCE_S)
    if "cadence_s" in rows:
        # The store knows the daemon's cadence, but a folder's pictures may come more seldom.
        stated = rows["cadence_s"].to_numpy()
        cadence = np.where((cadence > _SLOWEST_FOLDER_S) & (stated > 0), stated, cadence)
    is_joined = steps <= _GAP_CADENCES * np.maximum(cadence[:-1], cadence[1:])
    before, after = cadence / 2, cadence / 2
    before[1:][is_joined] = after[:-1][is_joined] = steps[is_joined] / 2
    return np.column_stack([times - before, times + after])


def _nearby_ratio(energy: Array, pattern: Array) -> Array:
    """For each minute, `energy` over `pattern`, both weighted by the inverse square of distance.

    This is Shepard's (1968) interpolation. The edge of a short gap takes after the last minutes,
    and the middle of a long one after the hours round it.
    """
    size = len(energy)
    kernel = np.fft.rfft(1 / (1 + np.abs(np.fft.fftfreq(2 * size, 0.5 / size))) ** 2)
    near, weight = np.fft.irfft(np.fft.rfft([energy, pattern], 2 * size) * kernel)[:, :size]
    return np.asarray(np.maximum(near, 0) / np.maximum(weight, 1e-6))
