"""Keeps the vendor's code in a process of its own.

genicam holds Python's global lock while it waits for a camera. In the daemon's process a pulled
cable would freeze every output for seconds, and a hang could not even be reported. Apart, a crash
or a leak in a producer costs one capture, and harvesters may do as it likes to signal handlers,
warning filters and logging.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from skyimagerd.devices.genicam.messages import LinkError, Pipe
from skyimagerd.errors import DeviceError

if TYPE_CHECKING:
    from skyimagerd.devices.genicam.link import CameraLink

# A last resort. The daemon reports a hung camera and exits long before this.
CALL_TIMEOUT_S = 600.0
_RELEASE_TIMEOUT_S = 2.0


class LinkProcess:
    """The child process that holds the camera.

    `link` has the methods of a Link, and runs them in a child that starts at the first call.
    """

    def __init__(self) -> None:
        self.link = cast("CameraLink", self)
        self._child: tuple[subprocess.Popen[bytes], Pipe] | None = None

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)

    def end(self) -> None:
        """Ends the child process.

        It gets a moment to release the camera, which otherwise stays locked until its heartbeat
        ends.
        """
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
            result = pipe.receive()
        except TimeoutError:
            raise LinkError(f"the GenTL producer hangs in `{method}`") from None
        except (EOFError, OSError, pickle.UnpicklingError):
            raise LinkError(f"the GenTL producer crashed in `{method}`{self._ending()}") from None
        if isinstance(result, DeviceError):
            raise result
        return result

    def _ending(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            if self._child and (code := self._child[0].wait(_RELEASE_TIMEOUT_S)):
                return f" ({signal.strsignal(-code) if code < 0 else f'exit status {code}'})"
        return ""


def _spawn() -> tuple[subprocess.Popen[bytes], Pipe]:
    near_end, far_end = socket.socketpair()
    near_end.settimeout(CALL_TIMEOUT_S)
    pipe = Pipe(near_end)
    with far_end:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "skyimagerd.devices.genicam.child", str(far_end.fileno())],
            pass_fds=[far_end.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
    return child, pipe
