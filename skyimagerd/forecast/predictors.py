"""Predictors of the change in a clear-sky index, which the blend adds up with learned weights."""

from typing import NamedTuple, TypeVar

import numpy as np

from skyimagerd.forecast.history import Levels, Summary
from skyimagerd.forecast.outlook import MINUTES, Outlook
from skyimagerd.physics.arrays import Array

# The first five come from the measurements, and the rest from the pictures.
PREDICTORS = (
    *("short_mean", "long_mean", "clear", "enhancement", "momentum"),
    *("narrow", "broad", "thinning", "glow"),
)

# The mean swing of the index under a sky that counts as half broken.
_BROKEN_SWING = 0.06
# Until there is a history, the index is assumed to swing by this much if there is cloud.
_FIRST_SWING = 0.2
# That assumption counts as this many minutes of measurements.
_FIRST_SWING_MIN = 1.25
# The least standard deviation of the index's change in a minute.
_CALMEST = 0.0015
# The cloud cover at which the sky begins to count as overcast,
_CLOSING = 0.8
# and that at which it fully does.
_CLOSED = 0.95
# The share of each predictor's square that adds to the forecast's variance.
_PREDICTOR_VARIANCE = 0.15
_Minutes = TypeVar("_Minutes", float, Array)


class Regime(NamedTuple):
    """How changeable the light is at present.

    `variance` is that of a forecast of the index for five minutes ahead.

    `broken` rises from 0 under a sky that is calm, or has just become so, to 1. `daylight` rises
    from 0 at sunrise to 1, where the clear-sky model can be trusted.
    """

    variance: float
    broken: float
    daylight: float
    inertia: float

    def variance_after(self, minutes: _Minutes) -> _Minutes:
        """Changes add up like a random walk under a calm sky, and level off under a broken one.

        With inertia they are slow to start.
        """
        start = (1 - self.inertia**minutes) / (1 - self.inertia**5)
        growth = start * (minutes / 5) ** (1 - self.broken / 2)
        return self.variance * growth + _CALMEST**2 * minutes


class Present(NamedTuple):
    """The clear-sky index from which a forecast starts.

    `now` is the best estimate of the index, and `age_min` says how stale it is.

    `doubt` is the variance that comes of not knowing whether the camera or the sensor is right.
    """

    now: float
    age_min: float = 0.0
    doubt: float = 0.0


class Predictors(NamedTuple):
    """The changes of the index that the blend weighs.

    `changes` (minutes, `PREDICTORS`) are from the present index, with likely error `scale`.
    """

    changes: Array
    scale: Array
    highest: float


def regime_of(past: Summary, daylight: float, outlook: Outlook | None) -> Regime:
    minutes = past.swung_min + _FIRST_SWING_MIN
    first = _FIRST_SWING * (_patchiness(outlook.cover) if outlook else 1)
    variance = (past.swings_squared + _FIRST_SWING_MIN * first**2) / minutes * daylight**2
    # This uses the mean absolute change, so that one large step does not look like broken cloud.
    swing = past.swings / minutes * past.unrest * daylight
    broken = daylight * swing**2 / (swing**2 + _BROKEN_SWING**2)
    # Far ahead, a forecast of the mean has half the error variance of persistence.
    return Regime(variance / 2, broken, daylight, past.inertia)


def predictors(
    past: Summary, levels: Levels, regime: Regime, present: Present, outlook: Outlook | None
) -> Predictors:
    """Computes the predictors. Each tends to zero where the sky gives no reason for a change."""
    (now, age_min, doubt), (_, broken, daylight, inertia) = present, regime
    ahead_min = MINUTES + age_min
    # With more inertia, the index takes longer to move to a new level.
    response = 1 - inertia**ahead_min
    changes = {"momentum": np.full(len(MINUTES), past.slope * (daylight * inertia) ** 2)}
    explained = 0.0
    if outlook and (trust := outlook.motion.trust):
        belief = trust * max(broken, daylight * _patchiness(outlook.cover))
        explained = belief * levels.fit
        closed = min(max((outlook.cover - _CLOSING) / (_CLOSED - _CLOSING), 0.0), 1.0)
        changes["glow"] = trust * closed * now * outlook.glow * response
        for name, opacity in (("narrow", outlook.narrow), ("broad", outlook.broad)):
            # The response is squared, since the momentum already accounts for an edge that has
            # arrived.
            level = levels.sunny - levels.contrast * opacity
            changes[name] = explained * (level - now) * response**2
        # Even where opacity has not yet explained the light, less cloud upwind means more of it.
        thinning = levels.opacity - outlook.broad
        changes["thinning"] = broken * (belief - explained) * thinning * response
    # What the pictures do not explain returns to the levels of the past.
    for name, target in (
        ("short_mean", past.short_mean),
        ("long_mean", past.long_mean),
        ("clear", max(now, min(past.highest, 1))),
        # Bright cloud beside the sun lifts the index above the clear sky's, but only briefly.
        ("enhancement", min(now, max(past.long_mean, 1))),
    ):
        changes[name] = broken * (1 - explained) * (target - now) * response
    table = np.column_stack([changes.get(name, np.zeros(len(MINUTES))) for name in PREDICTORS])
    variance = regime.variance_after(ahead_min) + _PREDICTOR_VARIANCE * np.vecdot(table, table)
    return Predictors(table, np.sqrt(variance + doubt), max(past.highest, now, 1.0))


def _patchiness(cover: float) -> float:
    """1 under a half-covered sky, and 0 under a clear or a closed one."""
    return 4 * cover * (1 - cover)
