"""When things happen. All of it is in Unix time, so daylight saving changes nothing."""

import math
import threading

from skyimagerd.clock import Clock

DAY_S = 86_400

# A capture that could not start this soon after its time would carry a wrong time stamp.
_LATEST_START_S = 1.0


def next_tick(now: float, cadence_s: int) -> int:
    """The first multiple of the cadence after `now`."""
    return (math.floor(now / cadence_s) + 1) * cadence_s


def solar_day(unix_time: float, longitude: float) -> int:
    """A number that goes up by one at each mean solar midnight, also under the midnight sun."""
    return math.floor(unix_time / DAY_S + longitude / 360)


def wait_for_tick(clock: Clock, cadence_s: int, stop: threading.Event) -> int | None:
    """Waits for the next multiple of the cadence and returns it; None if stopped.

    If the clock steps meanwhile, it waits for the next multiple on the new time.
    """
    tick = next_tick(clock.now(), cadence_s)
    while not clock.wait(tick - clock.now(), stop):
        now = clock.now()
        if 0 <= now - tick <= _LATEST_START_S:
            return tick
        tick = next_tick(now, cadence_s)
    return None
