"""The health of the readings themselves: a station that gives no GHI by day is not well."""

from collections.abc import Sequence

from skyimagerd.config import Config
from skyimagerd.outputs.newest import stale_after_s
from skyimagerd.records import FLAG_MEANINGS, Flag, PartHealth, Quality, Reading
from skyimagerd.records.reading import is_in_doubt
from skyimagerd.service.health import Part

# Above this elevation of the sun, in degrees, every reading should have a GHI.
_HIGH_SUN_DEG = 10.0
# So many bad readings in a row are a fault.
_BAD_READINGS = 3
_FLAGS_THAT_EXPLAIN_NOTHING = {Flag.FALLBACK, Flag.CLOCK_UNSYNCHRONISED}
_HOW_TO_CALIBRATE = (
    "The camera calibrates itself once a pyranometer is connected. Otherwise run "
    "`skyimagerd calibrate` with a file of measured GHI."
)


class MissingValuesCheck:
    """Reports a fault when daytime readings lack GHI and none of the `instruments` has one."""

    def __init__(self, config: Config, instruments: Sequence[Part]) -> None:
        self._instruments = instruments
        self._cadence_s = config.cadence_s
        self._fresh_s = stale_after_s(config)
        self._patience_s = max(self._fresh_s, config.camera.stale_after_s if config.camera else 0)
        self._reading: Reading | None = None
        self._bad_in_a_row = 0
        self._daylight_without_reading_s = 0.0

    def note_cycle(self, sun_elevation: float) -> None:
        self._daylight_without_reading_s += self._cadence_s * (sun_elevation > _HIGH_SUN_DEG)

    def note_reading(self, reading: Reading, now: float, is_shaded: bool) -> None:
        """Takes in a reading.

        While the pyranometer is shaded on purpose, a missing GHI is no fault.
        """
        if abs(now - reading.time.timestamp()) > self._fresh_s:
            return
        self._daylight_without_reading_s = 0.0
        is_high = (reading.sun_elevation or 0) > _HIGH_SUN_DEG and Flag.LOW_SUN not in reading.flags
        is_missing = reading.quality is Quality.MISSING
        is_unchanged = self._reading and self._reading.calibration == reading.calibration
        if is_missing and not is_high and is_unchanged and self._lacks_calibration():
            return  # The night does not end this fault, since the camera is still uncalibrated.
        is_bad = is_high and (is_missing or is_in_doubt(reading.flags)) and not is_shaded
        self._reading, self._bad_in_a_row = reading, self._bad_in_a_row + 1 if is_bad else 0

    def health(self) -> PartHealth:
        reading = self._reading
        if self._daylight_without_reading_s > self._patience_s:
            is_fault, detail = True, "Readings come too late to be used. Check the camera's clock."
        elif reading is None:
            is_fault, detail = False, "Waiting for the first reading."
        elif self._lacks_calibration():
            is_fault, detail = True, f"{_described(reading)} {_HOW_TO_CALIBRATE}"
        else:
            is_fault, detail = self._bad_in_a_row >= _BAD_READINGS, _described(reading)
        is_explained = is_fault and not all(part.health().ok for part in self._instruments)
        data = {"quality": reading and reading.quality.value}
        return PartHealth(not is_fault or is_explained, detail, data)

    def _lacks_calibration(self) -> bool:
        """Whether the last reading by day had no GHI for that reason."""
        reading = self._reading
        if reading is None or not self._bad_in_a_row:
            return False
        return reading.quality is Quality.MISSING and Flag.UNCALIBRATED in reading.flags


def _described(reading: Reading) -> str:
    flags = reading.flags - _FLAGS_THAT_EXPLAIN_NOTHING
    reasons = [FLAG_MEANINGS[flag] for flag in Flag if flag in flags]
    if reading.quality is Quality.MISSING:
        return " ".join(["No GHI is served.", *(reasons or ["No entry of `methods` gives one."])])
    return " ".join([f"GHI is {reading.quality}, from the method `{reading.method}`.", *reasons])
