"""What `process` tells its user about readings that lack values."""

from collections.abc import Iterator

from skyimagerd.batch.inputs import Inputs
from skyimagerd.batch.process import ProcessCounts
from skyimagerd.fitting.needs import Need
from skyimagerd.processor.messages import zone_advice
from skyimagerd.storage.calibrations import CalibrationCatalogue

# The share of night pictures that may be bright, from the moon or a lamp, without a warning.
_MANY_SHARE = 0.05


def advice(tally: ProcessCounts, inputs: Inputs) -> Iterator[str]:
    """Sentences that tell the user why readings lack values, and what to do about it."""
    if tally.lit_at_night > _MANY_SHARE * tally.readings:
        yield (
            f"By their times, {tally.lit_at_night} pictures were taken at night, but they look like"
            f" day. If they were taken by day, {zone_advice(inputs.config)}."
        )
    if not tally.uncalibrated:
        return
    calibration = CalibrationCatalogue(inputs.config).current()
    lacking = f"The camera gave {tally.uncalibrated} of the readings no irradiance"
    if calibration and Need.REFERENCE.value in calibration.missing:
        yield (
            f"{lacking}: its calibration has a lens, but no measured irradiance to set its scale."
            " Calibrate again with a station file in --reference."
        )
    else:
        yield (
            f"No calibration fits {tally.uncalibrated} of the readings, so the camera gave them no"
            " irradiance; see `skyimagerd calibrate`."
        )
