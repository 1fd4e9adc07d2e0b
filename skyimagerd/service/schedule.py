"""The schedule of captures. It is in Unix time, so daylight saving changes nothing."""

import math
import threading

from skyimagerd.clock import Clock

# A capture that started later than this after its tick would carry a wrong time.
_LATEST_START_S = 0.8


def next_tick(now: float, cadence_s: int) -> int:
    """The first multiple of the cadence after `now`."""
    return (math.floor(now / cadence_s) + 1) * cadence_s


def wait_for_tick(
    clock: Clock, cadence_s: int, last: int | None, stop: threading.Event
) -> int | None:
    """Waits for the multiple of the cadence that follows `last`, and returns it; None on `stop`.

    One that has passed is skipped. If the clock steps, the wait goes on by the new time.
    """
    while not stop.is_set():
        now = clock.now()
        tick = next_tick(now, cadence_s) - cadence_s
        if last is not None and tick != last and now - tick <= _LATEST_START_S:
            return tick
        last = tick
        clock.wait(tick + cadence_s - now, stop)
    return None
