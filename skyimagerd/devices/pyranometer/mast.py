"""All of a station's Modbus sensors, with a thread for each line."""

import time
from collections import defaultdict
from dataclasses import replace
from datetime import datetime

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.config.pyranometer import ModbusKeys
from skyimagerd.config.sensors import Quantity
from skyimagerd.devices.pyranometer.bus import Line
from skyimagerd.devices.pyranometer.poller import LinePoller
from skyimagerd.devices.pyranometer.sampler import Sampler
from skyimagerd.devices.pyranometer.sensor import Sensor
from skyimagerd.records import Reference

# A line carries one request at a time. With this limit, a silent sensor leaves the others their
# sample in each second.
SHARED_TIMEOUT_S = 0.8
# A reading waits this long at most for the last sample of the `sensors`.
_LONGEST_WAIT_S = 0.5


class Mast:
    """All the Modbus sensors of a station.

    `pyranometer` samples the section of that name, and `sensors` the others, by their keys.
    """

    def __init__(self, config: Config, clock: Clock) -> None:
        wired: dict[str, tuple[ModbusKeys, Quantity]] = {}
        if config.pyranometer:
            wired["pyranometer"] = config.pyranometer, "ghi"
        wired |= {each.key: (each, each.measures) for each in config.sensors if each.model}
        lines: dict[str, list[str]] = defaultdict(list)
        for key, (keys, _) in wired.items():
            lines[keys.line].append(key)
        samplers: dict[str, Sampler] = {}
        for names in lines.values():
            line = Line()
            for name in names:
                keys, measures = wired[name]
                if len(names) > 1 and keys.timeout_s > SHARED_TIMEOUT_S:
                    keys = keys.model_copy(update={"timeout_s": SHARED_TIMEOUT_S})
                samplers[name] = Sampler(Sensor(keys, measures, line), clock, name)
        self._pollers = [
            LinePoller([samplers[n] for n in names], clock) for names in lines.values()
        ]
        self.pyranometer = samplers.pop("pyranometer", None)
        self.sensors = {name: samplers[name] for name in wired if name in samplers}

    @property
    def has_sensors(self) -> bool:
        return bool(self._pollers)

    def start(self) -> None:
        for poller in self._pollers:
            poller.start()

    def stop(self) -> None:
        for poller in self._pollers:
            poller.stop()

    def reference_at(self, moment: datetime) -> Reference | None:
        """Each sensor's mean over the 3 s centred on `moment`. None if no sensor has one."""
        reference = self.pyranometer.reference_at(moment) if self.pyranometer else None
        values, deadline = {}, time.monotonic() + _LONGEST_WAIT_S
        for key, sampler in self.sensors.items():
            value = sampler.value_at(moment, max(deadline - time.monotonic(), 0))
            if value is not None:
                values[key] = value
        return replace(reference or Reference(None), sensors=values) if values else reference
