"""Sets the pixel format, the region and the exposure, in the steps that the camera allows."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING, NamedTuple

from skyimagerd.config.camera import CameraConfig, CropConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.devices.genicam import known_state
from skyimagerd.devices.genicam.known_state import set_feature
from skyimagerd.devices.genicam.messages import Range
from skyimagerd.errors import DeviceError

if TYPE_CHECKING:
    from skyimagerd.devices.genicam.features import Features

_EXPOSURE_NAMES = ("ExposureTime", "ExposureTimeAbs")
_FRAME_RATE_NAMES = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_BLACK_LEVEL_NAMES = ("BlackLevel", "BlackLevelAbs", "BlackLevelRaw")
# What our producer waits for a frame's missing packets, in µs, once the exposure has ended.
_RETENTION_US = 1_000_000
# Exposures come in steps of the sensor's clock. Frames carry the value that was read back.
_EXPOSURE_TOLERANCE = 0.25
_PATTERNS = {"GR": "GRBG", "RG": "RGGB", "GB": "GBRG", "BG": "BGGR"}
_RAW_FORMAT = re.compile(r"Bayer(GR|RG|GB|BG)(?:(8|10|12|14|16)|(12)Packed|(12)p)")
# Bits per pixel. 16 comes late because it holds fewer real bits, which makers align differently.
_DEPTHS_BY_PREFERENCE = (12, 14, 10, 16, 8)


class RawFormat(NamedTuple):
    """A raw pixel format that the camera offers."""

    name: str
    bayer: str
    bit_depth: int


class Prepared(NamedTuple):
    """The pixel format and the sensor's size of a camera that has been set up."""

    pixel_format: str
    whole_sensor: CropConfig


def reset(link: Features, camera: CameraConfig) -> list[RawFormat]:
    """Sets all that does not depend on `sensor`. Returns the camera's raw formats, best first."""
    has_packets = link.is_writable("GevSCPSPacketSize")
    packet_size = camera.packet_size or (has_packets and link.read("GevSCPSPacketSize"))
    known_state.load_user_set(link, camera.features)
    known_state.disarm_triggers(link)
    known_state.pin_processing(link, unless=camera.features)
    known_state.pin_gains(link, unless=camera.features)
    known_state.arm_software_trigger(link)
    if has_packets:
        sizes = link.range("GevSCPSPacketSize")
        size = sizes.nearest(packet_size)
        # Rounded down: a packet above the network's MTU never arrives.
        link.write("GevSCPSPacketSize", size - sizes.step if size > packet_size else size)
    # The user's flips change the Bayer pattern, so they are written before the format is chosen.
    for name in filter(link.is_writable, camera.features):
        link.write(name, camera.features[name])
    return _raw_formats(link)


def prepare(link: Features, camera: CameraConfig, sensor: SensorConfig) -> Prepared:
    """Sets all that stays the same from frame to frame. Acquisition must be stopped."""
    pixel_format = _fitting_format(reset(link, camera), camera.pixel_format, sensor)
    if link.is_writable("AdcBitDepth") and f"Bit{sensor.bit_depth}" in link.choices("AdcBitDepth"):
        link.write("AdcBitDepth", f"Bit{sensor.bit_depth}")
    set_feature(link, "PixelFormat", pixel_format)
    # Colour features appear and unlock with the format.
    known_state.pin_processing(link, unless=camera.features)
    known_state.pin_gains(link, unless=camera.features)
    # Some cameras send a frame's first packet as the exposure begins, and the wait counts from it.
    if link.is_writable("StreamFrameRetention"):
        link.write("StreamFrameRetention", _RETENTION_US + camera.exposures_us[-1])
    for name, value in camera.features.items():
        link.write(name, value)
    _clear_offsets(link)
    width, height = (int(link.range(name).nearest(math.inf)) for name in ("Width", "Height"))
    return Prepared(pixel_format, CropConfig(x=0, y=0, width=width, height=height))


def set_region(link: Features, wanted: CropConfig, whole_sensor: CropConfig) -> CropConfig:
    """Returns the region that is read: `wanted`, grown to the camera's steps.

    Acquisition must be stopped. Offsets go to zero first, since they limit the size.
    """
    if (
        wanted.x + wanted.width > whole_sensor.width
        or wanted.y + wanted.height > whole_sensor.height
    ):
        size = f"{whole_sensor.width} x {whole_sensor.height}"
        raise DeviceError(f"camera.crop reaches beyond the sensor's {size} pixels")
    _clear_offsets(link)
    x, width = _set_span(link, "OffsetX", "Width", wanted.x, wanted.width, whole_sensor.width)
    y, height = _set_span(link, "OffsetY", "Height", wanted.y, wanted.height, whole_sensor.height)
    return CropConfig(x=x, y=y, width=width, height=height)


def exposure_range(link: Features) -> Range:
    """The exposures that the camera can take, in microseconds."""
    return link.range(_exposure_name(link))


def allow_exposure(link: Features, longest_us: float, unless: Container[str]) -> None:
    """Lowers the frame rate if that limits the exposure, as on Lucid's cameras."""
    if exposure_range(link).highest >= longest_us or any(n in unless for n in _FRAME_RATE_NAMES):
        return
    if link.is_writable("AcquisitionFrameRateEnable"):
        link.write("AcquisitionFrameRateEnable", True)
    if name := next(filter(link.is_writable, _FRAME_RATE_NAMES), None):
        # A tenth of each frame's time is left for the sensor's own overhead.
        link.write(name, link.range(name).nearest(0.9e6 / longest_us))


def possible_bracket(limits: Range, exposures_us: Sequence[float]) -> list[float]:
    """The exposures, with those that are too short for the camera replaced by its shortest."""
    possible = [us for us in exposures_us if us >= limits.lowest or can_expose(limits, us)]
    if len(possible) < len(exposures_us) and min(possible, default=math.inf) > 2 * limits.lowest:
        return [limits.lowest, *possible]
    return possible


def describe_black_level(link: Features) -> str | None:
    """The camera's black level in words. Makers differ in its name and its unit."""
    name = next(filter(link.is_writable, _BLACK_LEVEL_NAMES), None)
    if name is None:
        return None
    limits = link.range(name)
    return f"`{name}: {link.read(name):g}`, of {limits.lowest:g} to {limits.highest:g}"


def set_exposure(link: Features, exposure_us: float) -> float:
    """Returns the exposure that the camera took on."""
    name, limits = _exposure_name(link), exposure_range(link)
    if not can_expose(limits, exposure_us):
        raise DeviceError(
            f"the camera cannot expose for {exposure_us:g} µs, "
            f"only for {limits.lowest:.6g} to {limits.highest:.0f} µs"
        )
    nearest = limits.nearest(exposure_us)
    link.write(name, nearest)
    actual = round(float(link.read(name)), 3)  # Some keep it as seconds, in single precision.
    if not math.isclose(actual, nearest, rel_tol=_EXPOSURE_TOLERANCE):
        raise DeviceError(f"the camera was set to {exposure_us:g} µs but reports {actual:g} µs")
    if link.has("BslEffectiveExposureTime"):  # Basler's newer cameras round after the read-back.
        return round(float(link.read("BslEffectiveExposureTime")), 3) or actual
    return actual


def can_expose(limits: Range, exposure_us: float) -> bool:
    possible = min(max(exposure_us, limits.lowest), limits.highest)
    return math.isclose(possible, exposure_us, rel_tol=_EXPOSURE_TOLERANCE)


def _exposure_name(link: Features) -> str:
    return next(filter(link.has, _EXPOSURE_NAMES), _EXPOSURE_NAMES[0])


def _set_span(
    link: Features, offset: str, size: str, first: int, length: int, whole: int
) -> tuple[int, int]:
    sizes = link.range(size)
    # At an odd offset some cameras shift the Bayer pattern and others the image: avoid both.
    step = math.lcm(2, int(link.range(offset).step)) if link.has(offset) else whole
    for start in range(first // step * step, -1, -step):
        steps = max(0, math.ceil((first + length - start - sizes.lowest) / sizes.step))
        span = int(sizes.lowest + steps * sizes.step)
        if start + span <= whole:
            break
    set_feature(link, size, span)
    if start:
        set_feature(link, offset, start)
    return start, span


def _clear_offsets(link: Features) -> None:
    for name in filter(link.is_writable, ("OffsetX", "OffsetY")):
        link.write(name, 0)


def _raw_formats(link: Features) -> list[RawFormat]:
    offered = link.choices("PixelFormat")
    matches = filter(None, map(_RAW_FORMAT.fullmatch, sorted(offered)))
    formats = [RawFormat(m[0], _PATTERNS[m[1]], int(m[2] or m[3] or m[4])) for m in matches]
    if not formats:
        raise DeviceError(
            f"the camera has no Bayer pixel format, only {', '.join(offered)}: "
            "a colour camera with raw output is needed"
        )
    return sorted(formats, key=lambda each: _DEPTHS_BY_PREFERENCE.index(each.bit_depth))


def _fitting_format(offered: list[RawFormat], wanted: str | None, sensor: SensorConfig) -> str:
    """Chooses the pixel format that suits `sensor`.

    A format that the user names may have another pattern, since some cameras mislabel theirs.
    """
    for name, bayer, bit_depth in offered:
        if bit_depth == sensor.bit_depth and (name == wanted if wanted else bayer == sensor.bayer):
            return name
    chosen = f" and camera.pixel_format {wanted}" if wanted else ""
    raise DeviceError(
        f"none of the camera's formats ({', '.join(each.name for each in offered)}) fits "
        f"sensor.bayer {sensor.bayer}, bit_depth {sensor.bit_depth}{chosen}; "
        f"try `sensor: {{bayer: {offered[0].bayer}, bit_depth: {offered[0].bit_depth}}}`"
    )
