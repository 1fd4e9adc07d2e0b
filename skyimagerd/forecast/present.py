"""Weighs an ageing measurement against the camera's estimate, each by its measured error."""

import math
from dataclasses import dataclass, field

from skyimagerd.forecast.history import STEP_S, IndexHistory
from skyimagerd.forecast.predictors import Regime
from skyimagerd.forecast.state import push
from skyimagerd.physics.arrays import NEVER, Array, filled

# A measurement is not used once it is this old. The camera's estimates replace it.
MEASUREMENT_LIFE_S = 960
_WAITING = 32
_BIAS_MEMORY_MIN, _VARIANCE_MEMORY_MIN = 30.0, 240.0
# Without measurements, the camera's last known bias decays with this time constant.
_BIAS_LIFE_MIN = 60.0
_FIRST_ERROR, _FIRST_ERROR_MIN = 0.15, 3.0
_CALM_WEIGHT = 0.01
# A difference of more standard errors than this is taken for a cloud's edge,
_SURPRISE = 3.0
# once this many minutes have passed.
_EDGE_MIN = 2.25


@dataclass
class CameraError:
    """The measured index exceeds the camera's by `bias`, give or take the root of `variance`.

    The camera's estimates wait in `index` until measurements have passed their `times`.
    """

    times: Array = field(default_factory=filled(_WAITING, fill=NEVER))
    index: Array = field(default_factory=filled(_WAITING))
    compared: float = NEVER
    bias: float = 0.0
    bias_min: float = 0.0
    variance: float = _FIRST_ERROR**2
    variance_min: float = _FIRST_ERROR_MIN

    def forget(self) -> None:
        self.times.fill(NEVER)
        self.compared, self.bias, self.bias_min = NEVER, 0.0, 0.0

    def corrected(self, time: float, camera: float) -> float:
        """The camera's index less its recent bias."""
        lapse = math.exp(min(self.compared - time, 0) / 60 / _BIAS_LIFE_MIN)
        return max(camera + self.bias * lapse, 0.0)

    def note(self, time: float, camera: float) -> None:
        if time - self.times[0] >= STEP_S:
            push(self.times, time)
            push(self.index, camera)

    def learn(self, history: IndexHistory, regime: Regime) -> None:
        due = (self.times > self.compared) & (self.times <= history.times[0] + 10)
        if not (times := self.times[due][::-1]).size:
            return
        errors = history.measured_at(times) - self.index[due][::-1]
        for time, error in zip(times.tolist(), errors.tolist(), strict=True):
            if math.isfinite(error):
                step_min, self.compared = min((time - self.compared) / 60, 5), time
                # A calm sky says little of the camera's error under cloud, where it matters.
                counted_min = step_min * (regime.broken + _CALM_WEIGHT)
                self.variance_min = min(self.variance_min + counted_min, _VARIANCE_MEMORY_MIN)
                change = (error - self.bias) ** 2 - self.variance
                self.variance += change * counted_min / self.variance_min
                self.bias_min = min(self.bias_min + step_min, _BIAS_MEMORY_MIN)
                self.bias += (error - self.bias) * step_min / (self.bias_min + _FIRST_ERROR_MIN)

    def share(self, gap: float, age_min: float, regime: Regime) -> float:
        """The inverse-variance weight of a camera that differs by `gap` from an old measurement."""
        edge = max(gap**2 - _SURPRISE**2 * self.variance, 0) * age_min**6
        stale = regime.variance_after(age_min) + edge / (age_min**6 + _EDGE_MIN**6)
        error = self.variance * max(1 - (60 * age_min / MEASUREMENT_LIFE_S) ** 2, 0)
        return stale / (stale + error + 1e-12)
