"""The calibrated sky of an observation, for those who want more of it than a reading holds."""

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.estimate import draft
from skyimagerd.processor.screen.screen import screen
from skyimagerd.records import Observation, Quality, Reference
from skyimagerd.records.reading import iso_time
from skyimagerd.sky.radiance import Sky


def calibrated_sky(
    observation: Observation,
    reference: Reference | None,
    calibration: Calibration | None,
    config: Config,
) -> Sky:
    """It has the values of the first method that gives DNI, as the reading's planes do."""
    given = (observation.time, observation, reference, calibration, config)
    scene, reading = screen(*given).moment.scene, draft(*given).reading
    is_good = reading.quality is Quality.GOOD  # A `Sky` has no flags to say otherwise.
    if is_good and scene and calibration and calibration.lens_oriented:
        for values in (reading.methods[name] for name in config.methods):
            if values.ghi is not None and values.dni is not None and values.dhi is not None:
                return Sky(scene, values.ghi, values.dni, values.dhi)
    raise InputError(
        f"{iso_time(observation.time)}: the sky's radiance needs a good reading with DNI and DHI "
        f"(flags: {', '.join(sorted(reading.flags)) or 'none'})"
    )
