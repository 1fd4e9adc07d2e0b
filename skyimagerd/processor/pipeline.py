"""`Processor`, which observes and examines single captures for the daemon and the interface."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from skyimagerd.clouds.circle import SkyCircle
from skyimagerd.clouds.field import SunSearch
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.cloud_pictures import Clouds, clouds_of
from skyimagerd.processor.examine import PictureAnalysis, examine, lens_in_use, oriented_lens
from skyimagerd.processor.observe.capture import observe
from skyimagerd.processor.stream import Forecaster, Stream
from skyimagerd.records import Capture, Frame, Lens, Observation, Reading, Reference
from skyimagerd.records.reading import iso_time
from skyimagerd.sky.radiance import Sky

_ANY_TIME = datetime(2020, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Processor:
    """The steps that need no memory, for one station and one calibration."""

    config: Config
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.config, Config):
            raise InputError("a Processor takes the result of load_config, not a path")

    @property
    def lens(self) -> Lens | None:
        return lens_in_use(self.config, self.calibration)

    @property
    def oriented_lens(self) -> Lens | None:
        return oriented_lens(self.config, self.calibration)

    def observe(self, capture: Capture) -> Observation:
        """The observation of a capture. Raises InputError for frames that cannot be used."""
        lens, sun_column = self.lens, None
        if lens is not None:
            sun = sun_at(self.config.station, capture.time.timestamp())
            sun_column = float(project(lens, sun.direction)[0])
        return observe(
            capture,
            self.config.sensor,
            sun_column,
            self.calibration.tone if self.calibration else None,
            SunSearch(self._circle(), self.config.drawn_mask),
        )

    def _circle(self) -> SkyCircle | None:
        known = self.lens or self.config.lens
        return (
            SkyCircle(*known.centre, known.radius_px) if known.centre and known.radius_px else None
        )

    def examine(self, observation: Observation, for_forecast: bool = False) -> PictureAnalysis:
        """Analyses an observation, as the input of a `Stream`."""
        return examine(observation, self.calibration, self.config, for_forecast)

    def stream(self, saved: bytes | None = None, forecaster: Forecaster | None = None) -> Stream:
        """A stream in which this calibration serves all times."""
        return Stream(self.config, lambda _: self.calibration, saved, forecaster)

    def estimate(self, observation: Observation, reference: Reference | None = None) -> Reading:
        """The reading of one picture, with no memory of any other."""
        return self.stream().step(self.examine(observation), reference)

    def sky(self, seen: Capture | Observation, reference: Reference | None = None) -> Sky:
        """The sky's radiance in a capture.

        Raises InputError, with the reading's flags, if the sky's radiance is not known.
        """
        observation = self.observe(seen) if isinstance(seen, Capture) else seen
        stream = self.stream()
        reading = stream.step(self.examine(observation), reference)
        if stream.sky is None:
            raise InputError(
                f"{iso_time(reading.time)}: the sky's radiance needs a good reading with DNI and "
                f"DHI (flags: {', '.join(sorted(reading.flags)) or 'none'})"
            )
        return stream.sky

    def clouds(self, seen: Capture | Observation) -> Clouds:
        """The cloud in a capture.

        Raises InputError, with the reading's flags, if the cloud cannot be judged.
        """
        observation = self.observe(seen) if isinstance(seen, Capture) else seen
        nowcaster = Nowcaster(self.config)
        reading = self.stream(None, nowcaster).step(self.examine(observation, True), None)
        if nowcaster.cloud_view is None:
            raise InputError(
                f"{iso_time(reading.time)}: cloud needs a sound colour picture, with the "
                f"sun up (flags: {', '.join(sorted(reading.flags)) or 'none'})"
            )
        return clouds_of(observation, reading, nowcaster.cloud_view, self.config)

    def without_picture(
        self, time: datetime, reference: Reference | None, camera_fault: bool
    ) -> Reading:
        """The reading at night, or after a capture that failed."""
        return self.stream().step(PictureAnalysis(time, has_failed=camera_fault), reference)

    def columns(self) -> list[str]:
        """The names in a flat reading, in order."""
        return list(self.without_picture(_ANY_TIME, None, camera_fault=False).flat())

    def warm_up(self) -> None:
        """Compiles or loads the kernels, so that the first capture does not wait for them."""
        exposures = self.config.camera.exposures_us if self.config.camera else (None,)
        raw = tuple(Frame(np.zeros((128, 128), np.uint16), each) for each in exposures)
        for bracket in (raw, (Frame(np.zeros((128, 128, 3), np.uint8)),)):
            self.observe(Capture(_ANY_TIME, bracket))
