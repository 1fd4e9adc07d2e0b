"""The lens and the sun."""

from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.physics import fisheye
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Lens

ANGLES = st.floats(0, 359.9)
LENSES = st.builds(
    Lens,
    projection=st.sampled_from(["equisolid", "equidistant"]),
    centre=st.just((510.0, 490.0)),
    radius_px=st.floats(300, 450),
    north_deg=ANGLES,
    tilt_deg=st.floats(0, 8),
    tilt_azimuth_deg=ANGLES,
    distortion=st.floats(-0.12, 0.12),
    mirrored=st.booleans(),
)


@pytest.mark.parametrize(
    ("projection", "radius"), [("equidistant", 400), ("equisolid", 600 * np.sqrt(2) / 2)]
)
def test_looking_up_puts_east_on_the_left(projection, radius):
    lens = Lens(projection=projection, centre=(1000, 900), radius_px=600)
    assert fisheye.project(lens, fisheye.direction(30, 90)) == pytest.approx((1000 - radius, 900))
    assert fisheye.project(lens, fisheye.direction(30, 0)) == pytest.approx((1000, 900 - radius))


@given(LENSES)
def test_the_axis_lands_on_the_centre(lens):
    axis = fisheye.direction(90 - lens.tilt_deg, lens.tilt_azimuth_deg)
    assert fisheye.project(lens, axis) == pytest.approx(lens.centre, abs=1e-4)


@given(LENSES, st.floats(0, 89), ANGLES)
def test_unproject_undoes_project(lens, elevation, azimuth):
    direction = fisheye.direction(elevation, azimuth)
    seen, _ = fisheye.unproject(lens, *fisheye.project(lens, direction))
    np.testing.assert_allclose(seen, direction, atol=1e-6)


@given(LENSES)
def test_pixels_above_the_horizon_cover_a_hemisphere(lens):
    x, y = np.meshgrid(np.arange(-100, 1120, 6.0), np.arange(-120, 1100, 6.0))
    direction, solid_angle = fisheye.unproject(lens, x, y)
    assert 36 * solid_angle[direction[..., 2] > 0].sum() == pytest.approx(2 * np.pi, rel=0.005)


def test_skyline_wraps_round_north():
    assert fisheye.skyline(((10, 4), (350, 8)), 0) == pytest.approx(6)


def test_sun_matches_the_worked_example_of_the_spa_report():
    site = SimpleNamespace(latitude=39.742476, longitude=-105.1786, altitude=1830.14)
    sun = sun_at(site, datetime.fromisoformat("2003-10-17T12:30:30-07:00").timestamp())
    assert (90 - sun.elevation, sun.azimuth) == pytest.approx((50.11162, 194.34024), abs=0.001)


@pytest.mark.parametrize("latitude", [-78, -23.4, 0, 47, 89])
def test_interpolated_sun_stays_within_a_thousandth_of_a_degree(latitude):
    times = np.random.default_rng(1).uniform(0, 86_400, 300) + np.repeat([1.4666e9, 1.483e9], 150)
    sun = sun_at(SimpleNamespace(latitude=latitude, longitude=179.0, altitude=0.0), times)
    exact = pvlib.solarposition.get_solarposition(
        pd.to_datetime(times, unit="s", utc=True), latitude, 179.0, 0.0
    )
    expected = fisheye.direction(exact["apparent_elevation"].values, exact["azimuth"].values)
    up = sun.elevation > 1
    assert up.any()
    assert np.degrees(np.linalg.norm(sun.direction - expected, axis=1))[up].max() < 0.001
