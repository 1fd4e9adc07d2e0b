"""Real harvesters, over GigE Vision, against the rig's camera."""

import signal
import subprocess
import sysconfig
import time
import warnings
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

from skyimagerd.devices.camera import open_camera
from skyimagerd.devices.genicam import producers
from skyimagerd.devices.genicam.camera import find_cameras
from skyimagerd.errors import DeviceError
from tests.devices.peers import NOON, configure
from tests.outputs.helpers import until
from tests.rig.aravis_camera import AravisCamera
from tests.rig.gige_camera import SERIAL, GigeCamera, pattern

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
    sequence = bracket + 2 * [(75, 0, 0, SIDE, SIDE)]
    # Once, the camera is tried for whether it applies a new exposure at once.
    trial = [(exposure, 10, 20, 100, 90) for exposure in (75, 75, 75, 48000, 48000, 48000)]
    assert roof.shots() == sequence + trial + sequence
    for name in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto", "Gain", "DefectMaskColumnEnable"):
        assert roof.read(name) == 0, name
    assert roof.read("BalancePercent") == 100
    assert roof.read("GevSCPSPacketSize") == 1500
    assert roof.read("Acquisition") == 0
    assert roof.read("HeartbeatTimeout") == 3000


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
    assert set(roof.shots()) == {(2000, 10, 20, 100, 90)}
    assert (capture.smear, capture.bracket[0].offset) == (None, (10, 20))
    assert (roof.read("StreamBytesPerSecond"), roof.read("Gain")) == (30_000_000, 3)
    assert details == (("Test", "Rig", SERIAL), "BayerGR12Packed", SIDE, SIDE, 1500)


@pytest.mark.parametrize(
    ("sensor", "settings", "message"),
    [
        ({"bayer": "RGGB"}, {}, r"\(BayerGR12, .* try `sensor: {bayer: GRBG, bit_depth: 12}`"),
        ({}, {"serial": "other"}, f"camera.serial to one of those found: .* {SERIAL}"),
        ({}, {"crop": CROP | {"x": 40}}, "crop reaches beyond the sensor's 128 x 128"),
        ({}, {"smear_exposure_us": 5}, "cannot expose for 5 µs, only for 10 to"),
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


def test_a_producer_that_does_not_open_is_not_blamed_on_the_cable(rig, tmp_path):
    def cause(source, *libraries):
        cti = tmp_path / "vendor.cti"
        command = ["gcc", "-shared", "-o", cti, "-Wl,--no-as-needed", *libraries, "-xc", "-"]
        subprocess.run(command, input=source, text=True, check=True)
        with pytest.raises(DeviceError, match=r"vendor\.cti does not load") as raised:
            find_cameras(configure(camera={"cti": cti}).camera)
        return str(raised.value)

    assert "undefined symbol: GCInitLib" in cause("")
    assert "ResourceInUse" in cause("int TLOpen() { return -1004; }", rig.cti)


def test_a_driver_that_cannot_import_says_why(tmp_path, monkeypatch):
    missing = "libpython3.11.so.1.0: cannot open shared object file"
    missing = missing.replace("3.11", sysconfig.get_python_version())
    (tmp_path / "genicam.py").write_text(f"raise ImportError({missing!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    with pytest.raises(DeviceError, match=f"import harvesters.*{missing}.*install libpython3"):
        find_cameras(configure(camera={"cti": tmp_path / "genicam.py"}).camera)


def test_ours_is_used_unless_another_is_named(tmp_path, monkeypatch):
    ours, vendors = tmp_path / "lib/skyimagerd/aravis.cti", tmp_path / "vendor.cti"
    balluffs = tmp_path / "mvGenTLProducer.cti"
    monkeypatch.setattr(producers, "_PREFIXES", [tmp_path])
    monkeypatch.setenv("GENICAM_GENTL64_PATH", f"/nowhere:{tmp_path}")
    with pytest.raises(DeviceError, match=r"build\.sh .*lib/skyimagerd/aravis\.cti"):
        producers.find_producers(None)
    for better in (balluffs, ours, vendors):
        better.parent.mkdir(parents=True, exist_ok=True)
        better.touch()
        assert producers.find_producers(None) == [better]
    assert producers.find_producers(balluffs) == [balluffs]
    assert "spoils" in producers.licence_warning([balluffs], "Basler")
    assert producers.licence_warning([balluffs], "MATRIX VISION GmbH") is None


def test_cameras_are_found_on_every_port_and_one_that_is_held_says_so(rig):
    rig.switch_on(
        SIDE, description="<RegisterDescription><Port Name='Device'/></RegisterDescription>"
    )
    rig.add_port(GigeCamera, SIDE, serial="second")
    with camera_on(rig, serial="second") as camera, camera_on(rig, serial="second") as rival:
        assert_exact(camera.capture(NOON))
        with pytest.raises(DeviceError, match="another program hold it"):
            rival.capture(NOON)
        time.sleep(3)  # Longer than the camera waits for a heartbeat.
        assert_exact(camera.capture(NOON))
    with camera_on(rig, serial=SERIAL) as camera, pytest.raises(DeviceError) as unreadable:
        camera.capture(NOON)
    assert "XML" in str(unreadable.value) and "another program" not in str(unreadable.value)


def test_aravis_own_camera_works_too(rig):
    """A peer whose protocol and description are not of our making."""
    rig.add_port(AravisCamera)
    sensor = {"bayer": "RGGB", "bit_depth": 8}
    with camera_on(rig, sensor, exposures_us=[3000], smear_exposure_us=None) as camera:
        frames = [camera.capture(NOON).bracket[0] for _ in range(2)]
    assert [(frame.exposure_us, frame.pixels.shape) for frame in frames] == 2 * [(3000, (90, 100))]
    assert frames[0].pixels.tobytes() != frames[1].pixels.tobytes()
    # Its test picture goes through a colour map, which no sky resembles.
    with (
        camera_on(rig, sensor, smear_exposure_us=None) as camera,
        pytest.raises(DeviceError, match="no red or green"),
    ):
        camera.capture(NOON)


def test_a_long_bracket_is_cut_to_the_crop_from_the_cameras_steps(rig):
    roof = rig.switch_on(SIDE, steps=(8, 16))
    exposures = [16, 40, 100, 240, 600, 1400, 3200, 8000, 19000, 45000, 105000, 250000]
    with camera_on(rig, exposures_us=exposures, smear_exposure_us=None) as camera:
        capture = camera.capture(NOON)
    assert roof.shots()[:12] == [(exposure, 8, 16, 112, 96) for exposure in exposures]
    assert capture.smear is None
    for frame, exposure in zip(capture.bracket, exposures, strict=True):
        assert (frame.exposure_us, frame.offset) == (exposure, (10, 20))
        np.testing.assert_array_equal(frame.pixels, pattern(SIDE, exposure)[20:110, 10:110])


def test_lost_packets_are_sent_again_unless_the_streams_features_say_not(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig) as camera:
        roof.lose_packets(0.05)
        for _ in range(10):
            assert_exact(camera.capture(NOON))
    resent = roof.packets()["resent"]
    assert resent > 20

    roof.lose_packets(0.3)
    features = {"StreamPacketResendEnable": False, "StreamFrameRetention": 50_000}
    with camera_on(rig, features=features) as camera, pytest.raises(DeviceError, match="lost"):
        camera.capture(NOON)
    assert roof.packets()["resent"] == resent


def test_the_frames_of_a_repeated_trigger_do_not_pass_for_the_next_exposures(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig) as camera:
        roof.lose_answer_to_trigger(times=2)
        assert_exact(camera.capture(NOON))
    assert [shot.exposure_us for shot in roof.shots()[:4]] == [3000, 3000, 3000, 12000]


def test_each_fault_spoils_only_its_own_capture(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig, timeout_s=1) as camera:
        recovered(camera)

        roof.lose_frame(after=1)
        assert_exact(camera.capture(NOON))

        roof.lose_frame(after=1, times=2)
        with pytest.raises(DeviceError, match="12000 µs frame was lost twice"):
            camera.capture(NOON)
        assert_exact(recovered(camera))

        roof.distort(roll=(0, 1))
        with pytest.raises(DeviceError, match="green pixels are not where"):
            camera.capture(NOON)
        roof.distort()
        roof.show({48000: pattern(SIDE, 48000) << 4})
        with pytest.raises(DeviceError, match="more than 12 bits"):
            camera.capture(NOON)
        roof.show({})

        driver_process().send_signal(signal.SIGSEGV)
        with pytest.raises(DeviceError, match=r"crashed.*Segmentation fault"):
            camera.capture(NOON)
        assert_exact(recovered(camera))


def test_a_slow_start_costs_one_capture_and_exposures_are_read_back(rig, monkeypatch):
    monkeypatch.setattr("skyimagerd.devices.genicam.camera._MAX_DELAY_S", 0.9)
    roof = rig.switch_on(SIDE)
    with camera_on(rig) as camera:
        with pytest.raises(DeviceError, match="too late"):
            camera.capture(NOON)
        camera.capture(NOON)
        roof.write(ReportedExposurePercent=102)
        assert camera.capture(NOON).bracket[0].exposure_us == 3060
        roof.write(ReportedExposurePercent=50)
        with pytest.raises(DeviceError, match="reports 1500 µs"):
            camera.capture(NOON)
