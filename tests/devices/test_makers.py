"""The settings against eleven makers' own descriptions, from a state that a viewer has spoilt."""

from contextlib import closing

import pytest

from skyimagerd.config.camera import CameraConfig, CropConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.devices.genicam import known_state, settings
from skyimagerd.devices.genicam.camera import GenicamCamera
from skyimagerd.errors import DeviceError
from tests import needs
from tests.devices.makers import HEIGHT, WIDTH, Model, description, load
from tests.devices.peers import configure
from tests.rig.gige_vision import GigeDevice

_ONLY_RG = "Bayer(GR|GB|BG)"
_ACE = Model("Basler-acA1300-30gm.xml", "Bayer|LineStart")
_OLDER_BASLER = (("^ExposureTimeRaw_InqMin", 4), ("^ExposureTimeRaw_InqMax", 4095))
_SCOUT = Model("Basler-scA1400-30gm.xml", "Raw(8|16)$|Vendor", _OLDER_BASLER)
_PILOT = Model("Basler_piA640_210gm.xml", _SCOUT.lacks, _OLDER_BASLER)

AUTOMATION = {"ExposureAuto": "Off", "GainAuto": "Off", "BalanceWhiteAuto": "Off"}
ALLIED = AUTOMATION | {"StreamHoldEnable": "Off", "ChunkModeActive": False, "BinningVertical": 1}
ALLIED_COLOUR = ALLIED | {"Gamma": 1.0, "LUTEnable": False, "ColorTransformationMode": "Off"}
BASLER = AUTOMATION | {
    "GainRaw": 0, "DigitalShift": 0, "GammaEnable": False, "LUTEnable": False,
    "TestImageSelector": "Off", "ChunkModeActive": False, "BinningHorizontal": 1,
}  # fmt: skip
ACE = BASLER | {
    "LightSourceSelector": "Off", "ProcessedRawEnable": False, "ColorAdjustmentEnable": False,
    "SequenceEnable": False, "CenterX": False, "ReverseX": False, "TriggerDelayAbs": 0.0,
}  # fmt: skip
FLIR = AUTOMATION | {"Gain": 0.0, "GevGVCPHeartbeatDisable": False}
POINT_GREY = FLIR | {
    "GammaEnabled": False, "SharpnessEnabled": False, "SaturationEnabled": False,
    "HueEnabled": False, "pgrPixelBigEndian": False, "TestImageSelector": "Off",
    "VideoMode": "Mode0",
}  # fmt: skip
BLACKFLY = POINT_GREY | {"pgrHDRModeEnabled": False, "ReverseX": False}
BLACKFLY_S = FLIR | {
    "IspEnable": False, "GammaEnable": False, "LUTEnable": False, "SequencerMode": "Off",
    "ColorTransformationEnable": False, "SharpeningEnable": False, "SaturationEnable": False,
    "AcquisitionFrameRateEnable": False, "ChunkModeActive": False, "AdcBitDepth": "Bit12",
    "DefectCorrectStaticEnable": False,
}  # fmt: skip

# Each model, its trigger and its pixel format, and the state that it must be left in.
CAMERAS = [
    (Model("AVT_GE1050C.xml", _ONLY_RG), "FrameStart", "BayerRG12", ALLIED | {"GainRaw": 0}),
    (Model("AVT_GC1350C.xml", _ONLY_RG), "FrameStart", "BayerRG12", ALLIED_COLOUR | {"GainRaw": 0}),
    (Model("AVT_GT2450CB.xml", _ONLY_RG), "FrameStart", "BayerRG12", ALLIED_COLOUR | {"Gain": 0.0}),
    (Model("AVT_Manta_G146C.xml", _ONLY_RG), "FrameStart", "BayerRG12", ALLIED_COLOUR),
    (Model("FLIR-BFS-PGE-50S4C.xml", _ONLY_RG), "FrameStart", "BayerRG12Packed", BLACKFLY_S),
    (Model("PGR_Blackfly_20E4C.xml", "^$"), "FrameStart", "BayerRG12Packed", BLACKFLY),
    (Model("PGR_Blackfly_50S5C.xml", "^$"), "FrameStart", "BayerRG12Packed", BLACKFLY),
    (Model("PGR_Flea3_GE_28S4C.xml", "^$"), "ExposureStart", "BayerRG12Packed", POINT_GREY),
    (_ACE, "FrameStart", None, ACE),
    (_SCOUT, "AcquisitionStart", None, BASLER),
    (_PILOT, "AcquisitionStart", None, BASLER),
    # Basler's descriptions serve the colour models too.
    (_ACE._replace(lacks=f"{_ONLY_RG}|LineStart"), "FrameStart", "BayerRG12", ACE),
    (_SCOUT._replace(lacks="^$"), "AcquisitionStart", "BayerRG12Packed", BASLER),
    (_PILOT._replace(lacks="^$"), "AcquisitionStart", "BayerRG12Packed", BASLER),
]


def each_choice(camera, selector):
    for choice in camera.choices(selector) if camera.is_writable(selector) else [None]:
        if choice:
            camera.write(selector, choice)
        yield choice


def balance_of(camera):
    return next(filter(camera.has, ("BalanceRatio", "BalanceRatioAbs", "BalanceRatioRaw")))


def spoil(camera, state):
    """Sets every feature of `state` to something else, those last that lock others."""
    for name in AUTOMATION:
        camera.write(name, "Off")
    for _ in each_choice(camera, "BalanceRatioSelector"):
        camera.write(balance_of(camera), 2)
    for name in sorted(state, key=lambda name: (name == "pgrHDRModeEnabled", name in AUTOMATION)):
        wanted = state[name]
        others = [choice for choice in camera.choices(name) if choice != wanted]
        camera.write(name, others[-1] if others else True if wanted is False else wanted + 2)
        assert camera.read(name) != wanted, name
    for _ in each_choice(camera, "TriggerSelector"):
        camera.write("TriggerMode", "On")


@pytest.mark.parametrize(
    ("model", "trigger", "pixel_format", "state"),
    CAMERAS,
    ids=[f"{model.file[:-4]}-{pixel_format}" for model, _, pixel_format, _ in CAMERAS],
)
def test_every_maker_ends_in_the_known_state(model, trigger, pixel_format, state, monkeypatch):
    # These registers never load a user set, so the settings have to undo everything by name.
    monkeypatch.setattr(known_state, "_LOADING_S", 0)
    camera = load(needs.shared_data("genicam-xml"), model)
    spoil(camera, state)

    arguments = camera, CameraConfig(), SensorConfig(bayer="RGGB")
    if pixel_format is None:
        with pytest.raises(DeviceError, match="no Bayer pixel format, only Mono8"):
            settings.prepare(*arguments)
    else:
        prepared = settings.prepare(*arguments)
        assert prepared == (pixel_format, CropConfig(x=0, y=0, width=WIDTH, height=HEIGHT))
        assert camera.read("PixelFormat") == pixel_format
        crop = CropConfig(x=150, y=150, width=701, height=701)
        settings.set_region(camera, crop, prepared.whole_sensor)
        for offset, size in (("OffsetX", "Width"), ("OffsetY", "Height")):
            assert camera.read(offset) in (144, 150)
            assert 851 <= camera.read(offset) + camera.read(size) < 851 + 16

    assert camera.read("GevSCPSPacketSize") == 1500
    for exposure_us in (77, 3000, 48000):
        assert settings.set_exposure(camera, exposure_us) == pytest.approx(exposure_us, abs=3)
    for _ in each_choice(camera, "BalanceRatioSelector"):
        assert camera.read(balance_of(camera)) == 1
    armed = [camera.read(f"Trigger{part}") for part in ("Selector", "Mode", "Source")]
    assert armed == [trigger, "On", "Software"]
    if "ExposureActive" not in camera.choices("TriggerSelector"):  # There, both share one switch.
        selected = each_choice(camera, "TriggerSelector")
        on = [choice or trigger for choice in selected if camera.read("TriggerMode") == "On"]
        assert on == [trigger]
    camera.write("TriggerMode", "Off")  # Or the Flea3 would not show its ExposureAuto.
    assert {name: camera.read(name) for name in state} == state


def test_a_makers_description_works_through_our_producer(rig):
    model = _ACE._replace(lacks=_ONLY_RG)
    rig.add_port(GigeDevice, "1", description(needs.shared_data("genicam-xml"), model))
    config = configure(camera={"cti": rig.cti}, sensor={"bayer": "RGGB"})
    with closing(GenicamCamera(config)) as camera:
        assert camera.details()[1:] == ("BayerRG12", WIDTH, HEIGHT, 1500)
