"""The child process: serves one Link until its pipe closes."""

import ctypes
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import Any

from skyimagerd.devices.genicam.messages import LinkError, Pipe
from skyimagerd.errors import DeviceError

_PR_SET_PDEATHSIG = 1


def main(descriptor: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to parent and child alike.
    if sys.platform == "linux":  # Have the kernel kill this process when its parent dies.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    pipe = Pipe(socket.socket(fileno=descriptor))
    try:
        from skyimagerd.devices.genicam.link import CameraLink

        link = CameraLink()
    except Exception as error:
        pipe.receive()
        pipe.send(LinkError(_cannot_start(error)))
        return
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_outcome(link, *pipe.receive()))
    _outcome(link, "release", ())
    os._exit(0)  # A normal exit would run harvesters' exit hooks, which may hang.


def _cannot_start(error: Exception) -> str:
    package = f"libpython3.{sys.version_info.minor}"
    advice = f"; on Debian, install {package}" if package in str(error) else ""
    return f"the camera driver cannot import harvesters ({type(error).__name__}: {error}){advice}"


def _outcome(link: object, method: str, arguments: tuple[Any, ...]) -> Any:
    from skyimagerd.devices.genicam.features import cause_of

    try:
        return getattr(link, method)(*arguments)
    except DeviceError as error:
        return error
    except Exception as error:  # genicam's errors have no common base.
        return LinkError(f"the camera failed: {cause_of(error)}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
