"""The recent past of one clear-sky index, and the guesses at its future that follow."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skyimagerd.forecast.outlook import MINUTES, Outlook
from skyimagerd.forecast.state import NEVER, filled, push
from skyimagerd.physics.arrays import Array, Values

# Readings closer than this add nothing to what is learned.
STEP_S = 25.0
_ROWS = 256
_SHORT_MIN, _LONG_MIN, _SWING_MIN, _LEVELS_MIN = 8.0, 40.0, 25.0, 60.0
# A swing in the index of this much in five minutes marks a sky as half way to broken.
_BROKEN_SWING = 0.12
_FIRST_SWING = 0.2
_CALMEST = 0.0015
_LEAD_MIN = 2

GUESSES = ("short_mean", "long_mean", "narrow", "broad", "glow", "reference", "camera", "drift")


class Present(NamedTuple):
    """Clear-sky indices now.

    `now` is the best estimate. `daylight` rises from 0 at sunrise to 1, where the clear-sky model
    can be trusted. `reference` is the last that was measured, `camera` the camera's estimate and
    `diffuse` the part of the index that is not beam; each is NaN if there is none. `age_min` says
    how stale `now` is.
    """

    now: float
    daylight: float
    reference: float = np.nan
    camera: float = np.nan
    diffuse: float = np.nan
    age_min: float = 0.0


class Guesses(NamedTuple):
    """`changes` (minutes, `GUESSES`) are from the present index; `scale` is their likely error."""

    changes: Array
    scale: Array
    highest: float


@dataclass
class History:
    """Newest first. `opacity` is what the pictures said was coming, `_LEAD_MIN` beforehand."""

    shaded: float
    times: Array = field(default_factory=filled(_ROWS, fill=NEVER))
    index: Array = field(default_factory=filled(_ROWS))
    diffuse: Array = field(default_factory=filled(_ROWS, fill=np.nan))
    daylight: Array = field(default_factory=filled(_ROWS))
    swing: Array = field(default_factory=filled(_ROWS, fill=np.nan))
    coming: Array = field(default_factory=filled(_ROWS, len(MINUTES), fill=np.nan))
    opacity: Array = field(default_factory=filled(_ROWS, fill=np.nan))

    def forget(self) -> None:
        self.times.fill(NEVER)

    def add(self, time: float, present: Present, outlook: Outlook | None) -> None:
        if time - self.times[0] < STEP_S:
            return
        ages = (time - self.times) / 60
        foreseen = np.nan
        if ages[then := int(np.abs(ages - _LEAD_MIN).argmin())] < 7:
            foreseen = self.coming[then, max(round(ages[then]), 1) - 1]
        push(self.swing, self._swing(ages, present.now))
        push(self.opacity, foreseen)
        push(self.coming, outlook.narrow if outlook and outlook.motion.trust > 0.5 else np.nan)
        push(self.times, time)
        push(self.index, present.now)
        push(self.diffuse, present.diffuse)
        push(self.daylight, present.daylight)

    def guesses(self, time: float, present: Present, outlook: Outlook | None) -> Guesses:
        """Each guess fades to no change where the sky gives no reason for it."""
        ages, now = (time - self.times) / 60, present.now
        cover = outlook.cover if outlook else 0.0
        # Until there is a history, a sky that is partly cloudy is expected to swing.
        patchy = float(np.clip(min(cover - 0.1, 0.97 - cover) / 0.15, 0, 1))
        variance = self._mean(self.swing**2, ages, _SWING_MIN, (_FIRST_SWING * patchy) ** 2, 0.05)
        swing = np.sqrt(variance) * present.daylight
        broken = swing**4 / (swing**4 + _BROKEN_SWING**4)
        short, long = (self._mean(self.index, ages, m, now) - now for m in (_SHORT_MIN, _LONG_MIN))
        guesses: dict[str, Values] = {
            "short_mean": broken * short,
            "long_mean": broken * long,
            "reference": present.reference - now,
            "camera": broken * (present.camera - now),
            # A negative weight on this carries a slow trend on.
            "drift": (1 - broken) * present.daylight * short * np.sqrt(MINUTES / 5),
        }
        if outlook:
            sunny, contrast = self._levels(ages, present)
            belief = outlook.motion.trust * present.daylight * max(broken, 0.6 * patchy)
            closed = np.clip((cover - 0.8) / 0.15, 0, 1) * np.clip((0.9 - now) / 0.3, 0, 1)
            guesses["narrow"] = belief * (sunny - contrast * outlook.narrow - now)
            guesses["broad"] = belief * (sunny - contrast * outlook.broad - now)
            guesses["glow"] = outlook.motion.trust * closed * now * outlook.glow
        columns = np.broadcast_arrays(*(guesses.get(name, 0.0) for name in GUESSES))
        changes = np.nan_to_num(np.column_stack(columns))
        is_clear = outlook is not None and cover < 0.1
        usual = self._usual_variance(ages, MINUTES + present.age_min, swing, broken, is_clear)
        scale = np.sqrt(usual + 0.15 * np.square(changes).sum(1))
        return Guesses(changes, scale, max(self.index[ages < 90].max(initial=now), 1.0))

    def _usual_variance(
        self, ages: Array, ahead_min: Array, swing: float, broken: float, is_clear: bool
    ) -> Array:
        """Errors grow like a random walk under a calm sky, and level off under a broken one."""
        # A few calm minutes prove little, unless the sky is seen to be clear.
        doubt = self._mean(0 * self.swing, ages, _SHORT_MIN, 0 if is_clear else 1, 0.25)
        variance = (swing**2 + (_FIRST_SWING * doubt**2) ** 2) / 2
        return np.asarray(
            variance * (ahead_min / 5) ** (1 - 0.6 * broken) + _CALMEST**2 * ahead_min
        )

    def _swing(self, ages: Array, now: float) -> float:
        """How far the index has left the straight line through its last ten minutes."""
        near = int(np.abs(ages - 5).argmin())
        far = int(np.abs(ages - 2 * ages[near]).argmin()) if ages[near] < 20 else 0
        if not 2 <= ages[near] < 20:
            return np.nan
        change = now - self.index[near]
        if ages[near] < ages[far] < 3 * ages[near]:
            slope = (self.index[near] - self.index[far]) / (ages[far] - ages[near])
            return float((change - slope * ages[near]) / np.sqrt(2.5))
        return float(change)

    def _levels(self, ages: Array, present: Present) -> tuple[float, float]:
        """The index under an open sky, and what opaque cloud takes from it.

        They are fitted to what followed the opacities that were seen, so they make up for thin
        cloud that looks thick and glare that looks like cloud. Diffuse light is taken as it is now.
        """
        diffuse = self._mean(self.diffuse, ages, _LEVELS_MIN, 0.0)
        beam = self.index - np.nan_to_num(self.diffuse - diffuse)
        paired = np.isfinite(self.opacity)
        weights = np.append(self._weights(ages, _LEVELS_MIN)[paired], [1.5, 1.5])
        opacity = np.append(self.opacity[paired], [0, 1])
        index = np.append(beam[paired], [1.0, self.shaded])
        (slope, sunny) = np.polyfit(opacity, index, 1, w=np.sqrt(weights))
        if slope > 0:
            slope, sunny = 0.0, np.average(index, weights=weights)
        return sunny + np.nan_to_num(present.diffuse - diffuse), -slope

    def _weights(self, ages: Array, memory_min: float) -> Array:
        """In minutes, fading with age."""
        finite = np.minimum(ages, 1e4)
        spans = np.minimum(np.diff(finite, append=1e4), 5)
        spans[spans == 5] = min(np.median(spans[:3]), 5) or 1
        return np.asarray(spans * self.daylight * np.exp(-finite / memory_min))

    def _mean(
        self,
        values: Array,
        ages: Array,
        memory_min: float,
        start: float,
        start_weight: float = 1e-6,
    ) -> float:
        weights = self._weights(ages, memory_min) * np.isfinite(values)
        start_weight *= memory_min
        total = weights @ np.nan_to_num(values) + start_weight * start
        return float(total / (weights.sum() + start_weight))
