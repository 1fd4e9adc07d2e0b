import csv
from datetime import UTC, datetime
from functools import cache

import cv2
import numpy as np
import pytest
from skyimagerd.forecast.colours import colours_of
from skyimagerd.forecast.detection import CloudDetector

from skyimagerd.clouds import plane
from skyimagerd.forecast.cloud_map import CloudClass
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.physics import cloud_detection, fisheye
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.pipeline import Processor
from tests.forecast import real
from tests.needs import shared_data

ELEVATION, AZIMUTH = fisheye.elevation_azimuth(plane.DOME_DIRECTIONS)


def panorama(name, balance=(1, 1, 1)):
    folder = shared_data("skies")
    rows = csv.DictReader((folder / "skies.csv").read_text().splitlines())
    row = next(row for row in rows if row["file"].startswith(name))
    whole = cv2.imread(str(folder / row["file"]), cv2.IMREAD_UNCHANGED)[..., ::-1].copy()
    x, y = np.float32(AZIMUTH / 360 * 1024), np.float32((90 - ELEVATION) / 180 * 512)
    rgb = cv2.remap(whole, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
    place = float(row["sun_elevation_deg"]), float(row["sun_column_deg"])
    dome = plane.Dome(rgb * np.float32(balance), rgb[..., 1] > 20 * np.median(rgb), ELEVATION > 12)
    return dome, Sun(*place, fisheye.direction(*place), 0, 0, 0, 0)


@cache
def pi_bracket():
    [files], _ = find_captures(shared_data("camera-files/bracket-pi"), UTC)
    return Processor(real.PAYERNE).observe(read_capture(files, real.PAYERNE))


def detect(detector, dome, sun, sunny, minutes):
    return detector.detect(colours_of(dome, sun.direction), sun.elevation, sunny, minutes)


@pytest.mark.parametrize("haze", [0.7, 1.0, 1.25])
def test_the_haze_correction_is_that_of_the_clear_pixels(haze):
    clear, white = np.linspace(0.35, 0.55, 1000), np.zeros(1000)
    ratio = haze * clear * np.random.default_rng(0).normal(1, 0.02, 1000)
    ratio[::2] = 1.0
    assert cloud_detection.haze_correction(ratio, clear, white, 1.35) == pytest.approx(haze, 0.01)


@pytest.mark.parametrize(
    ("name", "sunny", "least", "most"),
    [
        ("rustig_koppie", True, 0, 0.03),
        ("noon_grass", True, 0, 0.05),  # Trees reach 35°.
        ("kloofendal_48d", True, 0.15, 0.5),
        ("overcast_soil", False, 0.95, 1),
        ("mud_road", None, 0.95, 1),
    ],
)
def test_real_skies_at_first_sight(name, sunny, least, most):
    assert least <= detect(CloudDetector(), *panorama(name), sunny, 1).cover <= most


@pytest.mark.parametrize("balance", [(0.7, 1, 1.3), (1.15, 1, 0.9)])
def test_any_white_balance_is_learned(balance):
    detector = CloudDetector()
    for _ in range(5):
        overcast = detect(detector, *panorama("mud_road", balance), False, 5)
        clear = detect(detector, *panorama("qwantani", balance), True, 5)
    assert overcast.cover > 0.95
    assert clear.cover < 0.03


@pytest.mark.parametrize("balance", [(0.7, 1, 1.3), (1.15, 1, 0.9)])
@pytest.mark.parametrize(
    ("name", "least", "most"), [("kloofendal_48d", 0.15, 0.5), ("aristea_wreck", 0.6, 0.9)]
)
def test_broken_cloud_tells_the_white_balance_at_first_sight(name, least, most, balance):
    assert least <= detect(CloudDetector(), *panorama(name, balance), True, 1).cover <= most


def test_a_speckled_dome_is_not_taken_for_broken_cloud():
    dome, sun = panorama("kloppenheim_05")
    speckles = np.random.default_rng(0).lognormal(0, 0.2, (*dome.visible.shape, 1))
    dirty = dome._replace(rgb=dome.rgb * speckles.astype(np.float32))
    assert detect(CloudDetector(), dirty, sun, True, 1).cover < 0.05


def test_the_blue_tinted_metsahovi_frame_is_about_half_cloud():
    """The bounds are model-labelled."""
    config = real.station(60.2172, 24.3946, 95)
    time = datetime(2016, 8, 23, 12, 21, 16, tzinfo=UTC)
    observation = real.observed(config, shared_data("smear/20160823T122116Z.jpg"), time)
    assert 0.3 < real.cloud_covers(config, [observation], None)[0] < 0.8


@pytest.mark.parametrize("site", [(47.0, 8.3, 450), (37.1, -2.4, 490), (0, 0, 0)])
def test_the_purple_pi_bracket_is_about_a_fifth_cloud_wherever_the_sun_is_thought_to_be(site):
    """The share is model-labelled, and the camera's site is not known."""
    assert 0.1 < real.cloud_covers(real.station(*site), [pi_bracket()], None)[0] < 0.3


@pytest.mark.parametrize("balance", [(0.7, 1, 1.3), (1.4, 1, 0.8)])
@pytest.mark.parametrize(
    ("name", "least", "most"), [("overcast_soil", 0.95, 1), ("kloofendal_28d", 0, 0.2)]
)
def test_a_smooth_sky_needs_no_measurement_to_tell_the_white_balance(name, least, most, balance):
    assert least <= detect(CloudDetector(), *panorama(name, balance), None, 1).cover <= most


def test_a_white_mast_is_learned_and_left_out():
    (dome, sun), detector = panorama("qwantani"), CloudDetector()
    dome.rgb[66:86, 63:66] = 2 * np.median(dome.rgb)
    seen = [detect(detector, dome, sun, True, 5).classes[76, 64] for _ in range(20)]
    assert (seen[0], seen[-1]) == (CloudClass.THICK, CloudClass.UNKNOWN)


@pytest.mark.parametrize("level", [0, np.nan])
def test_a_blank_picture_is_not_judged(level):
    dome, sun = panorama("qwantani")
    assert colours_of(dome._replace(rgb=dome.rgb * level), sun.direction) is None


def test_the_clear_almeria_day_has_under_five_percent_with_and_without_a_lens():
    observations = list(real.almeria(slice(None, None, 30)))
    for lens in (real.ALMERIA.lens.complete(), None):
        assert max(real.cloud_covers(real.ALMERIA, observations, lens)) < 0.05


def test_advection_predicts_the_next_stanford_frame():
    errors = real.next_frame_errors(real.stanford(slice(0, 130)))
    rms = np.sqrt((errors**2).mean())
    assert len(errors) > 100
    assert rms["hybrid"] < 0.95 * rms["unmoved"] < rms["reversed"]
