"""Reads the sensors of one line each second. Fast ones go first, and slow ones take turns."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from skyimagerd.clock import Clock
from skyimagerd.devices.pyranometer.sampler import Sampler

# Sensors whose reads take longer than this are read after the others.
_QUICK_S = 0.2
# A sensor that keeps failing is asked half as often each time, but at least this often.
_LONGEST_PAUSE_S = 16.0


@dataclass
class _Turn:
    """One sensor's place in a line's schedule.

    `took_s` is the length of its last read, and `failures` counts those that failed in a row.
    """

    sampler: Sampler
    asked: float = 0.0
    took_s: float = 0.0
    failures: int = 0

    def is_due(self, now: float) -> bool:
        pause_s = min(2.0 ** min(self.failures - 2, 10), _LONGEST_PAUSE_S)
        return abs(now - self.asked) >= pause_s - 0.5


class LinePoller:
    """A thread for the `samplers` that share a serial port or a gateway."""

    def __init__(self, samplers: Sequence[Sampler], clock: Clock) -> None:
        self._turns, self._clock = [_Turn(each) for each in samplers], clock
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sensors", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Stops the thread. Each sampler's `take_minutes` then also gives the unfinished minute."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(2 * self._turns[0].sampler.timeout_s + 1)
        for turn in self._turns:
            turn.sampler.close_minute()

    def _run(self) -> None:
        while True:
            second = self._clock.now() // 1
            for turn in self._this_second():
                self._read(turn)
            # On a shared line, a round that overran its second is followed by the next one at once.
            is_late = len(self._turns) > 1 and self._clock.now() // 1 != second
            pause_s = 0 if is_late else 1 - self._clock.now() % 1
            if self._clock.wait(pause_s, self._stopping):
                break
        for turn in self._turns:
            turn.sampler.close()

    def _this_second(self) -> list[_Turn]:
        if len(self._turns) == 1:
            return self._turns
        now = self._clock.now()
        quick = [each for each in self._turns if each.took_s <= _QUICK_S]
        slow = [each for each in self._turns if each.took_s > _QUICK_S and each.is_due(now)]
        slow.sort(key=lambda each: each.asked)
        # Add as many slow sensors as fit into the second, and at least the one that has waited
        # longest.
        ends_s = accumulate(each.took_s for each in quick + slow)
        return (quick + slow)[: max(sum(end <= 1 for end in ends_s), len(quick) + 1)]

    def _read(self, turn: _Turn) -> None:
        if self._stopping.is_set():
            return
        turn.asked, began = self._clock.now(), time.monotonic()
        has_value = turn.sampler.poll()
        took_s = time.monotonic() - began
        # A quick failure does not make a slow sensor count as quick.
        turn.took_s = took_s if has_value else max(took_s, turn.took_s)
        turn.failures = 0 if has_value else turn.failures + 1
        turn.sampler.is_prompt = len(self._turns) == 1 or turn.took_s <= _QUICK_S
