"""Keeps the vendor's code in a process of its own.

genicam holds Python's global lock while it waits for a camera. In the daemon's process a pulled
cable would freeze every output for seconds, and a hang could not even be reported. Apart, a crash
or a leak in a producer costs one capture, and harvesters may do as it likes to signal handlers,
warning filters and logging.
"""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from skyimagerd.errors import DeviceError

if TYPE_CHECKING:
    from skyimagerd.devices.genicam.link import Link

Value = bool | int | float | str

# A last resort: the daemon reports a hang, and gives up on it, sooner.
CALL_TIMEOUT_S = 600.0
_RELEASE_TIMEOUT_S = 2.0
_PR_SET_PDEATHSIG = 1


class LinkError(DeviceError):
    """The connection cannot be trusted any more."""


class FoundCamera(NamedTuple):
    vendor: str
    model: str
    serial: str

    def __str__(self) -> str:
        return f"{self.vendor} {self.model} with serial {self.serial}"


class LinkProcess:
    """`link` has the methods of a Link, and runs them in a child that starts at the first call."""

    def __init__(self) -> None:
        self.link = cast("Link", self)
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)

    def end(self) -> None:
        """The child gets a moment to hand the camera back; else its heartbeat has to run out."""
        if self._child is None:
            return
        (child, pipe), self._child = self._child, None
        pipe.close()
        with suppress(subprocess.TimeoutExpired):
            child.wait(_RELEASE_TIMEOUT_S)
        child.kill()
        with suppress(subprocess.TimeoutExpired):
            child.wait(_RELEASE_TIMEOUT_S)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            self._child = self._child or _spawn()
            _, pipe = self._child
            pipe.send((method, arguments))
            if not pipe.poll(CALL_TIMEOUT_S):
                raise LinkError(f"the GenTL producer hangs in `{method}`")
            result = pipe.recv()
        except (EOFError, OSError):
            raise LinkError(f"the GenTL producer crashed in `{method}`") from None
        if isinstance(result, DeviceError):
            raise result
        return result


def _spawn() -> tuple[subprocess.Popen[bytes], Connection]:
    pipe, far_end = Pipe()
    with far_end:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "skyimagerd.devices.genicam.link", str(far_end.fileno())],
            pass_fds=[far_end.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
    return child, pipe


def serve(link: "Link", descriptor: int) -> None:
    """The child's side. It ends when the pipe closes, and dies with its parent even if hung."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to parent and child alike.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with Connection(descriptor) as pipe, suppress(EOFError, OSError):
        while True:
            method, arguments = pipe.recv()
            pipe.send(_outcome(link, method, arguments))


def _outcome(link: "Link", method: str, arguments: tuple[Any, ...]) -> Any:
    try:
        return getattr(link, method)(*arguments)
    except DeviceError as error:
        return error
    except Exception as error:  # genicam's errors have no common base.
        return LinkError(f"the camera failed: {cause_of(error)}")


def cause_of(error: Exception) -> str:
    """genicam's message, without the place in its own source."""
    return f"{type(error).__name__}: {str(error).partition(' (file ')[0][:200]}"
