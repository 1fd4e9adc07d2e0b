"""Whether GHI is about to ramp: its direction, its size and its probability."""

import math
from typing import NamedTuple

import numpy as np

from skyimagerd.physics.arrays import Array

# The log odds of a ramp are linear in ln(expected swing / threshold). The line was fitted on half
# of Lyngby's weeks, and `make study-controller` scores the other half. This is its intercept,
_ODDS_AT_THRESHOLD = -0.2
# and this is its slope.
_ODDS_SLOPE = 1.7


class Ramp(NamedTuple):
    """A sharp change of GHI that is expected.

    `direction` is "up", "down" or "none", and `size` is in W/m². All is None if unknown.
    """

    direction: str | None = None
    in_min: int | None = None
    size: float | None = None
    probability: float | None = None


def ramp_ahead(change: Array, spread: Array, clear_ghi: Array, threshold: float) -> Ramp:
    """The ramp that a forecast implies.

    `change` is the forecast change of the clear-sky index in each minute, ± `spread`.

    The direction and the minute are those of the first change past `threshold`. The probability
    is that of a real change past it at any of the minutes, up or down.
    """
    if not np.isfinite(change).all():
        return Ramp()
    greatest = int(np.abs(change).argmax())
    swing = math.sqrt(float(np.max(change**2 + spread**2))) + 1e-6
    odds = _ODDS_AT_THRESHOLD + _ODDS_SLOPE * math.log(swing / threshold)
    size, probability = float(change[greatest] * clear_ghi[greatest]), 1 / (1 + math.exp(-odds))
    if abs(change[greatest]) < threshold:
        return Ramp("none", None, size, probability)
    first = int((np.abs(change) >= threshold).argmax())
    return Ramp("up" if change[first] > 0 else "down", first + 1, size, probability)
