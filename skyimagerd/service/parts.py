"""Builds the parts that the configuration asks for, and stops them in the right order."""

from contextlib import ExitStack
from typing import Protocol, TypeVar

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.devices.camera import Camera, open_camera
from skyimagerd.devices.pyranometer import Mast
from skyimagerd.outputs.modbus.server import ScadaServer
from skyimagerd.outputs.mqtt.publisher import MqttPublisher
from skyimagerd.outputs.web.server import Dashboard
from skyimagerd.service.calibrating import LiveCalibration
from skyimagerd.service.capturing import GuardedCamera
from skyimagerd.service.health import Output, Part
from skyimagerd.service.missing_values import MissingValuesCheck
from skyimagerd.service.nowcasting import GuardedNowcaster
from skyimagerd.service.sensors import SensorPart
from skyimagerd.service.shade.live import LiveShading
from skyimagerd.service.simulated import simulated_camera
from skyimagerd.service.streaming import AgreementPart, LiveStream, ScreenedPart, SoilingPart
from skyimagerd.storage.archive import FrameArchive
from skyimagerd.storage.retention import Retention
from skyimagerd.storage.store.writer import Store


class _Threaded(Protocol):
    """A part that runs on a thread of its own."""

    def start(self) -> None: ...
    def stop(self) -> None: ...


T = TypeVar("T", bound=_Threaded)


def configured_camera(config: Config) -> Camera:
    if config.camera and config.camera.kind == "simulated":
        return simulated_camera(config)
    return open_camera(config)


class Parts:
    """The running parts; one that is off is None. Closing `stack` stops them, the store last."""

    def __init__(
        self, config: Config, clock: Clock, camera: Camera | None, stack: ExitStack
    ) -> None:
        def started(part: T) -> T:
            part.start()
            stack.callback(part.stop)
            return part

        self.calibration = LiveCalibration(config, clock)
        self.store = Store(config.state_dir, config.cadence_s)
        stack.callback(self.store.close)
        self.mqtt = started(MqttPublisher(config, self.store, clock)) if config.mqtt else None
        self.scada = started(ScadaServer(config, clock)) if config.scada else None
        self.web = started(Dashboard(config, self.store, clock)) if config.web else None
        self.archive = started(FrameArchive(config)) if config.archive else None
        self.retention = started(Retention(config, self.store, clock, self.archive))
        stack.callback(self.calibration.stop)

        self.shading = LiveShading(config)
        self.mast = Mast(config, clock)
        self.pyranometer = self.mast.pyranometer
        if self.pyranometer:
            self.pyranometer.is_shaded = self.shading.process_sample
        stack.callback(self.store_minutes)
        started(self.mast)
        self.camera: GuardedCamera | None = None
        self.forecast: GuardedNowcaster | None = None
        if config.camera:
            self.camera = GuardedCamera(camera or configured_camera(config), config.service)
            stack.callback(self.camera.stop)
        if config.camera or self.mast.sensors:
            self.forecast = GuardedNowcaster(config)
            stack.callback(self.forecast.stop)
        self.stream = LiveStream(config, self.calibration.at, self.forecast)
        stack.callback(self.stream.save)
        self._instruments: dict[str, Part] = {
            name: ScreenedPart(name, part, self.stream)
            for name in ("camera", "pyranometer", "calibration")
            if (part := getattr(self, name))
        }
        for sensor in (each for each in config.sensors if each.key in self.mast.sensors):
            own = SensorPart(sensor, self.mast.sensors[sensor.key])
            self._instruments[sensor.key] = ScreenedPart(sensor.key, own, self.stream)
        self.soiling: SoilingPart | None = None
        if config.camera and self.mast.has_sensors:
            self._instruments["agreement"] = AgreementPart(self.stream)
            self.soiling = SoilingPart(self.stream)
        self.readings = MissingValuesCheck(config, list(self._instruments.values()))

    @property
    def outputs(self) -> list[Output]:
        return [output for output in (self.mqtt, self.scada, self.web) if output]

    def by_name(self) -> dict[str, Part]:
        """The parts that are on, under their names in the health document."""
        names = ["soiling", "readings", "forecast", "store", "retention", "archive"]
        names += ["mqtt", "scada", "web"]
        return self._instruments | {name: part for name in names if (part := getattr(self, name))}

    def store_minutes(self) -> None:
        if self.pyranometer:
            self.store.add_minutes(self.pyranometer.take_minutes())
