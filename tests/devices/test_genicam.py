"""Real harvesters, over GigE Vision, against the rig's camera."""

import signal
import warnings
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

from skyimagerd.devices.camera import open_camera
from skyimagerd.devices.genicam.camera import find_cameras
from skyimagerd.errors import DeviceError
from tests.devices.peers import NOON, configure
from tests.outputs.helpers import until
from tests.rig.gige_camera import SERIAL, pattern

SIDE = 128
CROP = {"x": 10, "y": 20, "width": 100, "height": 90}


def camera_on(rig, sensor=None, **settings):
    config = configure(camera={"cti": rig.cti, "crop": CROP} | settings, sensor=sensor or {})
    return closing(open_camera(config))


def assert_exact(capture, shift=0):
    assert [frame.exposure_us for frame in capture.bracket] == [3000, 12000, 48000]
    for frame in capture.bracket:
        assert frame.offset == (10, 20)
        assert frame.pixels.dtype == np.uint16
        expected = pattern(SIDE, frame.exposure_us)[20:110, 10:110] >> shift
        np.testing.assert_array_equal(frame.pixels, expected)
    assert (capture.smear.exposure_us, capture.smear.offset) == (75, (0, 0))
    np.testing.assert_array_equal(capture.smear.pixels, pattern(SIDE, 75) >> shift)


def recovered(camera):
    def attempt():
        with suppress(DeviceError):
            return camera.capture(NOON)

    return until(attempt)


def driver_process():
    children = psutil.Process().children()
    (driver,) = (c for c in children if "skyimagerd.devices.genicam.child" in c.cmdline())
    return driver


@pytest.mark.parametrize(
    ("old_names", "pixel_format"),
    [(True, "BayerGR12"), (True, "BayerGR12Packed"), (False, "BayerGR12p"), (False, "BayerGR8")],
)
def test_sequence_arrives_bit_exact_with_all_automation_off(rig, old_names, pixel_format):
    roof = rig.switch_on(SIDE, old_names=old_names, formats=(pixel_format,))
    depth = 8 if pixel_format.endswith("8") else 12
    with camera_on(rig, {"bit_depth": depth}, serial=SERIAL) as camera:
        for capture in [camera.capture(NOON), camera.capture(NOON)]:
            assert_exact(capture, shift=12 - depth)

    bracket = [(exposure, 10, 20, 100, 90) for exposure in (3000, 12000, 48000)]
    assert roof.shots() == 2 * (bracket + 2 * [(75, 0, 0, SIDE, SIDE)])
    for name in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto", "Gain", "DefectMaskColumnEnable"):
        assert roof.read(name) == 0, name
    assert roof.read("BalancePercent") == 100
    assert roof.read("GevSCPSPacketSize") == 1500
    assert roof.read("Acquisition") == 0


def test_settings_reach_the_camera_and_harvesters_leaves_no_trace(rig):
    roof = rig.switch_on(SIDE)
    features = {"StreamBytesPerSecond": 30e6, "GainRaw": 3, "GainAuto": False}
    settings = {"exposures_us": [2000], "smear_exposure_us": None, "crop": CROP | {"x": 11}}
    untouched = signal.getsignal(signal.SIGINT), list(warnings.filters)
    with camera_on(rig, features=features, pixel_format="BayerGR12Packed", **settings) as camera:
        capture = camera.capture(NOON)
        details = camera.details()
        driver = driver_process()

    assert not driver.is_running()
    assert (signal.getsignal(signal.SIGINT), warnings.filters) == untouched
    assert roof.shots() == [(2000, 10, 20, 100, 90)]
    assert (capture.smear, capture.bracket[0].offset) == (None, (10, 20))
    assert (roof.read("StreamBytesPerSecond"), roof.read("Gain")) == (30_000_000, 3)
    assert details == (("Aravis", "Fake", SERIAL), "BayerGR12Packed", SIDE, SIDE, 1500)


@pytest.mark.parametrize(
    ("sensor", "settings", "message"),
    [
        ({"bayer": "RGGB"}, {}, "need BayerRG12 .* offers BayerGR8, BayerGR12"),
        ({}, {"serial": "other"}, f"camera.serial to one of those found: .* {SERIAL}"),
        ({}, {"crop": CROP | {"x": 40}}, "refuses OffsetX = 40"),
    ],
)
def test_a_wrong_setting_is_named(rig, sensor, settings, message):
    rig.switch_on(SIDE)
    with camera_on(rig, sensor, **settings) as camera, pytest.raises(DeviceError, match=message):
        camera.capture(NOON)


def test_a_producer_that_is_missing_or_no_library_is_named(rig, tmp_path):
    config = configure(camera={"cti": tmp_path / "vendor.cti"}).camera
    with pytest.raises(DeviceError, match=r"vendor\.cti: no such file"):
        find_cameras(config)
    config.cti.write_text("not a library")
    with pytest.raises(DeviceError, match=r"does not load.*vendor\.cti"):
        find_cameras(config)


def test_the_producer_is_found_by_the_standard_variable(rig, monkeypatch):
    rig.switch_on(SIDE)
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(rig.cti.parent))
    assert [each.serial for each in find_cameras(configure(camera={}).camera)] == [SERIAL]


def test_each_fault_spoils_only_its_own_capture(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig, timeout_s=1) as camera:
        recovered(camera)

        roof.lose_frame(after=1)
        with pytest.raises(DeviceError, match="12000 µs frame was lost"):
            camera.capture(NOON)
        assert_exact(recovered(camera))

        roof.lose_packets(0.3)
        with pytest.raises(DeviceError, match="was lost"):
            camera.capture(NOON)
        roof.lose_packets(0)
        assert_exact(recovered(camera))

        roof.show({3000: np.roll(pattern(SIDE, 3000), 1, axis=1)})
        with pytest.raises(DeviceError, match="green pixels are not where"):
            camera.capture(NOON)
        roof.show({48000: pattern(SIDE, 48000) << 4})
        with pytest.raises(DeviceError, match="more than 12 bits"):
            camera.capture(NOON)
        roof.show({})

        driver_process().send_signal(signal.SIGSEGV)
        with pytest.raises(DeviceError, match="crashed"):
            camera.capture(NOON)
        assert_exact(recovered(camera))


def test_exposures_are_read_back_from_the_camera_itself(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig) as camera:
        camera.capture(NOON)
        roof.write(ReportedExposurePercent=102)
        assert camera.capture(NOON).bracket[0].exposure_us == 3060
        roof.write(ReportedExposurePercent=50)
        with pytest.raises(DeviceError, match="reports 1500 µs"):
            camera.capture(NOON)
