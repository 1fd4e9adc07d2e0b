"""The tests of each instrument that need its earlier values, and what they remember."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from skyimagerd.config.sensors import MastSensor
from skyimagerd.physics.sun import Site, Sun
from skyimagerd.processor.findings import Code, Finding
from skyimagerd.processor.screen.hot_columns import HotColumns
from skyimagerd.processor.screen.mast import beyond_its_limits
from skyimagerd.processor.screen.picture import PictureReport, SunPlace
from skyimagerd.processor.screen.position import moved
from skyimagerd.processor.screen.sensor import StuckWatch, beyond_limits
from skyimagerd.records import Reference, Stripe
from skyimagerd.records.calibration import Position

# This also catches a folder that cycles through a few pictures. Each has up to four digests.
_KEPT_DIGESTS = 64
_SUNS_TO_DECIDE = 3
# After this long without a picture, the camera may have been moved or its clock changed.
_LONG_GAP_S = 7 * 86_400


@dataclass(slots=True)
class Screening:
    """What screening remembers of earlier pictures and values.

    `position` is where the station stood when `calibration_id` was first used.

    `sightings` counts the pictures in a row whose sun speaks against `is_misplaced`.
    """

    calibration_id: str | None = None
    position: Position | None = None
    digests: dict[int, float] = field(default_factory=dict)
    is_misplaced: bool = False
    sightings: int = 0
    stuck: StuckWatch = field(default_factory=StuckWatch)
    hot: HotColumns = field(default_factory=HotColumns)
    stuck_sensors: dict[str, StuckWatch] = field(default_factory=dict)

    def of_calibration(self, calibration_id: str | None, station: Site) -> Iterator[Finding]:
        """The findings on the calibration.

        It notices a move even if the calibration has no position.
        """
        if calibration_id != self.calibration_id or self.position is None:
            self.calibration_id, self.is_misplaced, self.sightings = calibration_id, False, 0
            self.position = Position(latitude=station.latitude, longitude=station.longitude)
        if calibration_id and (away := moved(self.position, station)):
            yield away._replace(code=Code.MOVED_SINCE_FIRST_USE)

    def of_moment(
        self,
        time: float,
        sun: Sun,
        reference: Reference | None,
        report: PictureReport | None,
        stripe: Stripe | None,
    ) -> Iterator[Finding]:
        """Tests the pyranometer's value and the picture against those before them."""
        yield from self._of_reference(time, reference, sun)
        if report:
            yield from self._of_picture(time, report, stripe)

    def of_sensors(
        self, time: float, sun: Sun, sensors: Sequence[MastSensor], reference: Reference
    ) -> Iterator[Finding]:
        """The findings on the `sensors`. Each of them rejects its sensor's value."""
        for sensor in (each for each in sensors if each.key in reference.sensors):
            key, value = sensor.key, reference.sensors[sensor.key]
            code = beyond_its_limits(sensor.measures, value * sensor.correction_factor, sun)
            if sensor.measures != "temperature":
                clear = float(sun.clear_dni if sensor.measures == "dni" else sun.clear_ghi)
                watch = self.stuck_sensors.setdefault(key, StuckWatch())
                code = Code.STUCK if watch.update(time - reference.offset_s, value, clear) else code
            if code:
                yield Finding(code, (value,), key)

    def _of_reference(
        self, time: float, reference: Reference | None, sun: Sun
    ) -> Iterator[Finding]:
        if reference is None or reference.ghi is None:
            return
        if math.isfinite(reference.ghi):
            measured_at = time - reference.offset_s
            if self.stuck.update(measured_at, reference.ghi, float(sun.clear_ghi)):
                yield Finding(Code.STUCK, (reference.ghi,))
        if code := beyond_limits(reference.ghi, sun):
            yield Finding(code, (reference.ghi,))

    def _of_picture(
        self, time: float, report: PictureReport, stripe: Stripe | None
    ) -> Iterator[Finding]:
        if time - max(self.digests.values(), default=math.inf) > _LONG_GAP_S:
            self.is_misplaced = False
        if self._is_repeated(time, report):
            yield Finding(Code.REPEATED)
        elif self._is_misplaced(report):
            yield Finding(Code.SUN_MISPLACED)
        elif stripe and self.hot.update(stripe):
            yield Finding(Code.HOT_COLUMN)

    def _is_repeated(self, time: float, report: PictureReport) -> bool:
        seen = self.digests
        # A capture that repeats with the same time is no fault, since a folder repeats one after a
        # crash.
        old = sum(seen.setdefault(digest, time) != time for digest in report.digests)
        while len(seen) > _KEPT_DIGESTS:
            del seen[next(iter(seen))]
        return 2 * old > len(report.digests)

    def _is_misplaced(self, report: PictureReport) -> bool:
        """Whether the sun is misplaced.

        That holds through cloud, until the sun is seen in its place.
        """
        if report.sun_place is not SunPlace.UNSEEN:
            is_against = (report.sun_place is SunPlace.RIGHT) == self.is_misplaced
            self.sightings = self.sightings + 1 if is_against else 0
            if self.sightings >= (1 if report.is_cloudless else _SUNS_TO_DECIDE):
                self.is_misplaced, self.sightings = not self.is_misplaced, 0
        elif not self.is_misplaced:
            self.sightings = 0
        return self.is_misplaced
