"""Follows each instrument's gain through the days, and attributes a loss to dirt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Annotated

import numpy as np
from pydantic import Field

from skyimagerd.processor.reconcile.doubts import CLEAN_FOR_S, GROSS_Z, is_gross
from skyimagerd.processor.reconcile.least_squares import Comparison, Source, normal_equations, solve
from skyimagerd.processor.reconcile.sources import OFFSET_SD

_DAY_S = 86_400.0
# A gain wanders by this share in a day, as a standard deviation. Dust takes 0.1 to 1 % a day.
_DAILY_WANDER = 0.004
# A zero offset wanders by this many W/m² in a day, so that a swapped sensor's is learned in weeks.
_DAILY_OFFSET_WANDER = 0.02
# An error of the camera lasts about this long, so all comparisons within it count as one.
_ERROR_LIFE_S = 1800.0
# Dimmer light than this, in W/m², is not compared.
_LEAST_LIGHT = 20.0
# Gains are compared at this light, in W/m². A calibration makes the camera match the pyranometer,
# offset and all, at about this level. Compared at any other, a clean pair would seem to differ.
_USUAL_LIGHT = 400.0
# A loss that is smaller than this many standard errors is treated as zero.
_SIGNIFICANT = 1.5
# Sound instruments differ by this standard deviation for weeks, which no averaging removes.
_LASTING_SD = 0.005
# A gain with a greater relative standard error counts as unknown.
_UNKNOWN_SD = 0.03
# The log odds from which a rise counts as a cleaning.
_CLEANED = 4.0
# The most that one comparison can add to them.
_MOST_AT_ONCE = 1.5
# Comparisons with a gross difference count as independent after this shorter time.
_GROSS_LIFE_S = 300.0


@dataclass(slots=True)
class Soiling:
    """A Kalman filter on each instrument's log gain and zero offset, in the order of `names`.

    Comparisons show only how gains differ. Dirt only lowers a reading, so of two instruments the
    one with the higher gain counts as clean. Of more, the middle one does, since some read high by
    their calibration. A higher one counts instead if the log says that it was `cleaned` lately.

    The offsets are in W/m², and are followed only so that they do not pass for dirt in dim light.
    `covariance` is of the gains, followed by the offsets. `cleaning` holds the log odds that a
    dirty instrument has been cleaned.
    """

    time: float = 0.0
    names: list[str] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)
    offsets: list[float] = field(default_factory=list)
    covariance: list[list[float]] = field(default_factory=list)
    cleaning: dict[str, float] = field(default_factory=dict)
    cleaned: dict[str, float] = field(default_factory=dict)
    # The ratios at one time, which are needed several times in a step. Any change empties it.
    cache: Annotated[dict[float, dict[str, float]], Field(exclude=True)] = field(
        default_factory=dict, compare=False
    )

    def __post_init__(self) -> None:
        size = len(self.gains) + len(self.offsets)
        is_square = not size or np.shape(self.covariance) == (size, size)
        if not (is_square and len(self.offsets) <= len(self.gains) == len(self.names)):
            raise ValueError("each instrument needs a gain and a row of covariance")

    def ratio(self, name: str, time: float) -> float | None:
        """What it reads over what it would read when clean, or None if that is not known."""
        if time not in self.cache:
            clean = self._clean_one(time) if self.names else ""
            known = (each for each in self.names if self.gain_sd(each, time) <= _UNKNOWN_SD)
            self.cache = {time: {each: self._ratio(each, clean, time) for each in known}}
        return self.cache[time].get(name)

    def _ratio(self, name: str, clean: str, time: float) -> float:
        loss, sd = self._behind(name, clean, time)
        threshold = _SIGNIFICANT * math.hypot(sd, _LASTING_SD)
        if loss <= threshold:
            return 1.0
        # The loss grows from nothing at the threshold, so that the ratio makes no step there.
        return math.exp(-loss * (1 - (threshold / loss) ** 4))

    def gain_sd(self, name: str, time: float) -> float:
        """The standard error of its gain beside the best known of the others, as a share."""
        others = [other for other in self.names if other != name] if name in self.names else []
        return min((self._behind(name, other, time)[1] for other in others), default=0.0)

    def learn(self, time: float, step_s: float, sources: Sequence[Source]) -> None:
        """Updates the filter from instruments that agree. Their values are as they were read."""
        top, gains = self._clean_gain(time), dict(zip(self.names, self.gains, strict=True))
        lit = [each for each in sources if each.light > _LEAST_LIGHT]
        lit = [each.corrected(math.exp(gains.get(each.name, top) - top)) for each in lit]
        if len(lit) < 2:
            return
        light = solve(lit).values
        information, weighted, _ = normal_equations(lit, [each.views @ light for each in lit])
        # Eliminating DNI and DHI leaves equations in the changes of the gains alone.
        eliminate = information[2:, :2] @ np.linalg.pinv(information[:2, :2])
        share = min(step_s / _ERROR_LIFE_S, 1.0)
        precision = share * (information[2:, 2:] - eliminate @ information[:2, 2:])
        pull = share * (weighted[2:] - eliminate @ weighted[:2])
        # An instrument that no other can check gets no gain.
        is_checked = np.diag(precision) >= 1e-3
        if not is_checked.any():
            return
        lit = list(compress(lit, is_checked))
        precision, pull = precision[np.ix_(is_checked, is_checked)], pull[is_checked]

        self._wander(time)
        for each in lit:
            self._add(each.name, top)
        of_gains = np.eye(len(self.names))[[self.names.index(each.name) for each in lit]]
        of_offsets = of_gains * np.array([[1 / each.light - 1 / _USUAL_LIGHT] for each in lit])
        design = np.hstack([of_gains, of_offsets])
        after = np.linalg.inv(np.linalg.inv(self.covariance) + design.T @ precision @ design)
        change = after @ design.T @ (pull - precision @ of_offsets @ self.offsets)
        state = np.concatenate([self.gains, self.offsets]) + change
        self.gains, self.offsets = state.reshape(2, -1).tolist()
        self.covariance, self.cache = after.tolist(), {}

    def restart(self, name: str, cleaned_at: float | None) -> None:
        """Resets an instrument's gain, after it was cleaned, swapped or recalibrated."""
        self.cache = {}
        if name in self.names:
            place = self.names.index(name)
            self.gains[place] = max(self.gains[place], self._clean_gain(self.time))
            self.covariance[place][place] += (_UNKNOWN_SD / 2) ** 2
            self.cleaning.pop(name, None)
        if cleaned_at is not None:
            self.cleaned[name] = cleaned_at

    def notice_cleaning(self, time: float, step_s: float, seen: Mapping[str, Comparison]) -> bool:
        """Returns whether an instrument was cleaned, from comparisons of corrected values."""
        return any(self._is_cleaned(name, time, step_s, each) for name, each in seen.items())

    def _is_cleaned(self, name: str, time: float, step_s: float, seen: Comparison) -> bool:
        """Whether an instrument has been cleaned, by Page's CUSUM test."""
        loss = 1 / (self.ratio(name, time) or 1.0) - 1
        z_if_clean = loss * seen.expected / seen.sd
        odds = self.cleaning.pop(name, 0.0)
        if not loss or seen.z - z_if_clean > GROSS_Z:  # The rise is too great to be a cleaning.
            return False
        share = min(step_s / (_GROSS_LIFE_S if is_gross(seen) else _ERROR_LIFE_S), 1.0)
        odds += min(share * z_if_clean * (seen.z - z_if_clean / 2), _MOST_AT_ONCE)
        if odds < _CLEANED:
            self.cleaning[name] = max(odds, 0.0)
            return False
        # The gain's variance is left wide, so that a false alarm or a poor cleaning is soon
        # corrected.
        place, self.cache = self.names.index(name), {}
        self.gains[place] = self._clean_gain(time)
        self.covariance[place][place] += (min(loss, _UNKNOWN_SD) / 2) ** 2
        return True

    def _clean_one(self, time: float) -> str:
        """The instrument against which the others' losses are measured."""
        gains = dict(zip(self.names, self.gains, strict=True))
        if len(gains) > 2:  # Instruments that are no longer compared are left out.
            known = {n: gain for n, gain in gains.items() if self.gain_sd(n, time) <= _UNKNOWN_SD}
            gains = known or gains
        upper = sorted(gains, key=gains.__getitem__)[len(gains) // 2 :]
        clean = [n for n in upper if time - self.cleaned.get(n, -math.inf) < CLEAN_FOR_S]
        # If all were cleaned together, the middle one counts as clean.
        return clean[0] if clean else upper[0]

    def _clean_gain(self, time: float) -> float:
        return self.gains[self.names.index(self._clean_one(time))] if self.names else 0.0

    def _add(self, name: str, clean_gain: float) -> None:
        """Adds an instrument, which is taken to be clean and to have no offset."""
        if name not in self.names:
            self._insert(len(self.gains), _LASTING_SD**2)
            self.gains.append(clean_gain)
            self.names.append(name)
        while len(self.offsets) < len(self.names):
            self._insert(len(self.covariance), OFFSET_SD**2)
            self.offsets.append(0.0)

    def _insert(self, place: int, variance: float) -> None:
        self.covariance.insert(place, [0.0] * len(self.covariance))
        for index, row in enumerate(self.covariance):
            row.insert(place, variance if index == place else 0.0)

    def _wander(self, time: float) -> None:
        for place, row in enumerate(self.covariance):
            wander = _DAILY_WANDER if place < len(self.gains) else _DAILY_OFFSET_WANDER
            row[place] += wander**2 * self._days_until(time)
        self.time = time

    def _behind(self, name: str, other: str, time: float) -> tuple[float, float]:
        """By how much one gain is below another, and the standard error of that."""
        i, j, c = self.names.index(name), self.names.index(other), self.covariance
        variance = c[i][i] + c[j][j] - 2 * c[i][j] + 2 * _DAILY_WANDER**2 * self._days_until(time)
        return self.gains[j] - self.gains[i], math.sqrt(max(variance, 0.0))

    def _days_until(self, time: float) -> float:
        return abs(time - self.time) / _DAY_S
