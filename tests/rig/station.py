"""The installed `skyimagerd run` on the rig's computer, seen as its users see it."""

import json
import re
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime

import yaml
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from skyimagerd.config.site import StationConfig
from tests import needs
from tests.outputs.broker import Broker
from tests.outputs.helpers import until

_PATIENCE_S = 120


def site_in_the_morning_sun():
    """The daemon runs on real time, so the station goes where it is now half past ten."""
    now = datetime.now(UTC)
    longitude = (15 * (10.5 - now.hour - now.minute / 60) + 180) % 360 - 180
    return StationConfig(id="rig", latitude=20, longitude=round(longitude, 3), altitude=100)


class RunningStation:
    """A context manager that adds mosquitto and SCADA to `settings`, and runs the daemon."""

    def __init__(self, folder, settings):
        self._folder, self._settings = folder, settings
        self._scada_port = needs.free_port()

    def __enter__(self):
        with ExitStack() as cleanup:
            broker = Broker(self._folder)
            cleanup.callback(broker.stop)
            broker.start()
            self._messages = broker.subscribe()
            outputs = {"mqtt": {"port": broker.port}, "scada": {"port": self._scada_port}}
            self.config = self._folder / "config.yaml"
            self.config.write_text(yaml.safe_dump(self._settings | outputs))
            self.process = subprocess.Popen([needs.COMMAND, "run", "-c", self.config])
            cleanup.callback(self.process.wait)
            cleanup.callback(self.process.kill)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *error):
        self._cleanup.close()

    def readings(self):
        return self._received("reading")

    def next_reading(self, wanted=lambda reading: True):
        """The first reading from now on that is `wanted`."""
        seen = len(self.readings())
        return self._until(lambda: next(filter(wanted, self.readings()[seen:]), None))

    def health_when(self, **states):
        """The health of all parts, once the named ones are well (True) or not (False)."""

        def matching():
            for document in self._received("health")[-1:]:
                parts = document["parts"]
                if all(parts[name]["ok"] == ok for name, ok in states.items()):
                    return parts
            return None

        return self._until(matching)

    def sunspec(self):
        """Model 302, as pysunspec2 reads it."""
        device = SunSpecModbusClientDeviceTCP(
            ipaddr="127.0.0.1", ipport=self._scada_port, timeout=30
        )
        device.scan()
        device.close()
        return device.models[302][0].get_dict()["repeating"][0]

    def mbpoll(self, *options):
        command = [needs.program("mbpoll"), "-1", "-0", "-o", "10", "-p", str(self._scada_port)]
        text = subprocess.check_output([*command, *options, "127.0.0.1"], text=True)
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", text, re.MULTILINE)]

    def _received(self, leaf):
        topic = f"skyimager/rig/{leaf}"
        return [json.loads(payload) for name, payload in list(self._messages) if name == topic]

    def _until(self, condition):
        def checked():
            result = condition()
            assert result or self.process.poll() is None, "the daemon has exited"
            return result

        return until(checked, _PATIENCE_S)
