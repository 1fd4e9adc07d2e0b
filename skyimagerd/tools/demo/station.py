"""Sets the demonstration up: a simulated roof in Payerne on a June morning."""

import os
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from skyimagerd.clock import Clock, SimulatedClock
from skyimagerd.config import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.errors import InputError
from skyimagerd.service.daemon import Daemon, open_daemon
from skyimagerd.simulation.clouds import CloudSky, Weather
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import SimulatedPyranometer
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.tools.demo.broker import embedded_broker
from skyimagerd.tools.demo.past import PAST, live_the_past

_SITE = StationConfig(
    id="demo", name="Simulated station", latitude=46.815, longitude=6.944, altitude=491
)
_START = datetime(2025, 6, 21, 9, tzinfo=UTC)
# Each camera, and the weather of the two days on which it calibrates itself.
_CAMERAS: dict[str, tuple[str, tuple[Weather, Weather]]] = {
    "ccd": ("ccd-tilted", ("overcast", "clear")),
    "cmos": ("cmos-filtered", ("clear", "clear")),
}
_LOOPBACK = "127.0.0.1"


class Demo(NamedTuple):
    """A demonstration that is running."""

    config: Config
    station: SimulatedStation
    daemon: Daemon


@contextmanager
def open_demo(
    speed: float,
    stop: threading.Event,
    say: Callable[[str], None],
    camera: str,
    ports: Mapping[str, int | None],
) -> Iterator[Demo]:
    """Everything is on loopback and in a temporary folder, and ends with the block.

    `ports` are those of `web`, `mqtt` and `scada`, or None for any. Raises InputError.
    """
    name, past = _CAMERAS[camera]
    sky = CloudSky(_SITE, (*past, "broken", "broken", "broken"), start=_START - PAST)
    station = SimulatedStation(_SITE, preset(name, 640), sky, rows=64)
    clock = SimulatedClock(_START.timestamp() - 3, speed)
    pyranometer = SimulatedPyranometer(station.ghi, clock)
    with ExitStack() as stack:
        # The ports are held during the set-up, so that nothing else takes them meanwhile.
        held = {name: stack.enter_context(_listening(port)) for name, port in ports.items()}
        settings: dict[str, Any] = station.settings() | {
            "state_dir": Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="skyimagerd-"))
            ),
            "planes": [{"name": "south30", "tilt": 30, "azimuth": 180}],
            "service": {"check_clock": False},
        }
        pyranometer.start()
        stack.callback(pyranometer.stop)
        settings["pyranometer"] = pyranometer.settings()
        weather = " and ".join(dict.fromkeys(past))
        say(f"Watching two days, {weather} (the first run also compiles the kernels)...")
        live_the_past(station, Config.model_validate(settings), _START, stop, say)
        settings["sensors"] = _sensors(station, clock, stack)
        for server, holder in held.items():
            settings[server] = {"host": _LOOPBACK, "port": holder.getsockname()[1]}
            holder.close()
        settings["mqtt"] |= {"protocol": "3.1.1"}
        config = Config.model_validate(settings)
        assert config.mqtt
        stack.enter_context(embedded_broker(config.mqtt.port))
        yield Demo(config, station, stack.enter_context(open_daemon(config, clock, stop, station)))


def _sensors(station: SimulatedStation, clock: Clock, stack: ExitStack) -> list[dict[str, Any]]:
    """A second pyranometer, a pyrheliometer, and a sensor in the plane with its temperature."""
    scene = lru_cache(1)(station.coarse_scene)
    lights: dict[str, Callable[[float], float]] = {
        "ghi": lambda now: scene(now).truth.ghi,
        "dni": lambda now: scene(now).truth.dni,
        "gti": lambda now: scene(now).gti(30, 180, 0.2),
    }
    sensors = []
    for measures, light in lights.items():
        sensor = SimulatedPyranometer(light, clock)
        sensor.start()
        stack.callback(sensor.stop)
        sensors.append(sensor.settings() | {"name": measures, "measures": measures})
    sensors[-1]["plane"] = "south30"
    return [*sensors, sensors[-1] | {"name": "module", "measures": "temperature"}]


def _listening(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port or 0))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"port {port} cannot be used: {cause}; choose another") from None
