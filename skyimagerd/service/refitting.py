"""When to refit the calibration, and the child process that does it."""

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import structlog

from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.sun import solar_day

log = structlog.get_logger()

_COMMAND = (sys.executable, "-P", "-m", "skyimagerd.service.refit_child")
_LOWEST_PRIORITY = 19
_TIMEOUT_S = 3600.0
_SHORTEST_GAP_S = 3600.0
_INCOMPLETE_GAP_S = 3 * 3600.0
# A calibration may never become complete, so extra refits are limited to this share of the time.
_EXTRA_SHARE = 0.01


class RefitReport(NamedTuple):
    """What the refit's child process reported."""

    ok: bool
    detail: str
    missing: Sequence[str] = ()


class Refitter:
    """Refits after each solar midnight, if there are new pictures.

    With no calibration it tries every hour, and with one that still lacks something, every three.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._last_start: float | None = None
        self._has_run = False
        self._took_s = 0.0
        self._child: subprocess.Popen[bytes] | None = None
        self._thread: threading.Thread | None = None
        self._stopping = False
        self.has_new_pictures = False
        self.outcome: RefitReport | None = None

    @property
    def running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start_if_due(self, now: float, calibration: Calibration | None) -> None:
        if self._last_start is None or now < self._last_start:
            self._last_start = now
        if self.running or not self._is_due(now, self._last_start, calibration):
            return
        self._last_start, self._has_run, self.has_new_pictures = now, True, False
        self._thread = threading.Thread(target=self._refit, args=(now,), name="refit", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if child := self._child:
            child.kill()
        if self._thread:
            self._thread.join(2.0)

    def _is_due(self, now: float, last: float, calibration: Calibration | None) -> bool:
        if not self.has_new_pictures or now - last < _SHORTEST_GAP_S:
            return False
        is_wanted = calibration is None or (calibration.missing and now - last >= _INCOMPLETE_GAP_S)
        if is_wanted and self._took_s <= _EXTRA_SHARE * (now - last):
            return True
        # A station that is switched off at night refits in the morning instead.
        if not self._has_run and calibration and calibration.created:
            last = min(last, calibration.created.timestamp())
        longitude = self._config.station.longitude
        return bool(solar_day(now, longitude) > solar_day(last, longitude))

    def _refit(self, now: float) -> None:
        began = time.monotonic()
        try:
            outcome = RefitReport(**json.loads(self._run_child(now)))
        except (OSError, ValueError, subprocess.SubprocessError) as error:
            outcome = RefitReport(False, f"The last refit failed: {error}.")
        self._took_s = time.monotonic() - began
        if self._stopping:
            return
        (log.info if outcome.ok else log.error)("refit", outcome=outcome.detail)
        self.outcome = outcome

    def _run_child(self, now: float) -> bytes:
        job = pickle.dumps((os.getpid(), self._config, datetime.fromtimestamp(now, UTC)))
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        with subprocess.Popen(
            _COMMAND, stdin=pipe, stdout=pipe, env=environment, process_group=0
        ) as child:
            self._child = child
            try:
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, child.pid, _LOWEST_PRIORITY)
                answer, _ = child.communicate(job, _TIMEOUT_S)
            finally:
                child.kill()
                self._child = None
        if child.returncode:
            raise OSError(f"its process ended with status {child.returncode}")
        return answer
