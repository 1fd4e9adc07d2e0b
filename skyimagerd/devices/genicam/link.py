"""The only code that touches harvesters. It runs in the child process.

A node that is used after its camera was released crashes the process. So no node outlives a call,
only plain values are returned, and a camera is released only by the end of the process.
"""

import ctypes
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np
from genicam import gentl
from harvesters.core import Callback, Harvester, ParameterKey, ParameterSet
from harvesters.util.pfnc import Dictionary
from numpy.typing import NDArray

from skyimagerd.devices.genicam.features import Features, cause_of
from skyimagerd.devices.genicam.messages import FoundCamera, LinkError
from skyimagerd.errors import DeviceError

_POLL_MS = 50
# A command that takes longer than this may have been sent twice, because its answer was lost.
_PROMPT_ANSWER_S = 0.15
_READOUT_S = 1.0


class _Complaints(logging.Logger):
    """Collects harvesters' log messages.

    harvesters only logs a producer that fails to open, or a description that it cannot read.
    """

    def __init__(self) -> None:
        super().__init__("harvesters", logging.WARNING)
        self.last: str | None = None

    def handle(self, record: logging.LogRecord) -> None:
        if isinstance(record.msg, Exception):
            self.last = cause_of(record.msg)


class _IncompleteFrames(Callback):
    """A harvesters callback that notes when a frame arrives with parts missing."""

    seen = False

    def emit(self, context: object = None) -> None:
        self.seen = True


class CameraLink(Features):
    """The connection to one camera."""

    def __init__(self) -> None:
        super().__init__()
        self._complaints = _Complaints()
        self._harvester = Harvester(config=ParameterSet({ParameterKey.LOGGER: self._complaints}))
        self._acquirer: Any = None
        self._incomplete = _IncompleteFrames()

    def discover(self, producers: list[Path]) -> list[FoundCamera]:
        """Lists the cameras. A producer that fails is an error only if no other finds a camera."""
        self._complaints.last = None
        for producer in producers:
            try:
                ctypes.CDLL(str(producer))["GCInitLib"]  # genicam crashes on any other library.
                self._harvester.add_file(str(producer))
            except (OSError, AttributeError) as error:
                self._complaints.last = str(error)
        self._harvester.update()
        described = [info.property_dict for info in self._harvester.device_info_list]
        if self._complaints.last and not described:
            names = " or ".join(map(str, producers))
            raise DeviceError(f"the GenTL producer {names} does not load: {self._complaints.last}")
        keys = ("vendor", "model", "serial_number")
        return [FoundCamera(*(str(camera.get(key)) for key in keys)) for camera in described]

    def open(self, producers: list[Path], serial: str | None) -> FoundCamera:
        """Takes control of the camera with this serial number, or else of the only one."""
        cameras = self.discover(producers)
        chosen = _choose(cameras, serial)
        options = ParameterSet(
            {
                ParameterKey.TIMEOUT_PERIOD_ON_UPDATE_EVENT_DATA_CALL: _POLL_MS,
                ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False,
            }
        )
        self._complaints.last = None
        try:
            self._acquirer = acquirer = self._harvester.create(
                cameras.index(chosen), config=options
            )
        except (gentl.AccessDeniedException, gentl.ResourceInUseException) as error:
            advice = "does another program hold it, or is it on another subnet?"
            raise LinkError(f"{chosen} denies access; {advice} ({cause_of(error)})") from None
        except Exception as error:
            cause = self._complaints.last or cause_of(error)
            raise LinkError(f"{chosen} cannot be opened: {cause}") from None
        modules = (acquirer.remote_device, *acquirer.data_streams[:1], acquirer.device)
        self.node_maps = tuple(module.node_map for module in modules if module.node_map)
        if not self.has("PixelFormat"):
            cause = self._complaints.last or "it has no PixelFormat"
            raise LinkError(f"the description that {chosen} gives cannot be used: {cause}")
        # One frame is under way at a time; the second buffer is for a producer that needs a spare.
        acquirer.num_buffers = max(2, acquirer.min_num_buffers)
        acquirer.add_callback(acquirer.Events.INCOMPLETE_BUFFER, self._incomplete)
        return chosen

    def release(self) -> None:
        self.node_maps = ()
        self._harvester.reset()

    def start(self) -> None:
        self._acquirer.start()

    def stop(self) -> None:
        """Stops the stream, and throws away any frame that was not fetched."""
        self._acquirer.stop()

    def shoot(self, exposure_s: float, timeout_s: float, again: bool) -> NDArray[np.uint16] | None:
        """Triggers one frame and copies it out of the reused buffer. None if it was lost.

        A repeated trigger may give more frames, which must not pass for the next exposures.
        """
        self._wait_until_armed(timeout_s)
        began = time.monotonic()
        self._required("TriggerSoftware").execute()
        may_be_repeated = again or time.monotonic() - began > _PROMPT_ANSWER_S
        pixels = self._fetch(exposure_s + timeout_s)
        if may_be_repeated and pixels is not None:
            # The camera answers commands in order, so after this one it has seen every trigger.
            self.read("Width")
            time.sleep(exposure_s + _READOUT_S)
            for _ in range(self._acquirer.num_buffers):
                self._fetch(_POLL_MS / 1000)
        return pixels

    def _wait_until_armed(self, timeout_s: float) -> None:
        """Waits until the camera accepts a trigger.

        Lucid's cameras ignore one that comes too soon.
        """
        deadline = time.monotonic() + timeout_s
        while self.has("TriggerArmed") and not self.read("TriggerArmed"):
            if time.monotonic() > deadline:
                return
            time.sleep(0.002)

    def _fetch(self, timeout_s: float) -> NDArray[np.uint16] | None:
        self._incomplete.seen = False
        # harvesters' timeout uses the wall clock and restarts at each broken frame, so we keep our
        # own.
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline and not self._incomplete.seen:
            if buffer := self._acquirer.try_fetch(timeout=_POLL_MS / 1000, is_raw=True):
                try:
                    return self._pixels(buffer)
                finally:
                    buffer.parent.queue_buffer(buffer)
        return None

    def _pixels(self, buffer: Any) -> NDArray[np.uint16] | None:
        """Unpacks by the format's name, since older Baslers number theirs in their own way."""
        # harvesters does not know the 14-bit formats, which fill two bytes as the 16-bit ones do.
        name = self._required("PixelFormat").value.replace("14", "16")
        layout = Dictionary.get_proxy(symbolic=name)
        width = _told(buffer, "width", self._required("Width").value)
        height = _told(buffer, "height", self._required("Height").value)
        is_packed = layout.alignment.is_packed()
        row_bytes = width * (layout.depth_in_byte if is_packed else layout.alignment.unpacked_size)
        padding, first = _told(buffer, "padding_x", 0), _told(buffer, "image_offset", 0)
        size = round((row_bytes + padding) * height)
        if size == 0 or first + size > _told(buffer, "size_filled", len(buffer.raw_buffer)):
            return None
        data = np.frombuffer(buffer.raw_buffer, np.uint8, size, first)
        if padding:
            data = data.reshape(height, -1)[:, :-padding].ravel()
        return np.array(layout.expand(data).reshape(height, width), dtype=np.uint16, order="C")


def _told(buffer: Any, question: str, otherwise: int) -> int:
    """A property of a buffer, or None if the producer does not give it."""
    try:
        return getattr(buffer, question)
    except gentl.GenericException:
        return otherwise


def _choose(cameras: list[FoundCamera], serial: str | None) -> FoundCamera:
    # One camera is listed once for each producer and network interface that reaches it.
    distinct = list({camera.serial: camera for camera in reversed(cameras)}.values())
    wanted = [camera for camera in distinct if serial in (None, camera.serial)]
    if len(wanted) == 1:
        return wanted[0]
    if not cameras:
        raise DeviceError("no camera found; check its cable, power and network address")
    raise DeviceError(f"set camera.serial to one of those found: {', '.join(map(str, distinct))}")
