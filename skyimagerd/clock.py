"""Time as the daemon sees it, so that the same loop runs on real and on simulated time."""

import threading
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the Unix epoch. It may step either way."""

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        """Lets `seconds` of this clock's time pass. True if `stop` was set first."""


class SystemClock:
    def now(self) -> float:
        return time.time()

    def wait(self, seconds: float, stop: threading.Event) -> bool:
        return stop.wait(max(seconds, 0.0))
