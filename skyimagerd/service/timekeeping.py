"""Whether the clock can be trusted."""

import ctypes
from datetime import UTC, datetime

import structlog

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.records import PartHealth
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.store.history import History

log = structlog.get_logger()

# Room for struct timex on any architecture. All zeros asks adjtimex(2) to change nothing.
_TIMEX_BYTES = 512
_TIME_ERROR = 5
_LIBC = ctypes.CDLL(None)


def kernel_synchronised() -> bool | None:
    """Whether a time service keeps the system clock right; None where it may not be asked."""
    state = _LIBC.adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
    return None if state < 0 else bool(state != _TIME_ERROR)


class Timekeeping:
    """Follows the clock's synchronisation and its steps, also a step back across a restart."""

    def __init__(self, config: Config, history: History) -> None:
        self._cadence_s = config.cadence_s
        self._checks = config.service.check_clock
        self._last_tick = _newest_reading(history)
        self._resumed = False
        self._behind: float | None = None
        self._steps_back = 0
        self._missed = 0

    def note(self, tick: int) -> None:
        """Notes the time of a cycle, to see whether the clock has stepped."""
        last, self._last_tick = self._last_tick, tick
        if last is not None and tick <= last:
            log.warning("the clock has stepped back", seconds=last - tick + self._cadence_s)
            self._steps_back += 1
            self._behind = max(last, self._behind or last)
        elif last is not None and self._resumed and tick > last + self._cadence_s:
            missed = round((tick - last) / self._cadence_s) - 1
            log.warning("the clock has stepped forward, or a cycle overran", missed_cycles=missed)
            self._missed += missed
        if self._behind is not None and tick > self._behind:
            self._behind = None
        self._resumed = True

    def has_stepped_back(self) -> bool:
        """Whether the clock is going over times that it has shown before."""
        return self._behind is not None

    def synchronised(self) -> bool | None:
        return kernel_synchronised() if self._checks else None

    def health(self) -> PartHealth:
        synchronised, behind = self.synchronised(), self._behind
        data = {
            "synchronised": synchronised,
            "steps_back": self._steps_back,
            "missed_cycles": self._missed,
        }
        if synchronised is False:
            return PartHealth(False, "The clock is not synchronised: start a time service.", data)
        if behind is not None:
            when = iso_time(datetime.fromtimestamp(behind, UTC))
            detail = f"The clock stepped back from {when}; both readings of a time are kept."
            return PartHealth(synchronised is True, detail, data)
        if synchronised is None:
            return PartHealth(True, "The clock's synchronisation is not checked.", data)
        return PartHealth(True, "The clock is synchronised.", data)


def _newest_reading(history: History) -> float | None:
    try:
        span = history.span()
    except InputError:
        return None
    return span[1].timestamp() if span else None
