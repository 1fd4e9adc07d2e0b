"""What a test may lack. Each function skips with the reason."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
COMMAND = str(Path(sys.executable).with_name("skyimagerd"))
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
# Chromium refuses port 10080.
_PORTS = iter(range(10_096 + _WORKER % 16, 32_768, 16))


def shared_data(name):
    if not (DATA / name).exists():
        pytest.skip(f"needs ../shared/data/{name}")
    return DATA / name


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if not found:
        pytest.skip(f"needs the program {name}")
    return found


def root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


def free_port():
    """A TCP port that stays free until the test listens on it.

    The system may give a port that it chose itself to the next outgoing connection, so these lie
    below its range. Each test process has its own share of them, and goes through it in turn.
    """
    for port in _PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("this process has used up its ports")


def skyimagerd(*arguments, timeout=300, **options):
    """Runs the installed command."""
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
