"""The health of the readings themselves, so that the station is never well while giving nothing."""

from collections.abc import Sequence

from skyimagerd.config import Config
from skyimagerd.outputs.newest import stale_after_s
from skyimagerd.records import FLAG_MEANINGS, Flag, PartHealth, Quality, Reading
from skyimagerd.records.reading import is_in_doubt
from skyimagerd.service.health import Part

_HIGH_SUN_DEG = 10.0
_CYCLES = 3
_FIRST_CALIBRATION_S = 12 * 3600
_SAYS_NOTHING = {Flag.FALLBACK, Flag.CLOCK_UNSYNCHRONISED}


class Serving:
    """It takes the blame only for what none of the `instruments` explains."""

    def __init__(self, config: Config, instruments: Sequence[Part]) -> None:
        self._instruments = instruments
        self._cadence_s = config.cadence_s
        self._fresh_s = stale_after_s(config)
        self._patience_s = max(self._fresh_s, config.camera.stale_after_s if config.camera else 0)
        self._reading: Reading | None = None
        self._bad_running = 0
        self._unserved_s = 0.0

    def note_cycle(self, sun_elevation: float) -> None:
        self._unserved_s += self._cadence_s * (sun_elevation > _HIGH_SUN_DEG)

    def note_reading(self, reading: Reading, now: float, is_shaded: bool) -> None:
        """While the pyranometer is shaded on purpose, a missing GHI is no fault."""
        if abs(now - reading.time.timestamp()) > self._fresh_s:
            return
        is_high = (reading.sun_elevation or 0) > _HIGH_SUN_DEG and Flag.LOW_SUN not in reading.flags
        is_bad = reading.quality is Quality.MISSING or is_in_doubt(reading.flags)
        self._bad_running = self._bad_running + 1 if is_high and is_bad and not is_shaded else 0
        self._reading, self._unserved_s = reading, 0.0

    def health(self) -> PartHealth:
        reading = self._reading
        data = {"quality": reading and reading.quality.value}
        if self._unserved_s > self._patience_s:
            fault, detail = (
                True,
                "No reading comes in time to be served: is the camera's clock slow?",
            )
        elif reading is None:
            fault, detail = False, "Waiting for the first reading."
        else:
            fault, detail = self._bad_running >= _CYCLES, _described(reading)
            if reading.quality is Quality.MISSING and Flag.UNCALIBRATED in reading.flags:
                fault = self._bad_running * self._cadence_s >= _FIRST_CALIBRATION_S
        is_explained = fault and not all(part.health().ok for part in self._instruments)
        return PartHealth(not fault or is_explained, detail, data)


def _described(reading: Reading) -> str:
    reasons = [FLAG_MEANINGS[flag] for flag in Flag if flag in reading.flags - _SAYS_NOTHING]
    if reading.quality is Quality.MISSING:
        return " ".join(
            ["No GHI is served.", *(reasons or ["No entry of `methods` can give one."])]
        )
    return " ".join([f"GHI is {reading.quality}, from `{reading.method}`.", *reasons])
