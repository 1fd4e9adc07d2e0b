"""Finding and measuring the smear stripe."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics.smear import template_peak
from skyimagerd.processor.observe.capture import observe
from skyimagerd.records import Capture, Frame
from tests.needs import shared_data
from tests.processor.skies import TIME

SENSOR = SensorConfig(dark_level=40)


def gaussian(width, column, sigma):
    return np.exp(-0.5 * ((np.arange(width) - column) / sigma) ** 2)


def raw_stripe(profile, seed=0, expected=None, spoil=None):
    noise = np.random.default_rng(seed).normal(40, 1.5, (512, len(profile)))
    pixels = np.rint(noise + profile).astype(np.uint16)
    if spoil:
        spoil(pixels)
    return observe(Capture(TIME, (Frame(pixels, 75),)), SENSOR, expected).stripe


def colour_stripe(pixels):
    return observe(Capture(TIME, (Frame(pixels),)), SensorConfig()).stripe


def real_picture(name):
    return cv2.imread(str(shared_data(name)), cv2.IMREAD_COLOR_RGB)


@given(st.floats(30, 480), st.floats(8, 2000), st.floats(0.9, 1.6))
def test_column_width_and_area_hold_wherever_the_stripe_falls(column, height, sigma):
    stripe = raw_stripe(height * gaussian(512, column, sigma))
    assert stripe.found
    assert stripe.column == pytest.approx(column, abs=0.15)
    assert stripe.area == pytest.approx(height * sigma * np.sqrt(2 * np.pi), rel=0.005, abs=1.5)
    assert stripe.width_px == pytest.approx(sigma, abs=0.2)


def test_template_peak_follows_equations_5_and_6():
    columns = np.arange(1, 2048, 2)
    means = 55 + 100 * np.exp(-0.5 * ((columns - 801) / 1.07) ** 2)
    template = np.exp(-(np.arange(-18, 19, 2) ** 2) / (2 * 1.07**2))
    by_hand = np.sum((55 + 100 * template) * (template - template.mean()))
    assert template_peak(columns, means, 801.0, 2048) == pytest.approx(by_hand, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_noise_is_no_stripe(seed):
    assert not raw_stripe(np.zeros(512), seed).found


def test_tap_boundary_hot_pixels_and_a_pole_are_no_stripe():
    def spoil(pixels):
        pixels[:, 256:] += 6
        pixels[[30, 400], 100] = 4095
        pixels[:150, 350:353] += 200

    assert not raw_stripe(np.zeros(512), spoil=spoil).found


def test_the_stripe_at_the_sun_beats_a_brighter_faulty_column():
    profile = 20 * gaussian(512, 140.3, 1.1) + 60 * (np.arange(512) == 400)
    assert raw_stripe(profile, expected=142.0).column == pytest.approx(140.3, abs=0.2)


def test_a_clipped_stripe_says_so():
    assert raw_stripe(np.minimum(9000 * gaussian(512, 200, 1.1), 4040)).saturated


def test_real_ccd_stripe_is_found_without_a_lens():
    stripe = colour_stripe(real_picture("smear/20160823T122116Z.jpg"))
    assert stripe.found
    assert stripe.column == pytest.approx(389.5, abs=1)


@pytest.mark.parametrize("column", [300.0, 520.4, 905.7, 1290.2])
def test_faint_stripe_under_real_cloud_is_found(column):
    picture = real_picture("smear/20160823T122116Z.jpg")
    picture = np.delete(picture, np.s_[378:402], axis=1)  # Its own stripe goes.
    faint = picture + 8 * gaussian(picture.shape[1], column, 1.5)[:, None]
    _, jpeg = cv2.imencode(".jpg", np.clip(np.rint(faint), 0, 255).astype(np.uint8))
    stripe = colour_stripe(cv2.imdecode(jpeg, cv2.IMREAD_COLOR))
    assert stripe.found
    assert stripe.column == pytest.approx(column, abs=1)


def test_real_cmos_picture_has_no_stripe():
    picture = real_picture("almeria/images/20191002110000_blob_detected.jpg")
    assert not colour_stripe(picture).found


@pytest.mark.parametrize("away", [-11, -8, -5, 4, 6, 9, 60])
@pytest.mark.parametrize("counts", [40, 900])
def test_a_hot_column_beside_the_stripe_is_named_and_changes_nothing(away, counts):
    hot = counts * (np.arange(512) == 200 + away)
    stripe = raw_stripe(200 * gaussian(512, 200.3, 1.1) + hot, expected=200)
    assert stripe.hot_columns == (200 + away,)
    assert stripe.column == pytest.approx(200.3, abs=0.1)
    assert stripe.area == pytest.approx(200 * 1.1 * np.sqrt(2 * np.pi), rel=0.01)


def test_a_hot_column_where_a_hidden_sun_would_smear_is_no_stripe():
    stripe = raw_stripe(300.0 * (np.arange(512) == 200), expected=200)
    assert (stripe.found, stripe.hot_columns) == (False, (200,))


def test_the_stripe_of_a_very_sharp_lens_is_no_hot_column():
    def sun(pixels):
        pixels[98:103, 198:203] = 4095

    stripe = raw_stripe(300 * gaussian(512, 200, 0.35), expected=200, spoil=sun)
    assert (stripe.found, stripe.hot_columns) == (True, ())
