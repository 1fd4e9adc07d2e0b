"""The cloud mask of one picture. The covers of real panoramas are model-labelled."""

from datetime import timedelta

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.api import InputError, Processor
from skyimagerd.calibration.clear_days import fit_clear_days
from skyimagerd.clouds.circle import find_sky_circle
from skyimagerd.clouds.mask import find_clouds
from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records import Lens
from tests.clouds.pictures import (
    AZIMUTH_DEG,
    CENTRE,
    CONFIG,
    LENS,
    NOON,
    SITE,
    SUN,
    ZENITH_DEG,
    capture,
    clouds_in,
    drawn_sky,
    panorama,
)

BALANCES = [(0.7, 1, 1.3), (1.15, 1, 0.9)]
NORTH_EAST = (AZIMUTH_DEG < 90) & (ZENITH_DEG < 90)


@pytest.mark.parametrize(
    ("cloud", "share"),
    [
        (None, 0),
        (NORTH_EAST, 0.25),
        # Cover is by solid angle, and counts from 5° up: (sin 30° − sin 5°) / (1 − sin 5°).
        (ZENITH_DEG > 60, 0.452),
    ],
)
@pytest.mark.parametrize("lens", [{}, LENS])
def test_cover_is_the_share_of_the_solid_angle(cloud, share, lens):
    clouds = clouds_in(drawn_sky(cloud), Config(station=SITE, lens=lens))
    assert clouds.cover == pytest.approx(share, abs=0.025)
    assert 0.025 < clouds.cover_uncertainty < 0.1


def test_the_mask_has_the_pictures_size_and_three_values():
    mask = clouds_in(drawn_sky(NORTH_EAST)).mask
    assert (mask.shape, mask.dtype) == (ZENITH_DEG.shape, np.uint8)
    expected = np.select([ZENITH_DEG > 90, NORTH_EAST], [0, 255], 100)
    assert np.mean(mask == expected) > 0.98
    assert mask[SUN[::-1]] == 0


@given(st.integers(95, 145), st.integers(80, 120), st.integers(70, 110), st.floats(0, 2))
def test_the_skys_circle_is_found_whatever_lies_beyond_its_rim(x, y, radius, housing):
    down, across = np.indices((200, 240))
    reach = np.hypot(across - x, down - y) / radius
    blue = np.select([reach < 1, reach < 1.15], [1.0, 0.05], housing).astype(np.float32)
    assert find_sky_circle(blue, (0, 0), 1) == pytest.approx((x, y, radius), abs=2.5)


@pytest.mark.parametrize("cloud", [None, NORTH_EAST, ZENITH_DEG < 90])
def test_housing_band_tree_and_text_are_left_out_and_the_sun_is_sought_in_the_sky(cloud):
    rgb, drawn = drawn_sky(cloud), np.zeros(ZENITH_DEG.shape, np.uint8)
    cv2.line(drawn, CENTRE, (220, 130), 1, 14)
    cv2.circle(drawn, (50, 140), 14, 2, -1)
    text = cv2.putText(0 * drawn, "12:00", (95, 50), cv2.FONT_HERSHEY_SIMPLEX, 0.6, 255, 2)
    drawn[text > 127] = 3
    for number, colour in enumerate([(0.035, 0.04, 0.04), (0.02, 0.05, 0.01), (0, 1, 0)], 1):
        rgb[drawn == number] = colour
    rgb[ZENITH_DEG > 102] = 1
    cv2.circle(rgb, SUN, 3, (9, 9, 8), -1)
    clouds, spot = clouds_in(rgb), Processor(CONFIG).observe(capture(rgb)).spot
    assert not clouds.mask[(drawn > 0) | (ZENITH_DEG > 93)].any()
    assert clouds.cover == pytest.approx(clouds_in(drawn_sky(cloud)).cover, abs=0.03)
    assert (spot.x, spot.y) == pytest.approx(SUN, abs=1)


def test_magenta_flare_is_not_cloud():
    rgb = drawn_sky(NORTH_EAST)
    ghost = (abs(AZIMUTH_DEG - 290) < 15) & (abs(ZENITH_DEG - 45) < 10)
    rgb[ghost] += (0.09, 0.0, 0.02)
    assert np.mean(clouds_in(rgb).mask[ghost] == 100) > 0.95


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("rustig_koppie", 0, 0.03),
        ("noon_grass", 0, 0.05),  # Trees reach 35°.
        ("kloofendal_48d", 0.15, 0.5),
        ("overcast_soil", 0.95, 1),
        ("mud_road", 0.95, 1),
    ],
)
def test_real_skies(name, least, most):
    assert least <= clouds_in(panorama(name)).cover <= most


@pytest.mark.parametrize("balance", BALANCES)
@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("mud_road", 0.95, 1),
        ("qwantani", 0, 0.03),
        ("kloofendal_48d", 0.15, 0.5),
    ],
)
def test_one_picture_tells_the_white_balance(name, least, most, balance):
    assert least <= clouds_in(panorama(name, balance)).cover <= most


def test_a_thin_deck_is_found_and_under_a_blue_tint_lies_within_the_bound():
    neutral, warm, blue = (clouds_in(panorama("aristea_wreck", b)) for b in [1, *BALANCES[::-1]])
    assert 0.6 < min(neutral.cover, warm.cover) < 0.9
    assert blue.cover - blue.cover_uncertainty < 0.6 < blue.cover + blue.cover_uncertainty


@pytest.mark.parametrize("balance", [(0.7, 1, 1.3), (1.4, 1, 0.8)])
@pytest.mark.parametrize(
    ("name", "least", "most"), [("overcast_soil", 0.95, 1), ("kloofendal_28d", 0, 0.2)]
)
def test_a_smooth_sky_tells_the_white_balance_too(name, least, most, balance):
    assert least <= clouds_in(panorama(name, balance)).cover <= most


def test_a_speckled_dome_is_not_taken_for_broken_cloud():
    speckles = np.random.default_rng(0).lognormal(0, 0.2, (*ZENITH_DEG.shape, 1))
    assert clouds_in(panorama("kloppenheim_05") * speckles).cover < 0.05


@pytest.mark.parametrize("colours", [0, np.full((3, 3), 1 / 3)])
def test_a_black_or_a_grey_picture_has_no_cover(colours):
    rgb, processor = np.dot(drawn_sky(NORTH_EAST), colours), Processor(CONFIG)
    flat = processor.estimate(processor.observe(capture(rgb))).flat()
    assert (flat["cloud_cover"], flat["cloud_cover_uncertainty"]) == (None, None)
    with pytest.raises(InputError, match="needs a sound colour picture"):
        processor.clouds(capture(rgb))


def test_a_lens_with_no_north_changes_nothing():
    rgb, lens = panorama("kloofendal_48d"), Lens(**LENS | {"north_deg": 140})
    unoriented = Calibration(lens=lens, lens_oriented=False)
    assert clouds_in(rgb, CONFIG, unoriented).cover == pytest.approx(clouds_in(rgb).cover, abs=0.02)
    assert not clouds_in(rgb, CONFIG, unoriented).is_oriented


def test_a_picture_with_cloud_is_not_screened_as_cloudless():
    """This cloud is as bright as the sky, so only its colour shows it."""
    clear = 0.3 * drawn_sky()
    clouded = np.where((ZENITH_DEG > 60)[..., None], clear.mean(-1, keepdims=True), clear)
    processor = Processor(CONFIG)
    reports = [processor.examine(processor.observe(capture(p))).report for p in (clear, clouded)]
    assert [each.is_cloudless for each in reports] == [True, False]


@pytest.fixture(scope="module")
def clear_days():
    """Seven hours of clear sky, with a white mast in it."""
    observations = []
    for hour in range(-3, 5):
        rgb = drawn_sky(sun=(SUN[0] + 12 * hour, SUN[1]))
        rgb[10:50, 120:126] = 0.5
        observations.append(Processor(CONFIG).observe(capture(rgb, NOON + timedelta(hours=hour))))
    optics = Calibration(lens=Lens(**LENS))
    assert fit_clear_days(observations[:3] * 3, CONFIG, optics) is None
    learned = fit_clear_days(observations, CONFIG, optics)
    saved = optics.model_copy(update={"clear_days": learned}).model_dump_json()
    return observations[3], Calibration.model_validate_json(saved)


def test_clear_days_teach_where_a_white_mast_stands(clear_days):
    observation, calibration = clear_days
    masks = (find_clouds(observation, calibration.lens, CONFIG, c) for c in (None, calibration))
    before, after = (mask.pixels(observation.size) for mask in masks)
    assert (before[30, 123], after[30, 123]) == (255, 0)
    assert np.mean(after[ZENITH_DEG < 85] == 100) > 0.97


def test_a_paler_horizon_than_on_the_clear_days_is_not_cloud(clear_days):
    haze = 0.3 * np.exp((ZENITH_DEG - 90) / 15) * (ZENITH_DEG < 90)
    assert clouds_in(drawn_sky() + haze[..., None], CONFIG, clear_days[1]).cover < 0.05


def test_clear_days_show_up_a_smooth_veil(clear_days):
    veiled = drawn_sky() + 0.15 * (ZENITH_DEG < 90)[..., None]
    assert clouds_in(veiled).cover < 0.1
    assert clouds_in(veiled, CONFIG, clear_days[1]).cover > 0.8


def test_the_level_plane_is_a_map_with_north_up():
    """A cloud up to 45° from the zenith reaches one base height from the camera."""
    rgb = drawn_sky(NORTH_EAST & (ZENITH_DEG < 45))
    plane = clouds_in(rgb, Config(station=SITE, lens=LENS)).level_plane(reach=2, cells=101)
    east, north = np.meshgrid(plane.east, plane.north)
    expected = (east > 0) & (north > 0) & (np.hypot(east, north) < 1)
    assert (north[0, 0], east[0, 0]) == (2, -2)
    assert np.sum((plane.mask == 255) != expected) < 0.15 * expected.sum()
    # The camera is taken to clip at code 240, which is 0.87 in sRGB.
    assert np.median(plane.rgb[expected & (plane.mask > 0)], 0) == pytest.approx(
        [0.4 / 0.87] * 3, 0.04
    )
    assert np.isnan(plane.rgb[plane.mask == 0]).all()
