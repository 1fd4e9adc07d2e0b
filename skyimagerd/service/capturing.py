"""Calls the camera with a deadline."""

import threading
from contextlib import suppress
from datetime import datetime

import structlog

from skyimagerd.config.service import ServiceConfig
from skyimagerd.devices.camera import Camera
from skyimagerd.errors import DeviceError
from skyimagerd.records import Capture, PartHealth
from skyimagerd.records.reading import iso_time
from skyimagerd.service.worker import OverdueError, Worker

log = structlog.get_logger()

_CLOSE_TIMEOUT_S = 2.0


class GuardedCamera:
    """Calls the camera on a thread of its own, since a vendor's producer may never return."""

    def __init__(self, camera: Camera, config: ServiceConfig) -> None:
        self._camera = camera
        self._config = config
        self._worker = Worker("camera")
        self._fault: str | None = None
        self._faults = 0
        self._last_picture: str | None = None
        self.resting = False

    def capture(self, time: datetime, stop: threading.Event) -> Capture | None:
        """Takes a capture within the deadline. Raises DeviceError, whatever went wrong."""
        timeout_s = self._config.capture_timeout_s
        try:
            return self._worker.call(lambda: self._camera.capture(time), timeout_s, stop)
        except DeviceError:
            raise
        except OverdueError:
            raise DeviceError("a call to the camera does not return") from None
        except Exception as error:
            log.exception("the camera failed unexpectedly")
            raise DeviceError(f"the camera failed unexpectedly ({error!r})") from None

    def note_picture(self, time: datetime) -> None:
        if self._fault:
            log.info("the camera gives pictures again")
        self._fault, self._last_picture = None, iso_time(time)

    def note_fault(self, cause: str) -> None:
        log.warning("the camera gave no usable picture", cause=cause)
        self._fault = cause
        self._faults += 1

    def is_hung(self) -> bool:
        return self._worker.busy_s() > self._config.hang_timeout_s

    def health(self) -> PartHealth:
        data = {"last_picture": self._last_picture, "faults": self._faults}
        if self.is_hung():
            detail = "A call to the camera has hung for good; the daemon exits to be restarted."
            return PartHealth(False, detail, data)
        if self.resting:
            before = f" Its last try failed: {self._fault}." if self._fault else ""
            return PartHealth(True, f"The camera rests until sunrise.{before}", data)
        if self._fault:
            return PartHealth(False, f"No usable picture: {self._fault}.", data)
        if self._last_picture is None:
            return PartHealth(True, "Waiting for the first picture.", data)
        return PartHealth(True, f"The last picture is from {self._last_picture}.", data)

    def stop(self) -> None:
        with suppress(OverdueError):
            self._worker.finish(self._camera.close, _CLOSE_TIMEOUT_S)
