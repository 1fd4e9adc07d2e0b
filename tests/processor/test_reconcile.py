"""The reconciler on masts of several sensors, whose true light the test chooses."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.reconcile.least_squares import Source, compare, solve
from skyimagerd.processor.reconcile.moment import Instruments
from skyimagerd.processor.reconcile.reconciler import Reconciler
from skyimagerd.processor.reconcile.sources import CAMERA, ghi_view, sensor_source
from tests.campaign import PAYERNE

START = datetime(2016, 6, 23, 9, tzinfo=UTC)
DNI, DHI = 600.0, 200.0
VIEWS = {"ghi": None, "dni": (1.0, 0.0), "dhi": (0.0, 1.0), "gti": (0.9, 0.95)}


def step(reconciler, seconds, gains, light=(DNI, DHI)):
    """`gains` is by name. A name begins with what it measures, or is the camera's."""
    time = START + timedelta(seconds=seconds)
    sun, random = sun_at(PAYERNE, time.timestamp()), np.random.default_rng(int(seconds))
    sensors, camera = [], None
    for name, gain in gains.items():
        if name == CAMERA:
            values = gain * np.array(light) * (1 + 0.02 * random.standard_normal(2))
            ghi, covariance = ghi_view(sun) @ values, np.diag((0.025 * values) ** 2)
            camera = Source(CAMERA, np.eye(2), values, covariance, ghi, float(sun.clear_ghi))
        else:
            view = VIEWS[name[:3]] or ghi_view(sun)
            value = gain * np.dot(view, light) * (1 + 0.003 * random.standard_normal())
            sensors.append(sensor_source(name, view, value, sun))
    return reconciler.step(Instruments(time, sun, PAYERNE.altitude, sensors, camera))


def after(minutes, gains, reconciler=None, cadence_s=30):
    reconciler = reconciler or Reconciler()
    return [step(reconciler, s, gains) for s in range(0, 60 * minutes + 1, cadence_s)][-1]


def is_true(reconciled, share=0.015):
    _, dni, dhi = reconciled.estimate.values.numbers()
    return (dni, dhi) == pytest.approx((DNI, DHI), abs=share * DNI)


def test_two_values_of_one_thing_give_their_inverse_variance_mean():
    sources = [Source.single("a", (0, 1), 100, 3, 0), Source.single("b", (0, 1), 110, 4, 0)]
    solution = solve(sources)
    assert solution.along((0, 1)) == pytest.approx((103.6, 2.4))
    assert solution.misfit == pytest.approx(4, abs=1e-3)
    assert compare(sources[1], sources[:1]) == pytest.approx((100, 10, 5), abs=1e-3)


def test_sensors_that_see_different_things_cannot_check_each_other():
    beam, sky = Source.single("a", (1, 0), 600, 3, 0), Source.single("b", (0, 1), 200, 3, 0)
    assert compare(beam, [sky]) is None


@pytest.mark.parametrize("names", [("dni", "dhi"), ("ghi", "dhi"), ("ghi", "dni"), ("gti", "dni")])
def test_any_two_kinds_of_sensor_measure_the_light(names):
    reconciled = after(0, dict.fromkeys(names, 1.0))
    assert is_true(reconciled) and not reconciled.estimate.is_separated


def test_a_pyrheliometer_alone_gives_no_ghi():
    assert after(0, {"dni": 1.0}).estimate is None


@given(
    st.floats(0, 1000),
    st.floats(5, 500),
    st.dictionaries(st.sampled_from([*VIEWS, "ghi2", CAMERA]), st.floats(0, 2), min_size=1),
)
def test_whatever_is_read_the_three_close_and_have_bounds(dni, dhi, gains):
    reconciler = Reconciler()
    gains = gains | ({CAMERA: gains[CAMERA] + 0.1} if CAMERA in gains else {})
    for seconds in range(0, 150, 30):
        if found := step(reconciler, seconds, gains, (dni + 1, dhi)).estimate:
            ghi, beam, sky = found.values.numbers()
            sine = ghi_view(sun_at(PAYERNE, START.timestamp() + seconds))[0]
            assert ghi == pytest.approx(sky + beam * sine, abs=1e-6)
            assert min(beam, sky) >= 0 and all(0 < each < np.inf for each in found.bounds.numbers())


@pytest.mark.parametrize(
    ("faults", "others"),
    [
        ({"ghi1": 1.2}, ["ghi2", "ghi3"]),
        ({"ghi1": 0.8, "ghi2": 0.8}, ["ghi3", "ghi4", CAMERA]),
        ({"dni": 0.02}, ["ghi", "dhi", CAMERA]),
        ({CAMERA: 0.8}, ["ghi", "gti", "dhi"]),
    ],
    ids=["one reads high", "dew on two of four", "a stalled tracker", "the camera"],
)
def test_further_instruments_lay_the_blame(faults, others):
    reconciler, sound = Reconciler(), dict.fromkeys(others, 1.0)
    reconciled = after(3, faults | sound, reconciler)
    assert (reconciled.blamed, reconciled.is_vouched) == (set(faults), True)
    true = after(0, dict.fromkeys([*faults, *others], 1.0)).estimate
    assert reconciled.estimate.is_separated == true.is_separated
    assert true.is_separated or is_true(reconciled)
    for seconds in range(210, 360, 30):
        reconciled = step(reconciler, seconds, dict.fromkeys(faults, 1.0) | sound)
    assert not reconciled.doubted


def test_two_alone_are_both_in_doubt():
    reconciled = after(3, {"ghi1": 0.8, "ghi2": 1.0})
    assert (reconciled.doubted, reconciled.blamed) == ({"ghi1", "ghi2"}, set())


@pytest.mark.parametrize(("gain", "blamed"), [(0.8, {"ghi"}), (1.2, set())])
def test_a_fall_in_calm_light_is_evidence_but_a_rise_may_be_a_cleaning(gain, blamed):
    reconciler = Reconciler()
    after(2, {"ghi": 1.0, CAMERA: 1.0}, reconciler)
    for seconds in range(150, 300, 30):
        reconciled = step(reconciler, seconds, {"ghi": gain, CAMERA: 1.0})
    assert reconciled.blamed == blamed and reconciled.is_vouched == bool(blamed)


def test_a_camera_that_sees_a_cloud_come_is_not_blamed_for_falling():
    """The sensor goes on reading the sunshine."""
    reconciler = Reconciler()
    after(2, {"ghi": 1.0, CAMERA: 1.0}, reconciler)
    for seconds in range(150, 300, 30):
        reconciled = step(reconciler, seconds, {"ghi": 3.1, CAMERA: 1.0}, (20.0, DHI))
    assert not reconciled.blamed and not reconciled.is_vouched


@pytest.mark.parametrize("cadence_s", [120, 3600])
@pytest.mark.parametrize("dirty", ["ghi", CAMERA])
def test_slow_dirt_is_followed_alike_at_any_cadence_and_a_cleaning_is_seen(dirty, cadence_s):
    reconciler, clean = Reconciler(), {"ghi": 1.0, CAMERA: 1.0}
    for day in range(12):
        gains = clean | {dirty: 1 - 0.005 * day * (day < 11)}
        for seconds in range(0, 6 * 3600, cadence_s):
            reconciled = step(reconciler, 86_400 * day + seconds, gains)
        ratios = {name: reconciler.soiling_ratio(name) for name in clean}
        assert ratios == pytest.approx(gains, abs=0.02)
        assert is_true(reconciled, 0.06) and not reconciled.doubted
    assert ratios == pytest.approx(clean, abs=0.005)


def test_each_of_several_sensors_gets_its_own_ratio():
    reconciler, gains = Reconciler(), {"ghi1": 1.0, "ghi2": 0.96, "ghi3": 0.98, CAMERA: 1.0}
    after(300, gains, reconciler, cadence_s=600)
    ratios = {name: reconciler.soiling_ratio(name) for name in gains}
    assert ratios == pytest.approx(gains, abs=0.01)
