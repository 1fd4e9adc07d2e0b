"""The capture sequence of Kurtz & Kleissl (2017) on a GenICam camera."""

import time as system_time
from datetime import datetime
from typing import NamedTuple

import numpy as np
import structlog

from skyimagerd.config import Config
from skyimagerd.config.camera import CameraConfig, CropConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.devices.genicam import settings
from skyimagerd.devices.genicam.messages import FoundCamera, LinkError, Range
from skyimagerd.devices.genicam.process import LinkProcess
from skyimagerd.devices.genicam.producers import find_producers, licence_warning
from skyimagerd.devices.genicam.self_check import SelfCheck
from skyimagerd.errors import DeviceError
from skyimagerd.formats.pictures.bayer import bayer_mismatch
from skyimagerd.physics.linearity import frames_late
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Capture, Frame

# Frames taken later than this after their time would no longer match the pyranometer.
_MAX_DELAY_S = 10.0
_FAILURES_PER_CONNECTION = 5
# Point Grey's cameras ignore triggers for a second after the trigger is switched on.
_ARMING_S = 1.0
# The driver compensates for a camera that applies a new exposure up to this many frames late.
_MOST_FRAMES_LATE = 2
# Below this elevation of the sun, in degrees, the sky may truly be red.
_LOWEST_SUN_FOR_COLOUR_DEG = 10.0

log = structlog.get_logger()


class CameraDetails(NamedTuple):
    """The camera that is connected, and how it is set up.

    `packet_size` is in bytes, and None for a camera that is not on Ethernet.
    """

    camera: FoundCamera
    pixel_format: str
    width: int
    height: int
    packet_size: int | None


def find_cameras(config: CameraConfig) -> list[FoundCamera]:
    """The cameras that the producer sees. Raises DeviceError."""
    process = LinkProcess()
    try:
        return process.link.discover(find_producers(config.cti))
    finally:
        process.end()


class GenicamCamera:
    """A GigE Vision or USB3 Vision camera, driven through harvesters in a child process."""

    def __init__(self, config: Config) -> None:
        assert config.camera
        self._config = config.camera
        self._sensor, self._station = config.sensor, config.station
        self._process = LinkProcess()
        self._link = self._process.link
        self._found: FoundCamera | None = None
        self._prepared: settings.Prepared | None = None
        self._failures = 0
        self._frames_since_start = 0
        self.self_check = SelfCheck()

    def capture(self, time: datetime) -> Capture:
        began = system_time.monotonic()
        try:
            _, prepared = self._connect()
            is_late = system_time.monotonic() - began > _MAX_DELAY_S
            capture = None if is_late else self._checked_sequence(time, prepared.whole_sensor)
        except DeviceError as error:
            self._recover(error)
            raise
        # The camera stays open, or one that is slow to set up would be late every time.
        if capture is None:
            raise DeviceError("the camera is connected, but too late for this capture")
        self._failures = 0
        if mismatch := bayer_mismatch(capture.bracket, self._sensor.bayer):
            raise DeviceError(
                f"{mismatch}. With camera.pixel_format set to {prepared.pixel_format}, "
                "sensor.bayer may differ from that format's name"
            )
        if sun_at(self._station, time.timestamp()).elevation > _LOWEST_SUN_FOR_COLOUR_DEG:
            self.self_check.check_colours(capture.bracket, self._sensor, prepared.pixel_format)
        if fault := self.self_check.colour_fault or self.self_check.exposure_fault:
            raise DeviceError(fault)
        return capture

    def details(self) -> CameraDetails:
        """Connects if need be. Raises DeviceError."""
        camera, (pixel_format, sensor) = self._connect()
        has_packets = self._link.has("GevSCPSPacketSize")
        packet_size = self._link.read("GevSCPSPacketSize") if has_packets else None
        return CameraDetails(camera, pixel_format, sensor.width, sensor.height, packet_size)

    def abilities(self, longest_us: float) -> tuple[list[settings.RawFormat], Range]:
        """Its raw formats, best first, and its exposures in µs, whatever `sensor` says."""
        self._open()
        self._prepared = None
        self._link.stop()
        formats = settings.reset(self._link, self._config)
        settings.allow_exposure(self._link, longest_us, unless=self._config.features)
        return formats, settings.exposure_range(self._link)

    def black_level(self) -> str | None:
        """The camera's own name for its black level, with the value and its limits."""
        self._connect()
        return settings.describe_black_level(self._link)

    def reconfigure(self, camera: CameraConfig, sensor: SensorConfig) -> None:
        """Later captures use these settings, on the same connection."""
        self._config, self._sensor, self._prepared = camera, sensor, None

    def close(self) -> None:
        self._found = self._prepared = None
        self._process.end()

    def _open(self) -> FoundCamera:
        if self._found is None:
            producers = find_producers(self._config.cti)
            self._found = self._link.open(producers, self._config.serial)
            log.info("camera connected", camera=str(self._found))
            if warning := licence_warning(producers, self._found.vendor):
                log.warning(warning)
        return self._found

    def _connect(self) -> tuple[FoundCamera, settings.Prepared]:
        found = self._open()
        if self._prepared is None:
            # Restart the stream, or a lost frame could still arrive and be taken for the next.
            self._link.stop()
            self._prepared = settings.prepare(self._link, self._config, self._sensor)
            system_time.sleep(_ARMING_S)
        return found, self._prepared

    def _recover(self, error: DeviceError) -> None:
        """Recovers from an error.

        A camera that still answers is set up again without reconnecting.
        """
        self._failures += 1
        self._prepared = None
        if isinstance(error, LinkError) or self._failures % _FAILURES_PER_CONNECTION == 0:
            self.close()

    def _checked_sequence(self, time: datetime, whole_sensor: CropConfig) -> Capture:
        """Takes the sequence again if its frames did not have the exposures that were set."""
        check = self.self_check
        capture = self._sequence(time, whole_sensor)
        problem = check.check_exposures(capture.bracket, self._sensor)
        if problem or check.frames_late is None:
            discarded = check.frames_late or 0
            if (late := self._measure_frames_late(whole_sensor)) is not None:
                check.frames_late = max(late, discarded)
            if late and late > discarded:
                log.info("the camera applies a new exposure late; frames are discarded", count=late)
            elif not problem:
                return capture
            capture = self._sequence(time, whole_sensor)
            if problem := check.check_exposures(capture.bracket, self._sensor):
                check.exposure_fault = problem
        return capture

    def _sequence(self, time: datetime, whole_sensor: CropConfig) -> Capture:
        region = _even_origin(self._config.crop or whole_sensor)
        read = self._start(region, whole_sensor)
        late = self.self_check.frames_late or 0
        exposures = self._bracket_us()
        bracket = tuple(_cut(self._settled_frame(us, read, late), region) for us in exposures)
        smear = None
        if exposure := self._config.smear_exposure_us:
            if read != whole_sensor:
                self._start(whole_sensor, whole_sensor)
            # The first frame after cropping ends still carries charge from the rows left unread.
            smear = self._settled_frame(exposure, whole_sensor, max(late, 1))
        self._link.stop()
        return Capture(time, bracket, smear)

    def _measure_frames_late(self, whole_sensor: CropConfig) -> int | None:
        """Goes from the shortest exposure to the longest, and counts the frames that stay dark."""
        exposures = self._bracket_us()
        shortest, longest = self._config.smear_exposure_us or exposures[0], exposures[-1]
        if shortest == longest:
            # The delay cannot be measured with one exposure, so the longest is assumed.
            return _MOST_FRAMES_LATE
        read = self._start(self._config.crop or whole_sensor, whole_sensor)
        frames = [self._settled_frame(shortest, read, _MOST_FRAMES_LATE)]
        frames += [self._frame(longest, read) for _ in range(_MOST_FRAMES_LATE + 1)]
        self._link.stop()
        before, *after = (float(frame.pixels[::7, ::7].mean()) for frame in frames)
        return frames_late(before, after, 2**self._sensor.bit_depth - 1)

    def _bracket_us(self) -> list[float]:
        limits = settings.exposure_range(self._link)
        return settings.possible_bracket(limits, self._config.exposures_us)

    def _start(self, region: CropConfig, whole_sensor: CropConfig) -> CropConfig:
        self._link.stop()
        read = settings.set_region(self._link, region, whole_sensor)
        settings.allow_exposure(self._link, self._config.exposures_us[-1], self._config.features)
        self._link.start()
        self._frames_since_start = 0
        return read

    def _settled_frame(self, exposure_us: float, region: CropConfig, discard: int) -> Frame:
        """Takes a frame, after first discarding the given number of them."""
        for _ in range(discard):
            self._frame(exposure_us, region)
        return self._frame(exposure_us, region)

    def _frame(self, exposure_us: float, region: CropConfig) -> Frame:
        actual_us = settings.set_exposure(self._link, exposure_us)
        pixels = self._link.shoot(actual_us / 1e6, self._config.timeout_s, False)
        if pixels is None:
            log.warning("a frame was lost, and is taken again", exposure_us=exposure_us)
            # A restart clears a stuck stream, but over USB it can itself cost the first frame.
            if self._frames_since_start:
                self._link.stop()
                self._link.start()
            pixels = self._link.shoot(actual_us / 1e6, self._config.timeout_s, True)
        self._frames_since_start += 1
        if pixels is None:
            raise DeviceError(
                f"the {exposure_us:g} µs frame was lost twice; if that is common, check the cable, "
                "camera.packet_size and the receive buffer"
            )
        if pixels.shape != (region.height, region.width):
            raise DeviceError(
                f"the camera sent {pixels.shape[1]} x {pixels.shape[0]} pixels "
                f"instead of {region.width} x {region.height}"
            )
        if pixels[::8].max() >= 2**self._sensor.bit_depth:
            raise DeviceError(f"the camera sent counts of more than {self._sensor.bit_depth} bits")
        return Frame(pixels, actual_us, offset=(region.x, region.y))


def _even_origin(region: CropConfig) -> CropConfig:
    """Moves a region's origin to even pixels, so that it keeps the sensor's Bayer pattern."""
    return region.model_copy(update={"x": region.x // 2 * 2, "y": region.y // 2 * 2})


def _cut(frame: Frame, region: CropConfig) -> Frame:
    """Cuts the frame to the region, since a camera may read more to suit its own step sizes."""
    left, top = region.x - frame.offset[0], region.y - frame.offset[1]
    pixels = frame.pixels[top : top + region.height, left : left + region.width]
    return Frame(np.ascontiguousarray(pixels), frame.exposure_us, offset=(region.x, region.y))
