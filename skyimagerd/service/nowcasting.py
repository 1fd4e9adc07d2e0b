"""Runs the forecast on its own thread. A reading waits at most 2 s for it."""

import math
from contextlib import suppress

import structlog

from skyimagerd.config import Config
from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.forecast.inputs import ForecastInput
from skyimagerd.forecast.measured import Log
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.records import Nowcast, PartHealth, Reading
from skyimagerd.service.files import save_or_warn
from skyimagerd.service.worker import OverdueError, Worker

log = structlog.get_logger()

_LONGEST_WAIT_S = 2.0
_SAVE_EVERY_S = 900


class GuardedNowcaster:
    """Calls the nowcaster with a deadline."""

    def __init__(self, config: Config) -> None:
        self._path = config.state_dir / "nowcast.state"
        self._timeout_s = min(_LONGEST_WAIT_S, config.cadence_s / 2)
        self._nowcaster = Nowcaster(config, self._saved_state())
        self._draws_map = config.web is not None
        self._worker = Worker("nowcast")
        self._saved_at = -math.inf
        self._fault: str | None = None
        self.cloud_map: CloudMap | None = None

    def advance(
        self, seen: ForecastInput, reading: Reading, reference_age_s: float, logger: Log | None
    ) -> Nowcast | None:
        """The forecasts for a reading. None if the nowcast fails or is late."""
        self.cloud_map = None
        try:
            nowcast, self.cloud_map = self._worker.call(
                lambda: self._advance(seen, reading), self._timeout_s
            )
        except OverdueError:
            self._fault = f"it takes more than {self._timeout_s:g} s"
            log.warning("the nowcast is left out", cause=self._fault)
        except Exception as error:
            self._fault = f"it failed ({error!r})"
            log.exception("the nowcast is left out")
        else:
            self._fault = None
            return nowcast
        return None

    def health(self) -> PartHealth:
        health = self._nowcaster.health()
        if self._fault:
            return PartHealth(False, f"Readings carry no nowcast: {self._fault}.", health.data)
        return health

    def stop(self) -> None:
        with suppress(OverdueError):
            self._worker.finish(self._save, _LONGEST_WAIT_S)

    def _advance(self, seen: ForecastInput, reading: Reading) -> tuple[Nowcast, CloudMap | None]:
        nowcast = self._nowcaster.advance(seen, reading)
        time = reading.time.timestamp()
        if abs(time - self._saved_at) >= _SAVE_EVERY_S:
            self._saved_at = time
            self._save()
        return nowcast, self._nowcaster.cloud_map() if self._draws_map else None

    def _save(self) -> None:
        save_or_warn(self._path, self._nowcaster.state(), durable=True)

    def _saved_state(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except OSError:
            return None
