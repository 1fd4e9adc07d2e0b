"""Modbus pyranometers, and the other sensors of a mast."""

from skyimagerd.devices.pyranometer.mast import Mast
from skyimagerd.devices.pyranometer.sensor import Measurement, measure_once

__all__ = ["Mast", "Measurement", "measure_once"]
