"""Time as the daemon sees it, so that the same loop runs on real and on simulated time."""

import math
import threading
import time
from typing import Protocol

# Real seconds: how long simulated time stands still for a busy thread, and how soon a waiting
# thread sees that it should stop.
_PATIENCE_S = 5.0
_STOP_POLL_S = 0.05


class Clock(Protocol):
    """A source of time, real or simulated."""

    def now(self) -> float:
        """Seconds since the Unix epoch. It may step either way."""

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        """Lets `seconds` of this clock's time pass. True if `stop` was set first."""


class SystemClock:
    """The computer's own clock."""

    def now(self) -> float:
        return time.time()

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        return stop.wait(max(seconds, 0.0))


class SimulatedClock:
    """Time that passes only while the thread that made the clock waits.

    Other threads that wait on it are woken in turn, and time stands still until they wait again,
    so a slow machine misses nothing. It runs at no more than `speed` times real time. With
    `skip_beyond_s`, a longer wait jumps straight to that many seconds before its end, and the
    other threads sleep through the jump.
    """

    def __init__(
        self, start: float, speed: float = math.inf, skip_beyond_s: float = math.inf
    ) -> None:
        self._epoch = start
        self._elapsed = 0.0
        self._speed = speed
        self._skip_beyond_s = skip_beyond_s
        self._leader = threading.current_thread()
        self._alarms: dict[threading.Thread, float] = {}
        self._busy: set[threading.Thread] = set()
        self._changed = threading.Condition()

    def now(self) -> float:
        return self._epoch + self._elapsed

    def step(self, seconds: float) -> None:
        """Sets the clock forward or back. As on a real one, waits keep their length."""
        self._epoch += seconds

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        end = self._elapsed + max(seconds, 0.0)
        if threading.current_thread() is self._leader:
            self._lead(end, stop)
        else:
            self._follow(end, stop)
        return stop.is_set()

    def _lead(self, end: float, stop: threading.Event) -> None:
        while self._elapsed < end:
            with self._changed:
                moment = max(min([end, *self._alarms.values()]), end - self._skip_beyond_s)
            if stop.wait(max(moment - self._elapsed, 0.0) / self._speed):
                return
            with self._changed:
                self._elapsed = max(moment, self._elapsed)
                self._busy = {t for t, alarm in self._alarms.items() if alarm <= self._elapsed}
                self._changed.notify_all()
                self._changed.wait_for(self._all_waiting, _PATIENCE_S)

    def _all_waiting(self) -> bool:
        return not any(thread.is_alive() for thread in self._busy)

    def _follow(self, end: float, stop: threading.Event) -> None:
        if end <= self._elapsed:
            return
        thread = threading.current_thread()
        with self._changed:
            self._alarms[thread] = end
            self._busy.discard(thread)
            self._changed.notify_all()
            while self._elapsed < end and not stop.is_set():
                self._changed.wait(_STOP_POLL_S)
            del self._alarms[thread]
