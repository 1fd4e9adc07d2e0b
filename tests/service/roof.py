"""A whole simulated station round the real daemon, and what its users can see of it."""

import json
import struct
import threading
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from pymodbus.client import ModbusTcpClient

from skyimagerd.clock import SimulatedClock
from skyimagerd.config import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.service.daemon import open_daemon
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import SimulatedPyranometer
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage.store.history import History
from tests import needs
from tests.outputs.helpers import until

PAYERNE = StationConfig(id="roof", latitude=46.815, longitude=6.944, altitude=491)
MORNING = datetime(2025, 6, 21, 9, tzinfo=UTC)
NOT_IMPLEMENTED = 0xFFFF


class Roof:
    """The test's own thread turns the daemon's loop, on simulated time."""

    def __init__(self, folder, start=MORNING, site=PAYERNE, weather="clear", width=128, **sections):
        sky = CloudSky(site, weather, start=start)
        self.station = SimulatedStation(site, preset("ccd-tilted", width), sky, rows=32)
        self.camera = self.station
        self.clock = SimulatedClock(start.timestamp() - 2, skip_beyond_s=2)
        self.sensor = SimulatedPyranometer(self.station.ghi, self.clock, needs.free_port())
        self.history = History(folder / "state")
        self.settings = self.station.settings() | {
            "state_dir": folder / "state",
            "pyranometer": self.sensor.settings() | {"timeout_s": 5},
            "scada": {"port": needs.free_port()},
            "web": {"port": needs.free_port()},
            "service": {"check_clock": False, "refit_nightly": False},
        }
        self.settings |= sections
        self.published = []

    @property
    def config(self):
        return Config.model_validate({k: v for k, v in self.settings.items() if v is not None})

    @contextmanager
    def running(self):
        with ExitStack() as stack:
            self.sensor.start()
            stack.callback(self.sensor.stop)
            opened = open_daemon(self.config, self.clock, threading.Event(), self.camera)
            self.daemon = stack.enter_context(opened)
            self.daemon.on_reading = lambda reading: self.published.append(reading.flat())
            if self.daemon.parts.pyranometer:
                # Simulated time waits only for a thread that has waited on it before.
                until(lambda: self.clock._alarms)
            for server in filter(None, (self.daemon.parts.scada, self.daemon.parts.web)):
                until(lambda: server.health().ok)  # noqa: B023
            yield self

    def cycles(self, count=1):
        """The readings that they gave."""
        before = len(self.published)
        for _ in range(count):
            self.daemon.cycle()
        return self.published[before:]

    def stored(self):
        return list(self.history.readings())

    def health(self):
        """As the dashboard serves it."""
        self.daemon.health.report(at_once=True)
        return json.loads(self.get("/api/health")[1])

    def faulty(self):
        """The parts at fault. On a busy machine a nowcast may be late, which is no matter here."""
        parts = self.health()["parts"]
        return {name for name, part in parts.items() if not part["ok"]} - {"forecast"}

    def get(self, path):
        return http_get(self.settings["web"]["port"], path)

    def scada(self):
        return scada_values(self.settings["scada"]["port"])


def http_get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=40) as reply:
            return reply.status, reply.read()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read()


def registers(port, address, count, form=">H"):
    """`count` values in that `struct` format."""
    size = struct.calcsize(form) // 2
    with ModbusTcpClient("127.0.0.1", port=port, timeout=40, retries=0) as client:
        words = client.read_holding_registers(address, count=count * size).registers
    return [value for (value,) in struct.iter_unpack(form, struct.pack(f">{len(words)}H", *words))]


def scada_values(port):
    """SunSpec's GHI, and the float32 of the pyranometer's, each None where it is unknown."""
    (ghi,), (reference,) = registers(port, 40_072, 1), registers(port, 26, 1, ">f")
    return {
        "ghi": None if ghi == NOT_IMPLEMENTED else ghi,
        "reference_ghi": round(reference, 2) if reference == reference else None,
    }


def delivered(messages):
    """The readings that a subscriber has had, in order, without the repeats of QoS 1."""
    readings = (json.loads(text) for topic, text in list(messages) if topic.endswith("/reading"))
    return list({reading["time"]: reading for reading in readings}.values())


def seconds(reading):
    return datetime.fromisoformat(reading["time"]).timestamp()
