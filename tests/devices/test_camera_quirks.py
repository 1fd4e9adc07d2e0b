"""Makers' peculiarities, over GigE Vision: each is made up for, or the capture fails by name."""

from datetime import timedelta

import numpy as np
import pytest

from skyimagerd.errors import DeviceError
from tests.devices.peers import NOON
from tests.devices.test_genicam import SIDE, assert_exact, camera_on
from tests.rig.gige_camera import pattern


def assert_true_to_their_exposures(capture, exposures_us):
    assert [frame.exposure_us for frame in capture.bracket] == exposures_us
    for frame in capture.bracket:
        expected = pattern(SIDE, frame.exposure_us)[20:110, 10:110]
        np.testing.assert_array_equal(frame.pixels, expected)


@pytest.mark.parametrize(
    ("frames", "exposures", "smear"),
    [(1, [3000, 12000, 48000], 75), (2, [100, 400, 1600], None), (1, [3000], None)],
)
def test_an_exposure_that_comes_late_is_waited_for(rig, frames, exposures, smear):
    rig.switch_on(SIDE).apply_exposures_late(frames)
    with camera_on(rig, exposures_us=exposures, smear_exposure_us=smear) as camera:
        for _ in range(2):
            capture = camera.capture(NOON)
            assert_true_to_their_exposures(capture, exposures)
            assert smear is None or np.array_equal(capture.smear.pixels, pattern(SIDE, smear))


def test_a_fault_that_begins_later_is_mended_or_stands_until_frames_disprove_it(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig) as camera:
        camera.capture(NOON)
        roof.apply_exposures_late(1)
        assert_exact(camera.capture(NOON))

        roof.distort(gamma=0.8)
        with pytest.raises(DeviceError, match=r"3\.0 times the signal .* not 4\.0.*gamma"):
            camera.capture(NOON)
        roof.show({us: pattern(SIDE, us / 500) for us in (3000, 12000, 48000)})
        with pytest.raises(DeviceError, match="gamma"):
            camera.capture(NOON)
        roof.show({})
        roof.distort(longest_us=40_000)
        with pytest.raises(DeviceError, match=r"48000 µs has 3\.3 times the signal"):
            camera.capture(NOON)
        roof.distort()
        assert_exact(camera.capture(NOON))


def test_swapped_red_and_blue_are_named_and_the_advice_works(rig):
    rig.switch_on(SIDE).distort(roll=(1, 1))
    with camera_on(rig) as camera:
        camera.capture(NOON + timedelta(hours=7))  # A sunset may be red.
        advice = r"sensor\.bayer to GBRG and camera\.pixel_format to BayerGR12"
        with pytest.raises(DeviceError, match=advice):
            camera.capture(NOON)
    with camera_on(rig, {"bayer": "GBRG"}, pixel_format="BayerGR12") as camera:
        camera.capture(NOON)
        assert camera.self_check.are_colours_right


@pytest.mark.parametrize("maker", ["hikrobot", "imaging-source"])
def test_a_white_balance_in_steps_is_set_to_unity_and_locked_offsets_are_freed(rig, maker):
    rig.switch_on(SIDE, old_names=False, maker=maker)
    with camera_on(rig) as camera:
        assert_exact(camera.capture(NOON))


def test_a_white_balance_that_kills_a_colour_is_named(rig):
    rig.switch_on(SIDE, old_names=False, maker="hikrobot")
    features = {"BalanceRatioSelector": "Red", "BalanceRatio": 1}
    with camera_on(rig, features=features) as camera, pytest.raises(DeviceError, match="no red"):
        camera.capture(NOON)


def test_a_lucid_takes_a_bracket_from_its_shortest_exposure_to_beyond_its_frame_time(rig):
    rig.switch_on(SIDE, old_names=False, maker="lucid")
    with camera_on(rig, exposures_us=[16, 400, 10_000, 100_000], timeout_s=1) as camera:
        assert_true_to_their_exposures(camera.capture(NOON), [25, 400, 10_000, 100_000])


def test_a_basler_keeps_a_small_sun_and_tells_its_true_exposure_and_black_level(rig):
    roof = rig.switch_on(SIDE, old_names=False, maker="basler")
    with_sun = pattern(SIDE, 28)
    with_sun[60:62, 60:62] = 3000
    roof.show({28: with_sun})
    with camera_on(rig, exposures_us=[16, 400, 10_000]) as camera:
        bracket = camera.capture(NOON).bracket
        assert camera.black_level() == "`BlackLevelRaw: 0`, of 0 to 1023"
    assert [frame.exposure_us for frame in bracket] == [28, 412, 10_012]
    np.testing.assert_array_equal(bracket[0].pixels, with_sun[20:110, 10:110])


def test_fourteen_bits_are_unpacked(rig):
    rig.switch_on(SIDE, formats=("BayerGR14",))
    with camera_on(rig, {"bit_depth": 14}) as camera:
        pixels = camera.capture(NOON).smear.pixels
    np.testing.assert_array_equal(pixels, pattern(SIDE, 75) << 2)


def test_a_frame_whose_first_packet_comes_as_a_long_exposure_begins_arrives(rig):
    roof = rig.switch_on(SIDE)
    with camera_on(rig, exposures_us=[3000, 1_200_000], smear_exposure_us=None) as camera:
        camera.capture(NOON)
        roof.send_leaders_early()
        assert_true_to_their_exposures(camera.capture(NOON), [3000, 1_200_000])


def test_a_stream_that_loses_its_first_frame_still_gives_a_capture(rig):
    rig.switch_on(SIDE).lose_first_frames()
    with camera_on(rig, timeout_s=0.3) as camera:
        assert_exact(camera.capture(NOON))
