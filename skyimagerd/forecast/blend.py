"""Learns how much to believe each guess at each horizon, from forecasts whose time has come."""

from dataclasses import dataclass, field

import numpy as np

from skyimagerd.forecast.history import GUESSES, STEP_S, Guesses
from skyimagerd.forecast.outlook import MINUTES
from skyimagerd.forecast.state import NEVER, filled, push
from skyimagerd.physics.arrays import Array

_H, _G = len(MINUTES), len(GUESSES)
_PENDING = int(60 * (_H + 1) / STEP_S) + 1
# The weights that learning starts from at 1, 2, 5, 10 and 15 minutes, and how far it may stray.
_START = {
    "short_mean": ((0.03, 0.05, 0.08, 0.1, 0.1), 0.15),
    "long_mean": ((0.0, 0.02, 0.1, 0.2, 0.25), 0.15),
    "narrow": ((0.5, 0.45, 0.3, 0.15, 0.05), 0.3),
    "broad": ((0.05, 0.1, 0.15, 0.2, 0.25), 0.25),
    "glow": ((0.4, 0.4, 0.4, 0.4, 0.4), 0.4),
    "reference": ((0.15, 0.15, 0.15, 0.15, 0.15), 0.3),
    "camera": ((0.1, 0.1, 0.1, 0.1, 0.1), 0.2),
    "drift": ((0.0, 0.0, 0.0, 0.0, 0.0), 0.2),
}
_START_WEIGHTS = np.column_stack(
    [np.interp(MINUTES, (1, 2, 5, 10, 15), _START[name][0]) for name in GUESSES]
)
_START_PRECISION = np.diag([_START[name][1] ** -2 for name in GUESSES])
# Neighbouring horizons share what they learn. That also serves those that the cadence skips.
_SHARING = np.exp(-0.5 * (np.log(MINUTES[:, None] / MINUTES) / 0.35) ** 2)
_SHARING /= _SHARING.sum(1, keepdims=True)
# Forecasts this many minutes apart have independent errors.
_INDEPENDENT_MIN = 0.7 + 0.2 * MINUTES
_WEIGHTS_MEMORY_MIN, _GUARD_MEMORY_MIN, _SCORE_MEMORY_MIN = 600.0, 90.0, 360.0
_GUARD_START = 1.5
_TAIL, _INTERVAL_RATE = 0.1, 0.08


@dataclass
class Pending:
    """Forecasts that wait for their time, newest first. `change` is NaN once it is scored."""

    times: Array = field(default_factory=filled(_PENDING, fill=NEVER))
    index: Array = field(default_factory=filled(_PENDING))
    guesses: Array = field(default_factory=filled(_PENDING, _H, _G))
    scale: Array = field(default_factory=filled(_PENDING, _H))
    blended: Array = field(default_factory=filled(_PENDING, _H))
    change: Array = field(default_factory=filled(_PENDING, _H))
    bounds: Array = field(default_factory=filled(_PENDING, _H, 2))


@dataclass
class Blend:
    """Ridge regression of the change in the index on the guesses, drawn towards `_START`.

    A guard with a shorter memory scales the whole change by how much of it has lately come true,
    so a forecast with no skill becomes persistence. Each end of the interval moves out after a miss
    and in after a hit until a tenth falls beyond it.
    """

    pending: Pending = field(default_factory=Pending)
    scored: float = NEVER
    gram: Array = field(default_factory=filled(_H, _G, _G))
    moment: Array = field(default_factory=filled(_H, _G))
    guard: Array = field(default_factory=filled(_H, 2))
    log_widths: Array = field(default_factory=filled(_H, 2))
    # Minutes, the squared errors of the forecast and of persistence, and hits of the interval.
    score: Array = field(default_factory=filled(_H, 4))

    def weights(self) -> Array:
        gram = np.tensordot(_SHARING, self.gram, 1) + _START_PRECISION
        moment = _SHARING @ self.moment + _START_WEIGHTS @ _START_PRECISION
        return np.asarray(np.linalg.solve(gram, moment[..., None])[..., 0])

    def issue(self, time: float, now: float, guesses: Guesses) -> Array:
        """Rows of the index and its low and high bound, for each of `MINUTES`."""
        blended = (self.weights() * guesses.changes).sum(1)
        came_true, foretold = (_SHARING @ self.guard).T + _GUARD_START
        belief = np.clip(1.25 * came_true / foretold, 0, 1)
        index = np.clip(now + belief * blended, 0, max(guesses.highest, now))
        widths = np.exp(_SHARING @ self.log_widths) * guesses.scale[:, None]
        bounds = np.clip(index[:, None] + widths * (-1, 1), 0, 1.15 * guesses.highest)
        pending = self.pending
        if time - pending.times[0] >= STEP_S:
            push(pending.times, time)
            push(pending.index, now)
            push(pending.guesses, guesses.changes)
            push(pending.scale, guesses.scale)
            push(pending.blended, blended)
            push(pending.change, index - now)
            push(pending.bounds, bounds)
        return np.column_stack([index, bounds])

    def learn(self, time: float, measured: float, clear: float, step_s: float) -> None:
        """Scores the forecasts for about this time against the `measured` index, unless NaN.

        `clear` is the clear-sky irradiance, and `step_s` the time since the reading before.
        """
        pending = self.pending
        lateness = (time - pending.times)[:, None] - 60 * MINUTES
        due = (lateness >= -min(step_s / 2, 30)) & (lateness < 30) & np.isfinite(pending.change)
        horizons = np.flatnonzero(due.any(0))
        if not horizons.size or np.isnan(measured):
            return
        rows = np.where(due, np.abs(lateness), np.inf).argmin(0)[horizons]
        minutes = float(np.clip((time - self.scored) / 60, STEP_S / 60, 10))
        self.scored = time
        which = rows, horizons
        change = measured - pending.index[rows]
        self._fit(which, change, minutes)
        beyond = (measured - pending.bounds[which]) * (-1, 1) > 0
        self.log_widths[horizons] += (beyond - _TAIL) * _INTERVAL_RATE * np.sqrt(minutes)
        np.clip(self.log_widths, -2, 1.5, out=self.log_widths)
        errors = np.square([pending.change[which] - change, change]) * clear**2
        self.score[horizons] *= 1 - minutes / _SCORE_MEMORY_MIN
        self.score[horizons] += minutes * np.column_stack([rows * 0 + 1, *errors, ~beyond.any(1)])
        pending.change[which] = np.nan

    def _fit(self, which: tuple[Array, Array], change: Array, minutes: float) -> None:
        pending, horizons = self.pending, which[1]
        # In units of the likely error, calm days teach as much as wild ones; surprises are capped.
        scale = np.maximum(pending.scale[which], np.abs(change) / 4)
        weight = np.minimum(minutes / _INDEPENDENT_MIN[horizons], 1) / scale**2
        guesses, blended = pending.guesses[which], pending.blended[which]
        weighted = weight[:, None] * guesses
        for sums, memory_min, new in (
            (self.gram, _WEIGHTS_MEMORY_MIN, weighted[:, :, None] * guesses[:, None]),
            (self.moment, _WEIGHTS_MEMORY_MIN, weighted * change[:, None]),
            (self.guard, _GUARD_MEMORY_MIN, (weight * blended * [change, blended]).T),
        ):
            sums[horizons] = sums[horizons] * (1 - minutes / memory_min) + new
