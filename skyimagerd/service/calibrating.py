"""The calibration in force, as users and the refit change it under a running daemon."""

from datetime import datetime

import structlog

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.fitting.bounds import accuracy_in_words
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.expected_errors import checked_conditions, expected_errors
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import PartHealth
from skyimagerd.service.refitting import Refitter
from skyimagerd.storage.calibrations import CalibrationCatalogue

log = structlog.get_logger()


class LiveCalibration:
    """The daemon's calibration.

    An unusable one raises InputError at the start. Later it only shows in `health`.
    """

    def __init__(self, config: Config, clock: Clock) -> None:
        self._config, self._clock = config, clock
        self._catalogue = CalibrationCatalogue(config)
        self._timeline = self._catalogue.timeline()
        self._fault: str | None = None
        self._refits = config.service.refit_nightly and not config.calibration
        self.refitter = Refitter(config)

    def at(self, time: datetime) -> Calibration | None:
        return self._timeline.at(time)

    def processor_at(self, time: datetime) -> Processor:
        return Processor(self._config, self.at(time))

    def refresh(self) -> None:
        """Loads whatever was saved, pinned or rolled back since the last call."""
        try:
            timeline = self._catalogue.timeline()
        except InputError as error:
            log.error("the calibration cannot be read", cause=error)
            self._fault = str(error)
            return
        if (current := timeline.calibrations[-1]) != self._timeline.calibrations[-1]:
            log.info("the calibration has changed", id=current and current.id)
        self._timeline, self._fault = timeline, None

    def refit_if_due(self, now: float) -> None:
        if self._refits:
            self.refitter.start_if_due(now, self._timeline.calibrations[-1])

    def health(self) -> PartHealth:
        calibration, refit = self._timeline.calibrations[-1], self.refitter.outcome
        if calibration:
            missing, state = calibration.missing, f"Calibration {calibration.id} is in force."
        else:
            missing, state = tuple(refit.missing if refit else ()), self._why_uncalibrated()
        now = self._clock.now()
        errors = expected_errors(calibration, self._config, now) if calibration else []
        data = {
            "id": calibration and calibration.id,
            "missing": list(missing),
            "accuracy": list(accuracy_in_words(calibration)) if calibration else [],
            "expected_errors": [each._asdict() for each in errors],
            "checked_on": calibration and checked_conditions(calibration, self._config),
            "refitting": self.refitter.running,
            "last_refit": refit and refit.detail,
        }
        if self._fault:
            return PartHealth(False, f"{state} A change cannot be read: {self._fault}.", data)
        if aside := self._catalogue.set_aside():
            detail = f"{state} A corrupt file is kept as {aside[-1]}; delete it to clear this."
            return PartHealth(False, detail, data)
        if refit and not refit.ok:
            return PartHealth(False, f"{state} {refit.detail}", data)
        return PartHealth(True, state, data)

    def stop(self) -> None:
        self.refitter.stop()

    def _why_uncalibrated(self) -> str:
        if self._config.camera is None:
            return "There is no camera to calibrate."
        if not self._refits or not self._config.measures_ghi:
            return "Not calibrated: run `skyimagerd calibrate` with a reference file."
        return "Not calibrated yet: a fit is tried after each hour of daylight."
