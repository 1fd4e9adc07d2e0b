"""Two private network namespaces joined by a cable: the station's computer, and its camera."""

import ctypes
import os
import subprocess
import uuid
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import pytest

from tests import needs
from tests.rig.gige_camera import GigeCamera
from tests.rig.remote import Remote

_CLONE_NEWNET = 0x40000000


class Rig:
    """A context manager. `cti` is its producer, which must only be loaded on its computer."""

    def __init__(self, folder):
        needs.root()
        self.cti = _build_producer(folder)
        name = f"skyimagerd-{uuid.uuid4().hex[:8]}"
        self._computer, self._roof = f"{name}-computer", f"{name}-roof"
        self._cleanup = ExitStack()
        self.camera = None

    def __enter__(self):
        with ExitStack() as cleanup:
            for namespace in (self._computer, self._roof):
                _ip("netns", "add", namespace)
                cleanup.callback(_ip, "netns", "delete", namespace)
            cable = ("type", "veth", "peer", "name", "eth0", "netns", self._roof)
            _ip("-n", self._computer, "link", "add", "eth0", *cable)
            for namespace, address in ((self._computer, "10.77.0.1"), (self._roof, "10.77.0.2")):
                _ip("-n", namespace, "address", "add", f"{address}/24", "brd", "+", "dev", "eth0")
                _ip("-n", namespace, "link", "set", "eth0", "up")
                _ip("-n", namespace, "link", "set", "lo", "up")
            cleanup.callback(self.switch_off)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *error):
        self._cleanup.close()

    def switch_on(self, side, **model):
        """Powers up a GigeCamera with a square sensor, in place of any earlier one."""
        self.switch_off()
        self.camera = Remote(self._roof, GigeCamera, "eth0", side, **model)
        return self.camera

    def switch_off(self):
        if self.camera is not None:
            self.camera.kill()
            self.camera = None

    def pull_cable(self):
        _ip("-n", self._roof, "link", "set", "eth0", "down")

    def put_cable_back(self):
        _ip("-n", self._roof, "link", "set", "eth0", "up")

    @contextmanager
    def inside(self):
        """Moves this thread to the computer, with the sockets, threads and processes it starts."""
        with Path("/proc/thread-self/ns/net").open() as home:
            with Path("/run/netns", self._computer).open() as computer:
                _join(computer)
            try:
                yield
            finally:
                _join(home)


def _join(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _ip(*arguments):
    subprocess.run([needs.program("ip"), *arguments], check=True, timeout=30)


@cache
def _build_producer(folder):
    query = [needs.program("pkg-config"), "--cflags", "--libs", "gio-2.0"]
    glib = subprocess.run(query, capture_output=True, text=True).stdout.split()
    headers = Path("/usr/include/aravis-0.8")
    if not (glib and headers.is_dir()):
        pytest.skip("needs libaravis-dev")
    cti = folder / "producer" / "rig.cti"
    cti.parent.mkdir(exist_ok=True)
    # GLib's types cannot be unregistered, so the library must stay loaded.
    options = ["-O1", "-Wall", "-Werror", "-shared", "-fPIC", "-Wl,-z,nodelete", f"-I{headers}"]
    source = Path(__file__).with_name("producer.c")
    command = [needs.program("gcc"), *options, source, "-o", cti, *glib, "-laravis-0.8"]
    subprocess.run(command, check=True, timeout=120)
    return cti
