"""What every camera does, and how to get the configured one."""

from datetime import datetime
from typing import Protocol

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.records import Capture


class Camera(Protocol):
    """The interface of every camera. One thread at a time uses it."""

    def capture(self, time: datetime) -> Capture | None:
        """The capture that is due at `time`, or None if there is nothing new yet.

        Raises DeviceError, after which later calls reconnect by themselves.
        """

    def close(self) -> None:
        """Lets go of the device. Never raises, and may be called again."""


def open_camera(config: Config) -> Camera:
    """The configured camera. Nothing is connected before the first capture."""
    match config.camera and config.camera.kind:
        case "genicam":
            from skyimagerd.devices.genicam.camera import GenicamCamera

            return GenicamCamera(config)
        case "folder":
            from skyimagerd.devices.folder_camera import FolderCamera

            return FolderCamera(config)
        case "http":
            from skyimagerd.devices.network.camera import HttpCamera

            return HttpCamera(config)
    raise InputError("the configuration needs a `camera` of kind genicam, http or folder")
