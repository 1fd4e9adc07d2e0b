import math

import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.config.site import StationConfig
from skyimagerd.physics import metrics
from skyimagerd.physics.sun import sun_at
from tests.needs import shared_data

NAN = math.nan


def test_errors_of_a_worked_example_leave_out_incomplete_pairs():
    # Errors +30 and -40 on a mean of 250: RMSE √1250, MBE -5.
    found = metrics.errors(np.array([130, 360, NAN, 9]), np.array([100, 400, 900, NAN]))
    assert found == pytest.approx((2, 35.3553, -5, 14.1421, -2), abs=1e-4)


def test_there_is_no_percentage_of_nothing():
    found = metrics.errors(np.array([3.0, 3.0]), np.array([0.5, -0.5]))
    assert found.mbe == 3
    assert math.isnan(found.rmse_percent)
    assert metrics.errors(np.array([NAN]), np.array([1.0])).pairs == 0


@given(st.lists(st.tuples(st.floats(0, 1500), st.floats(0, 1500)), min_size=1, max_size=30))
def test_squared_rmse_is_squared_bias_plus_variance(pairs):
    estimate, reference = np.array(pairs).T
    found = metrics.errors(estimate, reference)
    assert found.rmse**2 == pytest.approx(found.mbe**2 + np.var(estimate - reference), abs=1e-6)


@pytest.mark.parametrize(
    ("cadence", "missing", "kept"),
    [(30, 44, 1), (30, 45, 0), (60, 22, 1), (60, 23, 0), (360, 3, 1), (360, 4, 0), (3600, 0, 1)],
)
def test_an_hour_is_omitted_from_45_missing_of_120(cadence, missing, kept):
    times = np.arange(7200.0, 10800, cadence)
    estimate = np.where(np.arange(times.size) < missing, NAN, 110)
    reference = np.where(np.arange(times.size) < missing, 999, 100.0)
    means = metrics.hourly_means(times, estimate, reference, cadence)
    assert [list(mean) for mean in means] == [[110] * kept, [100] * kept]


def test_each_day_has_its_own_cadence_whatever_its_gaps():
    day = 86_400
    times = np.r_[0:600:30, 40_000:40_600:30, day : day + 4320 : 360, 2 * day, 2 * day + 9000]
    assert list(metrics.usual_cadence(times)) == [30] * 40 + [360] * 12 + [30] * 2


def test_coverage_counts_only_stated_uncertainties():
    estimate, reference = np.array([110, 80, 95, 500.0]), np.full(4, 100.0)
    assert metrics.coverage(estimate, reference, np.array([10, 10, 10, NAN])) == 2 / 3


def test_sky_conditions_from_ghi_alone_agree_with_a_real_pyrheliometer():
    month = pvlib.iotools.read_bsrn(shared_data("stations/bsrn-pay0616.dat.gz"))[0]
    times = np.array([time.timestamp() for time in month.index])
    sun = sun_at(StationConfig(id="pay", latitude=46.815, longitude=6.944, altitude=491), times)
    ghi, dni = month["ghi"].to_numpy(float), month["dni"].to_numpy(float)
    sky = metrics.sky_conditions(times, ghi, np.full(times.size, NAN), sun.clear_ghi)
    day = (sun.elevation > 10) & np.isfinite(dni)
    clear, overcast = dni[day & (sky == "clear")], dni[day & (sky == "overcast")]
    assert min(clear.size, overcast.size) > 3000
    assert np.mean(clear > 300) > 0.95
    assert np.mean(overcast < 20) > 0.95
