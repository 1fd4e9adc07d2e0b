"""The daemon's main loop. It also makes readings at night and without a camera."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import structlog

from skyimagerd import __version__
from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.devices.camera import Camera
from skyimagerd.devices.pyranometer.sampler import HALF_WINDOW_S
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.records import Capture, Flag, Observation, Reading, Reference
from skyimagerd.records.reading import iso_time
from skyimagerd.service.capturing import GuardedCamera
from skyimagerd.service.folder_gaps import FolderGaps
from skyimagerd.service.health import HealthReporter
from skyimagerd.service.lock import sole_daemon
from skyimagerd.service.notify import notify
from skyimagerd.service.parts import Parts
from skyimagerd.service.schedule import next_tick, wait_for_tick
from skyimagerd.service.status import forget_status
from skyimagerd.service.timekeeping import Timekeeping
from skyimagerd.service.watchdog import Watchdog
from skyimagerd.storage.restore_plan import finish_interrupted_restore

log = structlog.get_logger()

# How far a new picture's own time may be from ours, not counting the time taken to fetch it.
_CAMERA_CLOCK_S = 60.0


class _PendingReading(NamedTuple):
    """A time and its observation, queued until the sensors' averaging window ends."""

    time: datetime
    observation: Observation | None = None
    camera_fault: bool = False
    is_late: bool = False


@contextmanager
def open_daemon(
    config: Config, clock: Clock, stop: threading.Event, camera: Camera | None = None
) -> Iterator["Daemon"]:
    """A daemon with its parts running. `camera` takes the place of the configured one."""
    with sole_daemon(config.state_dir), ExitStack() as stack:
        finish_interrupted_restore(config.state_dir)
        forget_status(config.state_dir)
        daemon = Daemon(config, clock, stop, Parts(config, clock, camera, stack))
        daemon.start()
        try:
            yield daemon
        finally:
            daemon.finish()


class Daemon:
    """Runs the capture loop. One thread starts, runs and finishes it. Any thread may set `stop`."""

    def __init__(self, config: Config, clock: Clock, stop: threading.Event, parts: Parts) -> None:
        self.parts = parts
        self.on_reading: Callable[[Reading], None] = lambda reading: None
        self._config = config
        self._clock = clock
        self._stop = stop
        self._tick: int | None = None
        self._unfinished: deque[_PendingReading] = deque()
        self._gaps = FolderGaps(config)
        self._timekeeping = Timekeeping(config, parts.store)
        self._watchdog = Watchdog(config.service.hang_timeout_s, self._check_health)
        watched = parts.by_name()
        watched.update(clock=self._timekeeping, loop=self._watchdog)
        self.health = HealthReporter(watched, parts.outputs, config.state_dir, clock)

    def start(self) -> None:
        now = datetime.fromtimestamp(self._clock.now(), UTC)
        self._is_day(now)  # Builds today's table of the sun, which takes a moment.
        if self.parts.camera:
            try:
                self.parts.calibration.processor_at(now).warm_up()
            except OSError as error:
                log.warning("the compiled kernels cannot be cached", cause=error)
        self._watchdog.start()
        self.health.report()
        notify("READY=1")
        log.info("ready", version=__version__, station=self._config.station.id)

    def run(self) -> None:
        """Runs until `stop` is set. Raises DeviceError if the camera has hung for good."""
        while not self._stop.is_set():
            self.cycle()
        if self.parts.camera and self.parts.camera.is_hung():
            raise DeviceError("a call to the camera has hung for good")

    def cycle(self) -> None:
        """Waits for the next tick, and does its work."""
        # If the clock is stepped, the wait can take two cadences.
        self._watchdog.expect(2 * self._config.cadence_s)
        tick = wait_for_tick(self._clock, self._config.cadence_s, self._tick, self._stop)
        if tick is None:
            return
        self._watchdog.expect(0)
        self._tick = tick
        self._timekeeping.note(tick)
        self.parts.calibration.refresh()
        self.parts.stream.reload_events()
        self.parts.readings.note_cycle(float(sun_at(self._config.station, tick).elevation))
        self._capture(datetime.fromtimestamp(tick, UTC))
        self._finish_cycles()
        self.parts.store_minutes()
        self.parts.calibration.refit_if_due(tick)
        self.health.report()

    def finish(self) -> None:
        notify("STOPPING=1")
        while self._unfinished:
            self._record(self._unfinished.popleft())
        self._watchdog.stop()
        self.health.report(at_once=True)
        log.info("stopping")

    def _check_health(self) -> None:
        self.health.report()
        if self.parts.camera and self.parts.camera.is_hung():
            self._stop.set()

    @property
    def _watches_folder(self) -> bool:
        return self._config.camera is not None and self._config.camera.kind == "folder"

    def _is_day(self, time: datetime) -> bool:
        return bool(sun_at(self._config.station, time.timestamp()).elevation > 0)

    def _capture(self, time: datetime) -> None:
        camera, is_day = self.parts.camera, self._is_day(time)
        if camera is None:
            self._unfinished.append(_PendingReading(time))
            return
        camera.resting = not is_day
        fault = None
        if self._watches_folder:
            fault = self._drain_folder(camera, time)
            missed = self._gaps.missed(time, is_recorded=bool(fault) or not is_day)
            if self.parts.mast.has_sensors:
                self._unfinished += [
                    _PendingReading(each, camera_fault=self._is_day(each)) for each in missed
                ]
        elif is_day:
            try:
                self._take(camera, time)
            except DeviceError as error:
                fault = str(error)
        if not is_day:
            self._unfinished.append(_PendingReading(time))
        elif fault and not self._stop.is_set():
            camera.note_fault(fault)
            self._unfinished.append(_PendingReading(time, camera_fault=True))

    def _drain_folder(self, camera: GuardedCamera, time: datetime) -> str | None:
        """Takes the captures that have arrived, also by night, until the next tick.

        Returns the last error message, or None if there was none or a later capture succeeded.
        """
        fault = None
        while not self._stop.is_set():
            try:
                has_more, problem = self._take(camera, time), None
            except DeviceError as error:
                has_more, problem = str(error) != fault, str(error)
            if fault and problem != fault:
                log.warning("a capture in the folder was skipped", cause=fault)
            if not has_more:
                break
            fault = problem
            self._finish_cycles()
            if not 0 <= self._clock.now() - time.timestamp() < self._config.cadence_s:
                break
        return fault

    def _take(self, camera: GuardedCamera, time: datetime) -> bool:
        """Takes and observes one capture.

        False if the camera has nothing new. Raises DeviceError.
        """
        self._watchdog.expect(self._config.service.capture_timeout_s)
        capture = camera.capture(time, self._stop)
        if capture is None:
            return False
        is_late = self._is_late(camera, capture, time)
        if self.parts.archive:
            self.parts.archive.add(capture)
        self._unfinished.append(self._observe(camera, capture)._replace(is_late=is_late))
        return True

    def _is_late(self, camera: GuardedCamera, capture: Capture, time: datetime) -> bool:
        """Whether a picture from a folder is older than `stale_after_s` plus one cadence.

        Raises DeviceError if the time of any other camera's picture is wrong.
        """
        assert self._config.camera
        lag_s, stated = (time - capture.time).total_seconds(), iso_time(capture.time)
        advice = "check the camera's clock and its time zone"
        if not self._watches_folder:
            if abs(lag_s) > _CAMERA_CLOCK_S + self._config.service.capture_timeout_s:
                raise DeviceError(f"the picture of {iso_time(time)} is dated {stated}; {advice}")
        elif lag_s > self._config.camera.stale_after_s + self._config.cadence_s:
            camera.note_fault(f"the newest is dated {stated}; unless that is a backlog, {advice}")
            return True
        else:
            self._gaps.note_picture(capture.time, time)
        return False

    def _observe(self, camera: GuardedCamera, capture: Capture) -> _PendingReading:
        if not self._is_day(capture.time):
            return _PendingReading(capture.time)
        try:
            processor = self.parts.calibration.processor_at(capture.time)
            return _PendingReading(capture.time, processor.observe(capture))
        except InputError as error:
            camera.note_fault(str(error))
        except Exception as error:
            log.exception("a capture could not be observed")
            camera.note_fault(f"it could not be observed ({error!r})")
        return _PendingReading(capture.time, camera_fault=True)

    def _finish_cycles(self) -> None:
        """Records the queued readings in order, each after its averaging window ends.

        Returns early if that would be at or after the next tick.
        """
        while self._unfinished:
            now = self._clock.now()
            complete_at = math.floor(self._unfinished[0].time.timestamp() + HALF_WINDOW_S)
            if self.parts.mast.has_sensors and 0 < complete_at - now <= HALF_WINDOW_S:
                if complete_at >= next_tick(now, self._config.cadence_s):
                    return
                self._clock.wait(complete_at - now, self._stop)
            self._record(self._unfinished.popleft())

    def _record(self, cycle: _PendingReading) -> None:
        parts = self.parts
        reference = parts.mast.reference_at(cycle.time)
        reference = parts.shading.reference(cycle.time, cycle.observation, reference)
        reading = self._reading(cycle, reference)
        if self._timekeeping.synchronised() is False:
            reading = replace(reading, flags=reading.flags | {Flag.CLOCK_UNSYNCHRONISED})
        parts.readings.note_reading(
            reading, self._clock.now(), bool(reference and reference.shaded)
        )
        parts.store.add(
            reading,
            cycle.observation,
            reference,
            outbox=parts.mqtt is not None,
            stepped_back=self._timekeeping.has_stepped_back(),
        )
        self.health.reading = flat = reading.flat()
        for output in parts.outputs:
            output.publish(flat)
        self.on_reading(reading)

    def _reading(self, cycle: _PendingReading, reference: Reference | None) -> Reading:
        """Makes the reading. If processing the picture raises, the reading is made without it."""
        parts, observation = self.parts, cycle.observation
        if observation is None or parts.camera is None or parts.forecast is None:
            return parts.stream.step(
                PictureAnalysis(cycle.time, has_failed=cycle.camera_fault), reference
            )
        processor = parts.calibration.processor_at(cycle.time)
        try:
            picture = processor.examine(observation, for_forecast=True)
            reading = parts.stream.step(picture, reference)
        except Exception as error:
            log.exception("an observation could not be estimated")
            parts.camera.note_fault(f"it could not be estimated ({error!r})")
            return parts.stream.step(PictureAnalysis(cycle.time, has_failed=True), reference)
        if not cycle.is_late:
            parts.camera.note_picture(cycle.time)
        parts.calibration.refitter.has_new_pictures = True
        if parts.web:
            parts.web.show(observation, processor.lens, parts.forecast.cloud_map)
        return reading
