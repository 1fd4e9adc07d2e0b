"""What passes between the daemon and the child process that holds the camera."""

import pickle
import socket
from contextlib import suppress
from typing import Any, NamedTuple

from skyimagerd.errors import DeviceError

Value = bool | int | float | str


class LinkError(DeviceError):
    """The connection cannot be trusted any more."""


class FoundCamera(NamedTuple):
    """A camera that a producer has found."""

    vendor: str
    model: str
    serial: str

    def __str__(self) -> str:
        return f"{self.vendor} {self.model} with serial {self.serial}"


class Range(NamedTuple):
    """The values of a numeric feature: `lowest` and whole steps above it. A step of 0 is none."""

    lowest: float
    highest: float
    step: float

    def nearest(self, value: float) -> float:
        value = min(max(value, self.lowest), self.highest)
        if not self.step:
            return value
        most = (self.highest - self.lowest) // self.step
        return self.lowest + self.step * min(round((value - self.lowest) / self.step), most)


class Pipe:
    """Carries objects between parent and child. Pixels go straight through, with no copy."""

    def __init__(self, end: socket.socket) -> None:
        with end:
            self._stream = end.makefile("rwb")

    def send(self, message: object) -> None:
        pickle.dump(message, self._stream, protocol=5)
        self._stream.flush()

    def receive(self) -> Any:
        return pickle.load(self._stream)

    def close(self) -> None:
        with suppress(OSError):
            self._stream.close()
