"""Asks a GenICam camera what `init` and `doctor` would otherwise have to be told."""

from datetime import UTC, datetime
from typing import NamedTuple

from skyimagerd.config import Config
from skyimagerd.config.optics import SensorConfig
from skyimagerd.config.site import StationConfig
from skyimagerd.devices.genicam.camera import GenicamCamera
from skyimagerd.devices.genicam.messages import Range
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.physics.sun import sun_at
from skyimagerd.tools.doctor.bracket import LONGEST_US, Bracket, ladder, propose_bracket

LOWEST_SUN_DEG = 10.0


class Survey(NamedTuple):
    """What a camera can do, and the exposures that suit it.

    `sensor` is the configured one if the camera offers that. `bracket` or `why_not` is set.
    """

    sensor: SensorConfig
    exposures_us: Range
    bracket: Bracket | None
    why_not: str | None


def survey(device: GenicamCamera, config: Config, station: StationConfig | None) -> Survey:
    """Asks the camera what it can do, and tries a ladder of exposures.

    Leaves `device` set up for the test ladder. Raises DeviceError.
    """
    assert config.camera
    formats, limits = device.abilities(max(LONGEST_US, *config.camera.exposures_us))
    stated = config.sensor.bayer, config.sensor.bit_depth
    named = [each for each in formats if each.name == config.camera.pixel_format]
    best = min(named or formats, key=lambda each: (each.bayer, each.bit_depth) != stated)
    bayer = config.sensor.bayer if named else best.bayer
    sensor = config.sensor.model_copy(update={"bayer": bayer, "bit_depth": best.bit_depth})
    now = datetime.now(UTC)
    if station and sun_at(station, now.timestamp()).elevation < LOWEST_SUN_DEG:
        return Survey(sensor, limits, None, "the sun is too low")
    test = {"exposures_us": ladder(limits.lowest, limits.highest), "smear_exposure_us": None}
    device.reconfigure(config.camera.model_copy(update=test), sensor)
    try:
        bracket = propose_bracket(device.capture(now).bracket, sensor.bit_depth)
    except (DeviceError, InputError) as error:
        return Survey(sensor, limits, None, str(error))
    return Survey(sensor, limits, bracket, None)
