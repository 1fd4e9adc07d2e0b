"""Modbus pyranometers."""

from skyimagerd.devices.pyranometer.sampler import Pyranometer
from skyimagerd.devices.pyranometer.sensor import Measurement, measure_once

__all__ = ["Measurement", "Pyranometer", "measure_once"]
