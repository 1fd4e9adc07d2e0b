"""Puts a camera in a known state, with all processing between the light and the counts off.

The factory's user set comes first, which covers features that we have never heard of. A factory's
defaults are made for pleasing pictures, though, so the table follows. A camera has only some of it.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from skyimagerd.devices.genicam.messages import Value
from skyimagerd.errors import DeviceError

if TYPE_CHECKING:
    from skyimagerd.devices.genicam.features import Features

# A camera that cannot switch these off is refused.
_AUTOMATION = ("ExposureAuto", "GainAuto", "BalanceWhiteAuto", "BlackLevelAuto")
# In this order, since some lock others. False also stands for Off or Disabled.
_PINNED: dict[str, Value] = {
    # Exposures that the camera steps through by itself.
    **dict.fromkeys(("SequencerMode", "SequenceEnable", "pgrHDRModeEnabled"), False),
    # One frame for each trigger, at once, with nothing added.
    "AcquisitionMode": "Continuous",
    "AcquisitionBurstFrameCount": 1,
    "AcquisitionFrameCount": 1,
    "ExposureMode": "Timed",
    "TransferControlMode": "Basic",
    **dict.fromkeys(("StreamHoldEnable", "ChunkModeActive", "ImageCompressionMode"), False),
    **dict.fromkeys(("GevGVCPHeartbeatDisable", "pgrPixelBigEndian"), False),
    # A set frame rate limits the exposure.
    "AcquisitionFrameRateAuto": False,
    **dict.fromkeys(("AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled"), False),
    **dict.fromkeys((*_AUTOMATION, "pgrExposureCompensationAuto"), False),
    # The whole sensor, the right way round.
    "VideoMode": "Mode0",
    **dict.fromkeys(("BinningHorizontal", "BinningVertical"), 1),
    **dict.fromkeys(("DecimationHorizontal", "DecimationVertical"), 1),
    **dict.fromkeys(("LegacyBinningVertical", "ReverseX", "ReverseY", "CenterX", "CenterY"), False),
    **dict.fromkeys(("OffsetAutoCenter", "OffsetAuto"), False),
    **dict.fromkeys(("TestPattern", "TestImageSelector"), False),
    # Defect correction would take a sun of a few pixels for a defect.
    **dict.fromkeys(("DefectPixelCorrectionMode", "BslDefectPixelCorrectionMode"), False),
    **dict.fromkeys(("BslStaticDefectPixelCorrectionMode", "DefectCorrectionEnable"), False),
    **dict.fromkeys(("DefectCorrectStaticEnable", "pgrDefectPixelCorrectionEnable"), False),
    **dict.fromkeys(("DefectMaskEnable", "DefectMaskPixelEnable", "DefectMaskColumnEnable"), False),
    # Tone and colour, in the standard's names, then Allied Vision's, Basler's and FLIR's.
    "GammaSelector": "User",
    "Gamma": 1.0,
    **dict.fromkeys(("GammaEnable", "LUTEnable", "ColorTransformationEnable"), False),
    **dict.fromkeys(("ColorTransformationMode", "EdgeFilter"), False),
    **dict.fromkeys(("LightSourcePreset", "BslLightSourcePreset", "LightSourceSelector"), False),
    **dict.fromkeys(("BslColorSpace", "ProcessedRawEnable", "ColorAdjustmentEnable"), False),
    "BslColorSpaceMode": "RGB",
    "DigitalShift": 0,
    "AveragingNumberOfFrames": 1,
    **dict.fromkeys(("GammaEnabled", "HueEnabled", "SaturationEnabled", "SharpnessEnabled"), False),
    **dict.fromkeys(("SaturationEnable", "SharpeningEnable"), False),
    **dict.fromkeys(("IspEnable", "OnBoardColorProcessEnabled"), False),
}
_SELECTORS = {
    "LUTEnable": "LUTSelector",
    "ColorTransformationEnable": "ColorTransformationSelector",
    "TestPattern": "TestPatternGeneratorSelector",
    "BinningHorizontal": "BinningSelector",
    "BinningVertical": "BinningSelector",
}
_LOADING_S = 2.0
_GAIN_NAMES = ("Gain", "GainRaw", "GainAbs")
_BALANCE_NAMES = ("BalanceRatio", "BalanceRatioAbs", "BalanceRatioRaw")
# A white balance ratio with a higher maximum than this is counted in integer steps.
_HIGHEST_TRUE_RATIO = 100
# Basler's pilot and legacy scout call the frame's trigger AcquisitionStart, and the Flea3
# ExposureStart. Where FrameStart exists as well, the others mean something else.
_FRAME_TRIGGERS = ("FrameStart", "ExposureStart", "FrameBurstStart", "AcquisitionStart")


def load_user_set(link: Features, features: Mapping[str, Value]) -> None:
    """Loads the factory's settings, or the user set that `features` selects. Nothing is saved."""
    if link.is_writable("TLParamsLocked"):
        link.write("TLParamsLocked", 0)
    _if_accepted(link, "AcquisitionStop", 0)  # A viewer that crashed leaves it running.
    chosen = features.get("UserSetSelector", "Default")
    if chosen in link.choices("UserSetSelector"):
        set_feature(link, "UserSetSelector", chosen)
        _if_accepted(link, "UserSetLoad", _LOADING_S)


def pin_processing(link: Features, unless: Container[str]) -> None:
    for name, value in _PINNED.items():
        if name not in unless:
            for _ in _each_choice(link, _SELECTORS.get(name)):
                _pin(link, name, value)


def pin_gains(link: Features, unless: Container[str]) -> None:
    """Sets the lowest gain and a neutral white balance.

    Call it after `pin_processing`, since a light source's preset sets the balance as well.
    """

    def pin(names: tuple[str, ...], value: float) -> None:
        name = next(filter(link.is_writable, names), None)
        if name and not any(each in unless for each in names):
            set_feature(link, name, link.range(name).nearest(value))

    if "All" in link.choices("GainSelector"):
        set_feature(link, "GainSelector", "All")
    pin(_GAIN_NAMES, 0.0)
    unity = _unity_balance(link)
    for _ in _each_choice(link, "BalanceRatioSelector"):
        pin(_BALANCE_NAMES, unity)


def _unity_balance(link: Features) -> float:
    """The white balance ratio that means a gain of 1, in the camera's own unit."""
    has_green = "Green" in link.choices("BalanceRatioSelector")
    if has_green and link.is_writable("BalanceRatioSelector"):
        link.write("BalanceRatioSelector", "Green")
    name = next(filter(link.is_writable, _BALANCE_NAMES), None)
    lowest, highest, step = link.range(name) if name else (0, 0, 0)
    if name is None or highest < _HIGHEST_TRUE_RATIO or max(lowest, step) < 1:
        return 1.0
    # Unity is a power of two, and the factory leaves green at it or a little above.
    if has_green and (green := link.read(name)) >= 16:
        return float(2 ** math.floor(math.log2(green)))
    return 1024.0 if highest > 1024 else 64.0  # Hikrobot's, and The Imaging Source's.


def disarm_triggers(link: Features) -> None:
    """Switches all triggers off.

    A frame would wait for any other trigger, and the Flea3 hides its automation under one.
    """
    for _ in _each_choice(link, "TriggerSelector"):
        _pin(link, "TriggerMode", False)
    if link.is_writable("TriggerSelector"):
        offered = link.choices("TriggerSelector")
        trigger = next((name for name in _FRAME_TRIGGERS if name in offered), None)
        if trigger is None:
            raise DeviceError(f"the camera has no trigger for a frame, only {', '.join(offered)}")
        set_feature(link, "TriggerSelector", trigger)


def arm_software_trigger(link: Features) -> None:
    """Sets the trigger that `disarm_triggers` left selected to fire by software."""
    set_feature(link, "TriggerSource", "Software")
    set_feature(link, "TriggerMode", "On")
    for name in filter(link.is_writable, ("TriggerDelay", "TriggerDelayAbs")):
        link.write(name, link.range(name).lowest)


def set_feature(link: Features, name: str, value: Value) -> None:
    """Sets a feature, and checks that the camera now has that value."""
    if link.is_writable(name):
        link.write(name, value)
    actual = link.read(name)
    is_rounded = isinstance(actual, float) and math.isclose(actual, float(value), abs_tol=0.05)
    if actual != value and not is_rounded:
        raise DeviceError(f"the camera was set to {name} = {value} but reports {actual}")


def _pin(link: Features, name: str, value: Value) -> None:
    is_required = name in _AUTOMATION
    if not (link.has(name) if is_required else link.is_writable(name)):
        return
    choices = link.choices(name)
    if choices and value is False:
        value = "Disabled" if "Disabled" in choices else "Off"
    elif not choices and not isinstance(value, bool | str):
        value = link.range(name).nearest(value)
    if is_required or not choices or value in choices:
        set_feature(link, name, value)


def _each_choice(link: Features, selector: str | None) -> Iterator[None]:
    """Sets a selector to each of its choices in turn. It runs once if there is no selector."""
    if selector is None or not link.is_writable(selector):
        yield
        return
    for choice in link.choices(selector):
        link.write(selector, choice)
        yield


def _if_accepted(link: Features, command: str, patience_s: float) -> None:
    """Writes a feature, and ignores a camera that lacks it or refuses it in its present state."""
    with suppress(DeviceError):
        link.execute(command, patience_s)
