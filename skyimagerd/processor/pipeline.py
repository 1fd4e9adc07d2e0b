"""The one way from capture to reading, which every command takes."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.calibrated_sky import calibrated_sky
from skyimagerd.processor.estimate import Draft, conclude, draft
from skyimagerd.processor.observe.capture import observe
from skyimagerd.processor.screen.findings import Verdict
from skyimagerd.processor.screen.screen import lens_in_use
from skyimagerd.records import Capture, Flag, Frame, Lens, Observation, Reading, Reference
from skyimagerd.sky.radiance import Sky

_ANY_TIME = datetime(2020, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Processor:
    """`observe` and `estimate` for one station and one calibration."""

    config: Config
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.config, Config):
            raise InputError("a Processor takes the result of load_config, not a path")

    @property
    def lens(self) -> Lens | None:
        return lens_in_use(self.config, self.calibration)

    def observe(self, capture: Capture) -> Observation:
        """Raises InputError for frames that cannot be used."""
        lens, sun_column = self.lens, None
        if lens is not None:
            sun = sun_at(self.config.station, capture.time.timestamp())
            sun_column = float(project(lens, sun.direction)[0])
        return observe(
            capture,
            self.config.sensor,
            sun_column,
            self.calibration.tone if self.calibration else None,
        )

    def estimate(self, observation: Observation, reference: Reference | None = None) -> Reading:
        """The reading of one picture alone. A series goes through `draft` and `conclude`."""
        return self.draft(observation.time, observation, reference).reading

    def draft(
        self, time: datetime, observation: Observation | None, reference: Reference | None
    ) -> Draft:
        """All the work of a reading. It needs no other moment, so any worker may do it."""
        return draft(time, observation, reference, self.calibration, self.config)

    def conclude(self, first: Draft, verdict: Verdict) -> Reading:
        """The reading, once a `Screening` has judged the draft's evidence in its turn."""
        return conclude(first, verdict, self.calibration, self.config)

    def sky(self, seen: Capture | Observation, reference: Reference | None = None) -> Sky:
        """Raises InputError, with the reading's flags, if the sky's radiance is not known."""
        observation = self.observe(seen) if isinstance(seen, Capture) else seen
        return calibrated_sky(observation, reference, self.calibration, self.config)

    def without_picture(
        self, time: datetime, reference: Reference | None, camera_fault: bool
    ) -> Reading:
        """The reading at night, or after a capture that failed."""
        reading = self.draft(time, None, reference).reading
        if camera_fault:
            return replace(reading, flags=reading.flags | {Flag.CAMERA_FAULT})
        return reading

    def columns(self) -> list[str]:
        """The names in a flat reading, in order."""
        return list(self.without_picture(_ANY_TIME, None, camera_fault=False).flat())

    def warm_up(self) -> None:
        """Compiles or loads the kernels, so that the first capture does not wait for them."""
        exposures = self.config.camera.exposures_us if self.config.camera else (None,)
        raw = tuple(Frame(np.zeros((128, 128), np.uint16), each) for each in exposures)
        for bracket in (raw, (Frame(np.zeros((128, 128, 3), np.uint8)),)):
            self.observe(Capture(_ANY_TIME, bracket))
