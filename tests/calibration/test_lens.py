from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest

from skyimagerd.calibration.lens.fit import fit_lens
from skyimagerd.config.optics import LensConfig
from skyimagerd.config.site import StationConfig
from skyimagerd.physics.fisheye import skyline
from skyimagerd.physics.sun import solar_day
from skyimagerd.records import Lens, SunSpot
from skyimagerd.simulation.optics import SimulatedOptics
from tests.calibration.lens_cases import (
    ALMERIA,
    STANFORD,
    drawn_track,
    held_out_misses_px,
    misses_px,
    real_observations,
    sky_error_px,
    stamped_later,
    veiled_day,
)
from tests.campaign import PAYERNE, Campaign

NO_GUESS = LensConfig()
OPTICS = SimulatedOptics(
    centre=(0.51, 0.49), radius=0.39, north_deg=75, tilt_deg=1, tilt_azimuth_deg=200
)
WALL = ((0, 0), (80, 0), (83, 15), (120, 15), (123, 0))


def site_at(latitude, longitude):
    return StationConfig(id="site", latitude=latitude, longitude=longitude)


def day_number(date, site):
    noon = datetime.fromisoformat(date).replace(hour=12, tzinfo=UTC).timestamp()
    return int(solar_day(noon - site.longitude * 240, site.longitude))


@cache
def summer_day():
    return drawn_track(PAYERNE, OPTICS, "2021-06-10")


@cache
def photographed(camera, width, weather, skyline=()):
    campaign = Campaign(camera, (1,), 900, width, (weather,), skyline=skyline)
    return campaign.station.fisheye, [s.observation for s in campaign.samples(detail_every=2)]


@pytest.mark.parametrize(
    ("site", "day", "changes"),
    [
        (PAYERNE, "2021-03-20", {"mirrored": True}),
        (PAYERNE, "2021-06-10", {"tilt_deg": 12, "tilt_azimuth_deg": 10}),
        (site_at(-33.9, 151.2), "2021-01-05", {"projection": "equidistant", "distortion": 0.05}),
        (site_at(1.3, 103.8), "2021-05-10", {"field_deg": 165}),
        (site_at(69.6, 18.9), "2021-06-10", {"radius": 0.48, "north_deg": 359.9}),
        (site_at(21.3, -157.9), "2021-07-01", {"radius": 0.7}),
    ],
    ids=["mirrored", "leaning", "southern", "narrow field", "midnight sun", "no circle"],
)
def test_a_day_of_broken_cloud_gives_the_whole_sky_within_a_pixel(site, day, changes):
    true, observations = drawn_track(site, replace(OPTICS, **changes), day)
    fit = fit_lens(observations, site, NO_GUESS)
    assert sky_error_px(fit.lens, true) < 1
    assert fit.rmse_px == pytest.approx(0.3, abs=0.1)
    assert fit.missing == ()


@pytest.mark.parametrize("camera", ["ccd-tilted", "ccd-mirrored", "jpeg-fixed"])
def test_rendered_pictures_give_the_lens_within_a_pixel(camera):
    true, observations = photographed(camera, 400, "broken")
    fit = fit_lens(observations, PAYERNE, NO_GUESS)
    assert sky_error_px(fit.lens, true) < 1
    assert fit.notes == ()
    assert max((height for _, height in fit.horizon), default=0) < 5


def test_the_coarse_sky_serves_where_no_detail_was_kept():
    true, observations = summer_day()
    fit = fit_lens([replace(each, detail=None) for each in observations], PAYERNE, NO_GUESS)
    assert sky_error_px(fit.lens, true) < 1


@pytest.mark.parametrize("start", [7, 11.25])
def test_ninety_minutes_map_the_whole_sky_within_a_degree(start):
    true, observations = drawn_track(PAYERNE, OPTICS, "2021-09-01", (start, start + 1.5), step_s=60)
    lens = fit_lens(observations, PAYERNE, NO_GUESS).lens
    assert sky_error_px(lens, true) < true.radius_px / 90


def test_a_poor_guess_is_refined():
    true, observations = summer_day()
    guess = LensConfig(projection="equidistant", centre=(230, 210), radius_px=205, north_deg=0)
    assert sky_error_px(fit_lens(observations, PAYERNE, guess).lens, true) < 1


def test_an_overcast_day_gives_the_circle_and_admits_that_north_is_unknown():
    true, observations = photographed("jpeg-fixed", 640, "overcast")
    fit = fit_lens(observations, PAYERNE, NO_GUESS)
    assert not fit.oriented
    assert "north is unknown" in fit.missing[0]
    assert fit.lens.centre == pytest.approx(true.centre, abs=1.5)
    assert fit.lens.radius_px == pytest.approx(true.radius_px, rel=0.02)
    assert fit_lens(observations, PAYERNE, LensConfig(north_deg=184)).oriented


def test_burned_in_text_is_not_taken_for_the_sun():
    _, observations = photographed("jpeg-fixed", 640, "overcast")
    # The caption's last letters lie on the sky, where they can pass for a small sun.
    assert np.mean([each.spot.y < 32 for each in observations]) < 0.05


def test_without_the_sun_the_previous_lens_stays():
    previous = Lens(centre=(1, 2), radius_px=100)
    _, clouds = drawn_track(PAYERNE, OPTICS, "2021-06-10", cloud=1)
    lamp = [replace(each, spot=SunSpot(200, 150, 30, 0.9)) for each in clouds]
    for observations in ([], clouds[:1], clouds, lamp):
        fit = fit_lens(observations, PAYERNE, NO_GUESS, previous)
        assert (fit.lens, fit.count) == (previous, 0)
        assert "not yet been seen" in fit.missing[0]


def test_black_pictures_give_no_lens():
    _, clouds = drawn_track(PAYERNE, OPTICS, "2021-06-10", cloud=1)
    black = replace(clouds[0].sky, rgb=np.zeros_like(clouds[0].sky.rgb))
    fit = fit_lens([replace(each, sky=black, detail=None) for each in clouds], PAYERNE, NO_GUESS)
    assert fit.lens is None
    assert "no image circle" in fit.missing[0]


@pytest.mark.parametrize(("hours", "zone"), [(1, "+01:00"), (-8, "-08:00"), (5.5, "+05:30")])
def test_a_wrong_time_zone_is_named_and_not_absorbed_as_tilt(hours, zone):
    fit = fit_lens(stamped_later(summer_day()[1], hours), PAYERNE, NO_GUESS)
    assert (fit.lens, fit.clock_error_s) == (None, hours * 3600)
    assert f'files.timezone: "{zone}"' in fit.missing[0]


def test_a_clock_that_is_half_an_hour_out_gets_a_note():
    level = replace(OPTICS, tilt_deg=0)
    observations = stamped_later(drawn_track(PAYERNE, level, "2021-06-10")[1], -0.5)
    assert "about 30 min behind" in fit_lens(observations, PAYERNE, NO_GUESS).notes[0]


def test_a_declared_lean_to_the_west_is_no_wrong_clock():
    true, observations = drawn_track(
        PAYERNE, replace(OPTICS, tilt_deg=10, tilt_azimuth_deg=270), "2021-06-10"
    )
    assert fit_lens(observations, PAYERNE, NO_GUESS).clock_error_s == 3600
    fit = fit_lens(observations, PAYERNE, LensConfig(tilt_deg=9, tilt_azimuth_deg=265))
    assert sky_error_px(fit.lens, true) < 1
    assert fit.notes == ()


def test_days_after_a_clock_change_or_a_knock_are_left_out_and_named():
    true, before = drawn_track(PAYERNE, OPTICS, "2021-03-25", days=3)
    _, after = drawn_track(PAYERNE, OPTICS, "2021-03-28")
    _, knocked = drawn_track(PAYERNE, replace(OPTICS, north_deg=85), "2021-03-28")
    for last_day, cause in ((stamped_later(after, 1), "daylight saving"), (knocked, "moved")):
        fit = fit_lens(before + last_day, PAYERNE, NO_GUESS)
        assert sky_error_px(fit.lens, true) < 1
        assert "2021-03-28" in fit.notes[0]
        assert cause in fit.notes[0]
        assert fit.astray == {day_number("2021-03-28", PAYERNE)}


def test_a_sunless_day_between_two_on_a_wrong_clock_is_left_out_with_them():
    _, right = drawn_track(PAYERNE, OPTICS, "2021-03-23", days=4, step_s=900)
    wrong = [
        drawn_track(PAYERNE, OPTICS, day, step_s=900)[1] for day in ("2021-03-28", "2021-03-30")
    ]
    fit = fit_lens(right + stamped_later(wrong[0] + wrong[1], 1), PAYERNE, NO_GUESS)
    assert fit.astray == {day_number(f"2021-03-{day}", PAYERNE) for day in (28, 29, 30)}
    assert "about 60 min ahead" in fit.notes[0]
    assert fit_lens(right, PAYERNE, NO_GUESS).astray == set()


def test_real_days_whose_pictures_missed_daylight_saving_are_found():
    # On 15 March the pictures' clouds lead the reference by an hour as well.
    observations = real_observations("stanford-days", STANFORD, "UTC", every=5)
    fit = fit_lens(observations, STANFORD, NO_GUESS)
    assert fit.astray == {day_number(day, STANFORD) for day in ("2017-03-14", "2017-03-15")}
    assert "min behind" in fit.notes[-1]


def test_a_veiled_sun_outweighs_a_few_clipped_clouds():
    true, observations = veiled_day(PAYERNE, OPTICS, "2021-06-10")
    assert sum(each.spot.area_px > 0 for each in observations) == 10
    fit = fit_lens(observations, PAYERNE, NO_GUESS)
    assert fit.count > 0.7 * len(observations)
    assert sky_error_px(fit.lens, true) < 1.5


def test_real_ragged_suns_alone_give_the_track():
    day = real_observations("stanford-days/cloudy/2017-09-22", STANFORD, "UTC")
    ragged = [each for each in day if each.spot.roundness < 0.55]
    discs = [each for each in day if each.spot.roundness > 0.75]
    fit = fit_lens(ragged, STANFORD, NO_GUESS)
    assert fit.count > 0.6 * len(ragged)
    # A pixel is about a degree, and the discs are 15 wide.
    assert np.median(misses_px(fit.lens, STANFORD, discs)) < 3


def test_an_unclipped_sun_serves_in_raw_frames_where_bright_cloud_does_not():
    true, observations = summer_day()
    for is_sun in (True, False):
        raw = [
            replace(each, kind="raw", spot=replace(each.spot, area_px=0, unclipped_sun=is_sun))
            for each in observations
        ]
        fit = fit_lens(raw, PAYERNE, NO_GUESS)
        assert (fit.oriented and sky_error_px(fit.lens, true) < 1) == is_sun


def test_a_long_period_is_thinned():
    true, observations = drawn_track(PAYERNE, OPTICS, "2021-04-01", days=30, step_s=240)
    fit = fit_lens(observations, PAYERNE, NO_GUESS)
    assert sky_error_px(fit.lens, true) < 0.3
    assert fit.count < len(observations) / 3


def test_a_wall_is_proposed_as_horizon():
    _, observations = photographed("ccd-mirrored", 400, "broken", WALL)
    horizon = fit_lens(observations, PAYERNE, NO_GUESS).horizon
    assert skyline(horizon, [90, 100, 110]) == pytest.approx(15, abs=1.5)
    assert skyline(horizon, np.arange(135, 430)).max() < 3


def test_the_real_almeria_track_is_met_within_two_pixels_in_unseen_hours():
    observations = real_observations("almeria/images", ALMERIA, "+01:00", every=6)
    misses = held_out_misses_px(
        lambda seen: fit_lens(seen, ALMERIA, NO_GUESS).lens, ALMERIA, observations, blocks=3
    )
    assert np.sqrt((misses**2).mean()) < 2
    assert fit_lens(stamped_later(observations, 1), ALMERIA, NO_GUESS).clock_error_s == 3600


def test_real_frames_of_64_pixels_agree_with_their_published_lens():
    observations = real_observations("stanford/frames", STANFORD, "UTC")
    lens = fit_lens(observations[:200], STANFORD, NO_GUESS).lens
    assert (*lens.centre, lens.radius_px) == pytest.approx((30, 29, 29), abs=1.2)
    assert lens.north_deg == pytest.approx(14, abs=2)
    assert np.median(misses_px(lens, STANFORD, observations[200:270])) < 1
