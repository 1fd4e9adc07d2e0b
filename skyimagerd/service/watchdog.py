"""Watches the capture loop from another thread, and feeds systemd's watchdog while it moves."""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable

import structlog

from skyimagerd.records import PartHealth
from skyimagerd.service.notify import notify

log = structlog.get_logger()

_LOOK_EVERY_S = 1.0
_LAST_WORDS_S = 3.0


class Watchdog:
    """Calls `look` every second, and ends the process if the loop takes longer than it `expect`s.

    If this thread is stuck as well, its pings stop and systemd restarts the service.
    """

    def __init__(self, patience_s: float, look: Callable[[], None]) -> None:
        self._patience_s = patience_s
        self._look = look
        self._loop = threading.current_thread()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self.expect(0)

    def expect(self, seconds: float) -> None:
        """Notes that the loop is alive, and will call again within this many real seconds."""
        self._deadline = time.monotonic() + seconds + self._patience_s

    def start(self) -> None:
        self.expect(0)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_LAST_WORDS_S)

    def health(self) -> PartHealth:
        if self._thread.is_alive() and time.monotonic() > self._deadline:
            return PartHealth(False, "The capture loop has hung; the daemon exits to be restarted.")
        return PartHealth(True, "The capture loop is running.")

    def _watch(self) -> None:
        while not self._stopping.wait(_LOOK_EVERY_S):
            if not self.health().ok:
                self._give_up()
            notify("WATCHDOG=1")
            try:
                self._look()
            except Exception:
                log.exception("the health report failed")

    def _give_up(self) -> None:
        frame = sys._current_frames().get(self._loop.ident or 0)
        stack = "".join(traceback.format_stack(frame))
        log.critical("the capture loop has hung; exiting to be restarted", exception=stack)
        # The report runs on a thread, because whatever blocks the loop may block the report too.
        threading.Thread(target=self._look, daemon=True).start()
        time.sleep(_LAST_WORDS_S)
        os._exit(1)
