"""Checks of a pyranometer by itself: whether its value is possible, and whether it varies."""

from dataclasses import dataclass

from skyimagerd.physics import quality
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.findings import Code

# A thermopile reads a few W/m² below zero under a cold sky; no sound one reads this low.
LOWEST_W_M2 = -50.0
_DARK_BELOW_DEG, _MOST_IN_THE_DARK = -5.0, 30.0
# The darkest storm still lets this share of the clear sky's light through.
_DARKEST_SHARE = 0.005
# That is checked only above this elevation of the sun.
_DAYLIGHT_DEG = 15.0

# A fine sensor whose last this many values all differed is stuck if it then repeats one.
_LIVELY_CHANGES = 5
_REPEATS, _LIVELY_HOLD_S, _LONGEST_HOLD_S = 2, 60.0, 3600.0
# A coarse sensor must change once the clear sky has changed by this share,
_MOVED_SHARE = 0.05
# and by this many W/m².
_MOVED_GHI = 15.0


def is_light_at_night(value: float, sun: Sun) -> bool:
    return bool(sun.elevation < _DARK_BELOW_DEG and value > _MOST_IN_THE_DARK)


def beyond_limits(ghi: float, sun: Sun) -> Code | None:
    """Checks a value against the BSRN limits and the time of day.

    A thermopile's offset is allowed.
    """
    if is_light_at_night(ghi, sun):
        return Code.LIGHT_AT_NIGHT
    value_and_sun = max(ghi, 0.0), float(sun.extraterrestrial), float(sun.direction[2])
    if not (quality.is_possible("ghi", *value_and_sun) and ghi > LOWEST_W_M2):
        return Code.IMPOSSIBLE
    if sun.elevation > _DAYLIGHT_DEG and ghi < _DARKEST_SHARE * sun.clear_ghi:
        return Code.DARK_BY_DAY
    return None if quality.is_usual("ghi", *value_and_sun) else Code.RARE


@dataclass(slots=True)
class StuckWatch:
    """Detects a pyranometer whose value is stuck. The time allowed depends on its resolution."""

    value: float | None = None
    since: float = 0.0
    clear_ghi_then: float = 0.0
    last_time: float = 0.0
    repeats: int = 0
    changes_running: int = 0
    is_fine: bool = False
    is_stuck: bool = False

    def update(self, time: float, ghi: float, clear_ghi: float) -> bool:
        """Whether it is stuck. `time` is the measurement's, which several captures may share."""
        if ghi != self.value:
            self.changes_running = 0 if self.repeats else self.changes_running + 1
            self.is_fine = _is_fine(ghi) or (self.is_fine and self.changes_running > 0)
            self.value, self.since, self.clear_ghi_then = ghi, time, clear_ghi
            self.repeats, self.is_stuck = 0, False
        elif abs(time - self.last_time) >= 1:
            self.repeats += 1
            self.is_stuck |= self.repeats >= _REPEATS and self._is_overdue(time, ghi, clear_ghi)
        self.last_time = time
        return self.is_stuck

    def _is_overdue(self, time: float, ghi: float, clear_ghi: float) -> bool:
        if ghi < _MOVED_GHI or clear_ghi <= 0:
            return False  # Many loggers hold a low value at zero.
        held_s, then = abs(time - self.since), self.clear_ghi_then
        if self.is_fine and self.changes_running >= _LIVELY_CHANGES:
            return held_s >= _LIVELY_HOLD_S
        moved = abs(clear_ghi - then) / max(clear_ghi, then)
        return held_s >= _LONGEST_HOLD_S or (moved > _MOVED_SHARE and moved * ghi > _MOVED_GHI)


def _is_fine(ghi: float) -> bool:
    """Whether it is finer than the mean of two or three samples in tenths of a W/m² can be.

    A stored mean has been rounded to hundredths.
    """
    return all(abs(ghi - round(steps * ghi) / steps) > 0.004 for steps in (20, 30))
