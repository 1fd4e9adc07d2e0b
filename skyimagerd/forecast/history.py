"""The recent past of one clear-sky index."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skyimagerd.forecast.outlook import MINUTES, Outlook
from skyimagerd.forecast.state import push
from skyimagerd.physics.arrays import NEVER, Array, filled

# Measurements closer than this add nothing to what is learned.
STEP_S = 25.0
_ROWS, OUTLOOKS = 256, 12
# The time constants of `Summary`'s means in minutes, from the shortest to the longest.
_FADING = -1 / (60 * np.vstack([5.0, 8.0, 25.0, 40.0, 60.0]))
_ONES = np.ones(_ROWS)
_LEAD_MIN = 2
_MOST_INERTIA = 0.85
# The prior of the levels counts as this many minutes of measurements,
_LEVELS_START_MIN = 1.5
# with this standard deviation.
_LEVELS_START_ERROR = 0.35


class Levels(NamedTuple):
    """The clear-sky index in sunshine and under cloud.

    `sunny` is the index under an open sky, and `contrast` what opaque cloud takes from it.

    `opacity` is the recent mean, and `fit` the share of the index's variance that it explained.
    """

    sunny: float = 1.0
    contrast: float = 0.0
    opacity: float = 0.0
    fit: float = 0.0


class Summary(NamedTuple):
    """Statistics of the recent measurements.

    Swings are unforeseen changes in five minutes. Their sizes and squares sum over `swung_min`.
    `unrest` falls from 1 to 0 as the index settles. `slope` is its last change a minute, and
    `inertia` the correlation of successive changes.
    """

    short_mean: float
    long_mean: float
    highest: float
    swings: float
    swings_squared: float
    swung_min: float
    unrest: float
    slope: float
    inertia: float


@dataclass
class IndexHistory:
    """The recent measurements of a clear-sky index, newest first, each weighted by its `minutes`.

    `opacity` is what the pictures predicted `_LEAD_MIN` before each measurement, and `coming` what
    the pictures at the times `looked` predict. `diffuse` is the part of the index that is not beam.
    It is expected to be `shaded` under opaque cloud.
    """

    shaded: float
    times: Array = field(default_factory=filled(_ROWS, fill=NEVER))
    index: Array = field(default_factory=filled(_ROWS))
    diffuse: Array = field(default_factory=filled(_ROWS, fill=np.nan))
    minutes: Array = field(default_factory=filled(_ROWS))
    swing: Array = field(default_factory=filled(_ROWS, fill=np.nan))
    opacity: Array = field(default_factory=filled(_ROWS, fill=np.nan))
    looked: Array = field(default_factory=filled(OUTLOOKS, fill=NEVER))
    coming: Array = field(default_factory=filled(OUTLOOKS, len(MINUTES)))

    def forget(self) -> None:
        self.times.fill(NEVER)
        self.looked.fill(NEVER)

    def add(self, time: float, index: float, daylight: float, diffuse: float) -> None:
        if (step_s := time - self.times[0]) < STEP_S:
            return
        vars(self).pop("summary", None)
        then = int(np.abs(self.looked - (time - 60 * _LEAD_MIN)).argmin())
        lead_min = (time - self.looked[then]) / 60
        foreseen = self.coming[then, max(round(lead_min), 1) - 1] if 0 < lead_min < 7 else np.nan
        push(self.swing, self._swing(time, index))
        if self.times[1] > NEVER:  # The first row after a gap is not weighted by the gap's length.
            step_s = min(step_s, self.times[0] - self.times[1])
        push(self.opacity, foreseen)
        push(self.times, time)
        push(self.index, index)
        push(self.diffuse, diffuse)
        push(self.minutes, daylight * (min(step_s / 60, 5) if step_s < math.inf else 1))

    def foresee(self, time: float, outlook: Outlook | None) -> None:
        if outlook and outlook.motion.trust > 0.5 and time - self.looked[0] >= STEP_S:
            push(self.looked, time)
            push(self.coming, outlook.narrow)

    def measured_at(self, times: Array) -> Array:
        """The index at past times, or NaN where no measurement is within half a minute."""
        count = np.count_nonzero(self.times > NEVER)
        known, index = self.times[count - 1 :: -1], self.index[count - 1 :: -1]
        nearest = known[(known[1:] + known[:-1]).searchsorted(2 * times)]
        return np.where(np.abs(nearest - times) <= 31, np.interp(times, known, index), np.nan)

    @cached_property
    def summary(self) -> Summary:
        """The statistics of the recent past. Needs at least one measurement."""
        ages, changes = self.times[0] - self.times, self.index[:-1] - self.index[1:]
        weights, sizes = np.exp(_FADING * ages) * self.minutes, np.fmax(np.abs(self.swing), 0)
        terms = np.array([_ONES, self.index, sizes, sizes**2, np.isfinite(self.swing)])
        _, short, swings, long, _ = (weights @ terms.T).tolist()
        # A change gets the weight of its older end, so one with no older end has no weight.
        older, steps = weights[:, 1:], np.abs(changes)
        lately, _, usual, _, _ = ((older @ steps + 1e-9) / (older @ _ONES[1:] + 1e-9)).tolist()
        # Slow sensors, means over an area and soft cloud edges all make a change continue. Square
        # roots keep one large step from dominating, and a change over many minutes gets little
        # weight.
        minutes = np.diff(np.minimum(ages, 1e6) / 60)
        roots = np.copysign(np.sqrt(steps), changes) / np.maximum(minutes, 1) ** 2
        weighted = older[-1, 1:] * roots[1:]
        correlation = float(weighted @ roots[:-1] / (weighted @ roots[1:] + 0.05))
        step_min, highest = float(ages[1]) / 60, float(self.index[: ages.searchsorted(5400)].max())
        return Summary(
            short_mean=short[1] / short[0],
            long_mean=long[1] / long[0],
            highest=highest,
            swings=swings[2],
            swings_squared=swings[3],
            swung_min=swings[4],
            unrest=min(lately / usual, 1),
            slope=float(changes[0]) / step_min,
            inertia=min(max(correlation, 0), _MOST_INERTIA) / max(step_min, 1),
        )

    def levels(self, diffuse_now: float) -> Levels:
        """Fits the measured index as a line in the predicted opacity.

        This corrects for thin cloud that looks thick, and for glare that looks like cloud. Diffuse
        light is taken as it is now.
        """
        index = self.index
        if math.isfinite(diffuse_now):
            index = index + np.where(np.isfinite(self.diffuse), diffuse_now - self.diffuse, 0)
        weights = np.exp(_FADING[-1] * (self.times[0] - self.times)) * self.minutes
        terms = np.array([_ONES, np.fmax(self.opacity, 0), index])
        expected = np.array([[1, 1], [0, 1], [1, self.shaded]])
        sums = (terms * (weights * np.isfinite(self.opacity))) @ terms.T
        sums += _LEVELS_START_MIN * expected @ expected.T
        sums[2, 2] += 2 * _LEVELS_START_MIN * _LEVELS_START_ERROR**2
        (_, opacity, mean), (_, squares, products), (_, _, power) = (sums / sums[0, 0]).tolist()
        covariance = products - opacity * mean
        contrast = max(-covariance / (squares - opacity**2), 0)
        fit = -contrast * covariance / (power - mean**2)
        return Levels(mean + contrast * opacity, contrast, opacity, fit)

    def _swing(self, time: float, now: float) -> float:
        """How far the index has left the straight line through its last ten minutes."""
        ages = (time - self.times[:48]) / 60
        near = int(np.abs(ages - 5).argmin())
        if not 2 <= ages[near] < 20:
            return np.nan
        change, far = now - self.index[near], int(np.abs(ages - 2 * ages[near]).argmin())
        if ages[near] < ages[far] < 3 * ages[near]:
            slope = (self.index[near] - self.index[far]) / (ages[far] - ages[near])
            return float((change - slope * ages[near]) / math.sqrt(2.5))
        return float(change)
