"""The only code that touches harvesters. It runs in the child process.

A node that is used after its camera was released crashes the process. So no node outlives a call,
only plain values are returned, and a camera is released only by the end of the process.
"""

import logging
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from genicam import genapi
from harvesters.core import Callback, Harvester, ParameterKey, ParameterSet
from numpy.typing import NDArray

from skyimagerd.devices.genicam.messages import FoundCamera, LinkError, Value
from skyimagerd.errors import DeviceError

_POLL_MS = 50
# What harvesters has to say reaches the operator through DeviceError, once.
_SILENT = logging.Logger("harvesters", logging.CRITICAL)


class _IncompleteFrames(Callback):
    seen = False

    def emit(self, context: object = None) -> None:
        self.seen = True


class Link:
    """The connection to one camera."""

    def __init__(self) -> None:
        self._harvester = Harvester(config=ParameterSet({ParameterKey.LOGGER: _SILENT}))
        self._acquirer: Any = None
        self._incomplete = _IncompleteFrames()

    def discover(self, cti: Path | None) -> list[FoundCamera]:
        for producer in _producers(cti):
            try:
                self._harvester.add_file(str(producer), check_validity=True)
            except OSError as error:
                raise DeviceError(f"the GenTL producer does not load: {error}") from None
        self._harvester.update()
        described = [info.property_dict for info in self._harvester.device_info_list]
        keys = ("vendor", "model", "serial_number")
        return [FoundCamera(*(str(camera.get(key)) for key in keys)) for camera in described]

    def open(self, cti: Path | None, serial: str | None) -> FoundCamera:
        """Takes control of the camera with this serial number, or else of the only one."""
        cameras = self.discover(cti)
        chosen = _choose(cameras, serial)
        options = ParameterSet({ParameterKey.TIMEOUT_PERIOD_ON_UPDATE_EVENT_DATA_CALL: _POLL_MS})
        try:
            self._acquirer = self._harvester.create(cameras.index(chosen), config=options)
        except Exception as error:
            raise LinkError(
                f"{chosen} cannot be opened; does another program hold it? ({cause_of(error)})"
            ) from None
        # One frame is under way at a time; the second buffer is for a producer that needs a spare.
        self._acquirer.num_buffers = max(2, self._acquirer.min_num_buffers)
        self._acquirer.add_callback(self._acquirer.Events.INCOMPLETE_BUFFER, self._incomplete)
        return chosen

    def release(self) -> None:
        self._harvester.reset()

    def has(self, name: str) -> bool:
        """Whether there is such a feature with a value. On old cameras `Gain` is only a heading."""
        node = self._node(name)
        return node is not None and not isinstance(node, genapi.ICategory)

    def is_writable(self, name: str) -> bool:
        return self.has(name) and genapi.is_writable(self._node(name).node.get_access_mode())

    def choices(self, name: str) -> tuple[str, ...]:
        node = self._node(name)
        return tuple(node.symbolics) if isinstance(node, genapi.IEnumeration) else ()

    def limits(self, name: str) -> tuple[Any, Any]:
        node = self._required(name)
        return node.min, node.max

    def read(self, name: str) -> Any:
        """Asks the camera itself, not genicam's cache."""
        return self._required(name).get_value(ignore_cache=True)

    def write(self, name: str, value: Value) -> None:
        node = self._required(name)
        try:
            node.value = _as_type_of(node, value)
        except (
            genapi.AccessException,
            genapi.InvalidArgumentException,
            genapi.OutOfRangeException,
            TypeError,
            ValueError,
        ) as error:
            raise DeviceError(f"the camera refuses {name} = {value} ({cause_of(error)})") from None

    def start(self) -> None:
        self._acquirer.start()

    def stop(self) -> None:
        """Also throws away any frame that was not fetched."""
        self._acquirer.stop()

    def shoot(self, timeout_s: float) -> NDArray[np.uint16] | None:
        """Triggers one frame and copies it out of the reused buffer. None if it was lost."""
        self._incomplete.seen = False
        self._required("TriggerSoftware").execute()
        # harvesters times out by the wall clock, and `fetch` starts afresh at each broken frame.
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline and not self._incomplete.seen:
            if buffer := self._acquirer.try_fetch(timeout=_POLL_MS / 1000):
                with buffer:
                    return _pixels(buffer.payload.components)
        return None

    def _node(self, name: str) -> Any:
        try:
            node = self._acquirer.remote_device.node_map.get_node(name)
        except genapi.LogicalErrorException:
            return None
        return node if genapi.is_available(node.node.get_access_mode()) else None

    def _required(self, name: str) -> Any:
        if (node := self._node(name)) is None:
            raise DeviceError(f"the camera has no feature {name}")
        return node


def _producers(cti: Path | None) -> list[Path]:
    if cti is not None:
        if not cti.is_file():
            raise DeviceError(f"{cti}: no such file; camera.cti is the vendor's GenTL producer")
        return [cti]
    folders = filter(None, os.environ.get("GENICAM_GENTL64_PATH", "").split(os.pathsep))
    if found := sorted(path for folder in folders for path in Path(folder).glob("*.cti")):
        return found
    raise DeviceError("no GenTL producer: install the camera vendor's and set camera.cti to it")


def _choose(cameras: list[FoundCamera], serial: str | None) -> FoundCamera:
    # One camera is listed once for each producer and network interface that reaches it.
    distinct = list({camera.serial: camera for camera in reversed(cameras)}.values())
    wanted = [camera for camera in distinct if serial in (None, camera.serial)]
    if len(wanted) == 1:
        return wanted[0]
    if not cameras:
        raise DeviceError("no camera found; check its cable, power and network address")
    raise DeviceError(f"set camera.serial to one of those found: {', '.join(map(str, distinct))}")


def _as_type_of(node: Any, value: Value) -> Value:
    if isinstance(node, genapi.IInteger):
        return round(float(value))
    if isinstance(node, genapi.IFloat):
        return float(value)
    if isinstance(node, genapi.IEnumeration) and isinstance(value, bool):
        return "On" if value else "Off"  # YAML reads these two words as truth values.
    return value


def _pixels(components: list[Any]) -> NDArray[np.uint16] | None:
    image = components[0] if components else None
    if image is None or image.width * image.height == 0 or image.data.size % image.height:
        return None
    # harvesters leaves the padding at the end of each row in place.
    rows = image.data.reshape(image.height, -1)[:, : image.width]
    return np.array(rows, dtype=np.uint16, order="C")


def cause_of(error: Exception) -> str:
    """genicam's message, without the place in its own source."""
    return f"{type(error).__name__}: {str(error).partition(' (file ')[0][:200]}"
