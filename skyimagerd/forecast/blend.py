"""Learns the weight of each predictor at each horizon, from the errors of past forecasts."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skyimagerd.forecast.history import IndexHistory
from skyimagerd.forecast.outlook import MINUTES
from skyimagerd.forecast.predictors import PREDICTORS, Predictors
from skyimagerd.forecast.state import push
from skyimagerd.physics.arrays import NEVER, Array, filled

_H, _P = len(MINUTES), len(PREDICTORS)
# Forecasts that are at least this far apart are kept for scoring.
_KEPT_S = 55.0
# They are scored, and the weights updated, this often.
_LESSON_S = 235.0
_PENDING = 39
# The weights that learning starts from, by minutes ahead. They were chosen on half of Lyngby's
# weeks, half of Payerne's days, five Stanford days and simulated cloud.
_START = {
    "short_mean": np.full(_H, 0.2),
    "long_mean": 0.6 * MINUTES / (MINUTES + 9),
    "clear": 0.25 * MINUTES / (MINUTES + 4),
    "enhancement": 0.7 * MINUTES / (MINUTES + 2),
    "momentum": 2 * MINUTES * np.exp(-MINUTES / 3),
    "narrow": 1.5 * 4 / (MINUTES + 4),
    "broad": 1.2 * MINUTES / (MINUTES + 8),
    "thinning": 0.2 * MINUTES * np.exp(-MINUTES / 5),
    "glow": np.full(_H, 0.7),
}
_START_WEIGHTS = np.column_stack([_START[name] for name in PREDICTORS])
# Each has a standard deviation of a quarter of its greatest value.
_START_PRECISION = np.diag((_START_WEIGHTS.max(axis=0) / 4) ** -2)
# Neighbouring horizons share what they learn. That also serves those that the cadence skips.
_SHARING = np.exp(-0.5 * (np.log(MINUTES[:, None] / MINUTES) / 0.35) ** 2)
_SHARING /= _SHARING.sum(1, keepdims=True)
# Forecasts this many minutes apart have independent errors.
_INDEPENDENT_MIN = 0.7 + 0.2 * MINUTES
_WEIGHTS_MEMORY_MIN, _GUARD_MEMORY_MIN, _SCORE_MEMORY_MIN = 600.0, 240.0, 360.0
# Far horizons have few independent errors, so more evidence is needed before they are shrunk.
_GUARD_START = np.interp(MINUTES, (2, 15), (0.75, 4.0))
_TAIL, _INTERVAL_RATE = 0.1, 0.08
# Errors of the clear-sky index below this matter little, so calm skies get less weight.
_SLIGHT_ERROR = 0.05
_SIDES = np.array([-1.0, 1.0])


@dataclass
class Pending:
    """Forecasts that wait for their time, newest first. `change` is NaN once it is scored.

    Each stands for `minutes`, and `clear` is the clear-sky irradiance at its horizons.
    """

    times: Array = field(default_factory=filled(_PENDING, fill=NEVER))
    minutes: Array = field(default_factory=filled(_PENDING))
    index: Array = field(default_factory=filled(_PENDING))
    clear: Array = field(default_factory=filled(_PENDING, _H))
    predictors: Array = field(default_factory=filled(_PENDING, _H, _P))
    scale: Array = field(default_factory=filled(_PENDING, _H))
    blended: Array = field(default_factory=filled(_PENDING, _H))
    change: Array = field(default_factory=filled(_PENDING, _H, fill=np.nan))
    bounds: Array = field(default_factory=filled(_PENDING, _H, 2))


@dataclass
class Blend:
    """Ridge regression of the change in the index on the predictors, drawn towards `_START`.

    A guard with a shorter memory scales the whole change by how much of it has lately come true,
    so a forecast with no skill becomes persistence. Each end of the interval moves out after a miss
    and in after a hit until a tenth falls beyond it.
    """

    pending: Pending = field(default_factory=Pending)
    scored: float = NEVER
    gram: Array = field(default_factory=filled(_H, _P, _P))
    moment: Array = field(default_factory=filled(_H, _P))
    guard: Array = field(default_factory=filled(_H, 2))
    log_widths: Array = field(default_factory=filled(_H, 2))
    # Minutes, the squared errors of the forecast and of persistence, and hits of the interval.
    score: Array = field(default_factory=filled(_H, 4))

    @cached_property
    def _learned(self) -> tuple[Array, Array, Array]:
        """The weights, the guard's belief, and the interval's ends in units of the scale."""
        gram = (_SHARING @ self.gram.reshape(_H, -1)).reshape(_H, _P, _P) + _START_PRECISION
        moment = _SHARING @ self.moment + _START_WEIGHTS @ _START_PRECISION
        came_true, foretold = (_SHARING @ self.guard).T + _GUARD_START
        return (
            np.linalg.solve(gram, moment[..., None])[..., 0],
            np.clip(1.25 * came_true / foretold, 0, 1),
            np.exp(_SHARING @ self.log_widths) * _SIDES,
        )

    def issue(self, time: float, now: float, predictors: Predictors, clear: Array) -> Array:
        """Issues a forecast: the index and its low and high bound, for each of `MINUTES`."""
        weights, belief, ends = self._learned
        blended, rows = np.vecdot(weights, predictors.changes), np.empty((_H, 3))
        rows[:, 0] = np.minimum(np.maximum(now + belief * blended, 0), predictors.highest)
        bounds = np.maximum(rows[:, :1] + ends * predictors.scale[:, None], 0)
        rows[:, 1:] = np.minimum(bounds, 1.15 * predictors.highest)
        pending = self.pending
        if (step_s := time - pending.times[0]) >= _KEPT_S:
            push(pending.times, time)
            push(pending.minutes, min(step_s / 60, 5))
            push(pending.index, now)
            push(pending.clear, clear)
            push(pending.predictors, predictors.changes)
            push(pending.scale, predictors.scale)
            push(pending.blended, blended)
            push(pending.change, rows[:, 0] - now)
            push(pending.bounds, rows[:, 1:])
        return rows

    def learn(self, history: IndexHistory) -> None:
        """Scores the forecasts whose time the measurements have reached."""
        pending, newest = self.pending, float(history.times[0])
        if not newest - self.scored >= _LESSON_S:
            return
        self.scored, targets = newest, pending.times[:, None] + 60 * MINUTES
        due = np.isfinite(pending.change) & (targets <= newest + 10)
        measured = np.full(due.shape, np.nan)
        measured[due] = history.measured_at(targets[due])
        known = np.isfinite(measured)
        minutes = known * pending.minutes[:, None]
        change = np.where(known, measured - pending.index[:, None], 0)
        self._fit(change, minutes)
        beyond = (measured[..., None] - pending.bounds) * _SIDES > 0
        self.log_widths += _INTERVAL_RATE * ((beyond - _TAIL) * np.sqrt(minutes)[..., None]).sum(0)
        np.clip(self.log_widths, -2, 1.5, out=self.log_widths)
        errors = np.square([np.where(known, pending.change - change, 0), change]) * pending.clear**2
        kept = self.score * np.exp(-minutes.sum(0) / _SCORE_MEMORY_MIN)[:, None]
        self.score = kept + (minutes * [known, *errors, ~beyond.any(-1)]).sum(1).T
        pending.change[due] = np.nan
        vars(self).pop("_learned", None)

    def _fit(self, change: Array, minutes: Array) -> None:
        pending = self.pending
        # Errors are scaled by their expected size and capped, so that no single hour dominates.
        scale = np.maximum(pending.scale, np.abs(change) / 4 + 1e-9)
        counted = np.minimum(minutes / _INDEPENDENT_MIN, 1)
        weight = counted / (scale**2 + _SLIGHT_ERROR**2)
        weighted = (weight[..., None] * pending.predictors).transpose(1, 2, 0)
        kept = np.exp(-minutes.sum(0) / _WEIGHTS_MEMORY_MIN)[:, None]
        self.gram = self.gram * kept[..., None] + weighted @ pending.predictors.transpose(1, 0, 2)
        self.moment = self.moment * kept + np.vecdot(weighted, change.T[:, None])
        self.guard *= np.exp(-minutes.sum(0) / _GUARD_MEMORY_MIN)[:, None]
        self.guard += (counted / scale**2 * pending.blended * [change, pending.blended]).sum(1).T
