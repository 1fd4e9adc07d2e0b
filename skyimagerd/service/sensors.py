"""Each of the configuration's `sensors` as a part of the health document."""

from dataclasses import dataclass

from skyimagerd.config.sensors import MastSensor
from skyimagerd.devices.pyranometer.sampler import Sampler
from skyimagerd.records import PartHealth


@dataclass(frozen=True)
class SensorPart:
    """The health of one of the configuration's `sensors`."""

    sensor: MastSensor
    sampler: Sampler

    def health(self) -> PartHealth:
        own, sensor = self.sampler.health(), self.sensor
        data = {
            "failed_reads": own.data["failed_reads"],
            "measures": sensor.measures,
            "serial_number": sensor.serial_number,
            "calibration_date": sensor.calibration_date and sensor.calibration_date.isoformat(),
        }
        return PartHealth(own.ok, own.detail, data)
