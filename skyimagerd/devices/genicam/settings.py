"""Puts a camera into a known state, under the old and the new names of its features."""

from __future__ import annotations

import math
from collections.abc import Container
from typing import TYPE_CHECKING, NamedTuple

from skyimagerd.config.camera import CameraConfig, CropConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.devices.genicam.messages import Value
from skyimagerd.errors import DeviceError

if TYPE_CHECKING:
    from skyimagerd.devices.genicam.link import Link

# Whatever would come between the light and the counts. A camera has only some of these.
_PINNED: dict[str, Value] = {
    "AcquisitionMode": "Continuous",
    "ExposureMode": "Timed",
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "BalanceWhiteAuto": "Off",
    "BlackLevelAuto": "Off",
    "DefectMaskColumnEnable": False,
    "GammaEnable": False,
    "Gamma": 1.0,
    "LUTEnable": False,
    "BinningHorizontal": 1,
    "BinningVertical": 1,
    "DecimationHorizontal": 1,
    "DecimationVertical": 1,
    "ReverseX": False,
    "ReverseY": False,
}
_TRIGGER = {"TriggerSource": "Software", "TriggerMode": "On"}
_EXPOSURE_NAMES = ("ExposureTime", "ExposureTimeAbs")
_GAIN_NAMES = ("Gain", "GainRaw", "GainAbs")
_BALANCE_NAMES = ("BalanceRatio", "BalanceRatioAbs")
# Exposures come in steps of the sensor's clock. Frames carry the value that was read back.
_EXPOSURE_TOLERANCE = 0.25


class Prepared(NamedTuple):
    pixel_format: str
    whole_sensor: CropConfig


def prepare(link: Link, camera: CameraConfig, sensor: SensorConfig) -> Prepared:
    """Sets all that stays the same from frame to frame."""
    link.stop()  # After a lost frame, or it might still come and pass for the next exposure.
    for name, value in _PINNED.items():
        # Automation that cannot be switched off is an error; any other fixed feature is not.
        applies = link.has if name.endswith("Auto") else link.is_writable
        if name not in camera.features and applies(name):
            _pin(link, name, value)
    _pin_gains(link, unless=camera.features)
    if link.has("TriggerSelector"):
        _set(link, "TriggerSelector", "FrameStart")
    for name, value in _TRIGGER.items():
        _set(link, name, value)
    if camera.packet_size and link.is_writable("GevSCPSPacketSize"):
        link.write("GevSCPSPacketSize", camera.packet_size)
    for name, value in camera.features.items():
        link.write(name, value)
    whole_sensor = _whole_sensor(link)
    pixel_format = _pixel_format(link.choices("PixelFormat"), camera.pixel_format, sensor)
    _set(link, "PixelFormat", pixel_format)
    return Prepared(pixel_format, whole_sensor)


def set_region(link: Link, region: CropConfig) -> None:
    """Acquisition must be stopped. Offsets go to zero first, since they limit the size."""
    _clear_offsets(link)
    _set(link, "Width", region.width)
    _set(link, "Height", region.height)
    for name, offset in (("OffsetX", region.x), ("OffsetY", region.y)):
        if offset:
            _set(link, name, offset)


def set_exposure(link: Link, exposure_us: float) -> float:
    """Returns the exposure that the camera took on."""
    name = next(filter(link.has, _EXPOSURE_NAMES), _EXPOSURE_NAMES[0])
    link.write(name, exposure_us)
    actual = float(link.read(name))
    if not math.isclose(actual, exposure_us, rel_tol=_EXPOSURE_TOLERANCE):
        raise DeviceError(f"the camera was set to {exposure_us:g} µs but reports {actual:g} µs")
    return actual


def _set(link: Link, name: str, value: Value) -> None:
    if link.is_writable(name):
        link.write(name, value)
    actual = link.read(name)
    is_rounded = isinstance(actual, float) and math.isclose(actual, float(value), abs_tol=0.05)
    if actual != value and not is_rounded:
        raise DeviceError(f"the camera was set to {name} = {value} but reports {actual}")


def _pin(link: Link, name: str, value: Value) -> None:
    """Some models spell a switch as a choice of words."""
    if value is False and (choices := link.choices(name)):
        value = "Disabled" if "Disabled" in choices else "Off"
    _set(link, name, value)


def _pin_gains(link: Link, unless: Container[str]) -> None:
    def adjustable(names: tuple[str, ...]) -> str | None:
        return next((n for n in names if n not in unless and link.is_writable(n)), None)

    if "All" in link.choices("GainSelector"):
        _set(link, "GainSelector", "All")
    if gain := adjustable(_GAIN_NAMES):
        lowest, _ = link.limits(gain)
        _set(link, gain, max(lowest, 0))
    for colour in link.choices("BalanceRatioSelector"):
        _set(link, "BalanceRatioSelector", colour)
        if ratio := adjustable(_BALANCE_NAMES):
            _set(link, ratio, 1.0)


def _clear_offsets(link: Link) -> None:
    for name in filter(link.is_writable, ("OffsetX", "OffsetY")):
        link.write(name, 0)


def _whole_sensor(link: Link) -> CropConfig:
    _clear_offsets(link)
    return CropConfig(x=0, y=0, width=link.limits("Width")[1], height=link.limits("Height")[1])


def _pixel_format(offered: tuple[str, ...], wanted: str | None, sensor: SensorConfig) -> str:
    plain = f"Bayer{sensor.bayer[:2]}{sensor.bit_depth}"
    fitting = [plain, f"{plain}Packed", f"{plain}p"] if sensor.bit_depth == 12 else [plain]
    for name in fitting:
        if name in offered and wanted in (None, name):
            return name
    chosen = f", camera.pixel_format is {wanted}," if wanted else ""
    raise DeviceError(
        f"sensor.bayer {sensor.bayer} and bit_depth {sensor.bit_depth} need {' or '.join(fitting)}"
        f"{chosen} but the camera offers {', '.join(offered)}"
    )
