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


def step(reconciler, seconds, gains, light=(DNI, DHI), offset=0.0):
    """`gains` is by name. A name begins with what it measures, or is the camera's.

    Each sensor reads `offset` too much, in W/m².
    """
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
            sensors.append(sensor_source(name, view, value + offset, sun))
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


def in_turn(reconciler, *stages, start=0):
    """The last result of each stage of three minutes. A stage is the sensor's and camera's gain."""
    found = []
    for number, (of_sensor, of_camera) in enumerate(stages):
        gains = {"ghi": of_sensor, CAMERA: of_camera}
        gains = {name: gain for name, gain in gains.items() if gain}
        times = range(start + 180 * number, start + 180 * (number + 1), 30)
        found.append([step(reconciler, seconds, gains) for seconds in times][-1])
    return found


@pytest.mark.parametrize("second", [0.6, 0.8, 1.25])
def test_the_instrument_that_answers_for_a_blamed_one_is_still_watched(second):
    _, first, both = in_turn(Reconciler(), (1, 1), (1, 0.8), (second, 0.8))
    assert (first.blamed, first.is_vouched, both.is_vouched) == ({CAMERA}, True, False)


def test_blame_stands_for_as_long_as_the_other_instrument_is_dead():
    in_turn(reconciler := Reconciler(), (1, 1), (0.8, 1))
    (later,) = in_turn(reconciler, (0.8, None), start=20 * 86_400)
    assert (later.blamed, later.is_vouched) == ({"ghi"}, False)
    assert in_turn(reconciler, (1, 1), start=21 * 86_400)[0].is_vouched


def test_one_gross_reading_casts_doubt_for_an_hour_at_most():
    after(2, {"ghi": 1.0, CAMERA: 1.0}, reconciler := Reconciler())
    step(reconciler, 150, {"ghi": 0.7, CAMERA: 1.0})
    assert [step(reconciler, s, {"ghi": 0.7}).is_vouched for s in (180, 3900)] == [False, True]


def test_a_partial_recovery_is_followed():
    in_turn(reconciler := Reconciler(), (1, 1), (0.85, 1), *[(0.93, 1)] * 20)
    assert reconciler.soiling_ratio("ghi") == pytest.approx(0.93, abs=0.02)


def test_a_correction_that_may_be_wrong_is_in_the_bound_and_is_not_vouched_for_unchecked():
    """It is the camera that has gained 5 %."""
    reconciler = Reconciler()
    for seconds in (86_400 * day + s for day in range(5) for s in range(0, 6 * 3600, 1800)):
        reconciled = step(reconciler, seconds, {"ghi": 1.0, CAMERA: 1.05})
    true = DHI + DNI * ghi_view(sun_at(PAYERNE, START.timestamp() + seconds))[0]
    assert (
        0.03 * true < reconciled.estimate.values.ghi - true < 1.1 * reconciled.estimate.bounds.ghi
    )
    assert reconciled.is_vouched and not step(reconciler, 9 * 86_400, {"ghi": 1.0}).is_vouched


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


def beside_a_jpeg_camera(reconciler, seconds, reads, dhi, guessed, sun_is="bright"):
    """The camera has the sky alone, unless the sun is hidden. All are shares of the clear sky."""
    time = START + timedelta(seconds=seconds)
    sun = sun_at(PAYERNE, time.timestamp())
    view, clear = ghi_view(sun), float(sun.clear_ghi)
    sky = dhi * clear
    camera = Source.single(CAMERA, (0.0, 1.0), sky, 0.03 * sky, float(sun.clear_dhi))
    if sun_is == "hidden":
        errors = np.diag([1.5, 0.03 * sky]) ** 2
        camera = Source(CAMERA, np.eye(2), np.array([0.0, sky]), errors, sky, clear)
    sensors = [sensor_source("ghi", view, reads * clear, sun)]
    guess = Source.single(CAMERA, view, guessed * clear, 0.15 * clear, clear)
    cloudless = 1.0 if sun_is == "evenly veiled" else None
    moment = Instruments(time, sun, PAYERNE.altitude, sensors, camera, guess, cloudless, 1.0)
    return reconciler.step(moment)


@pytest.mark.parametrize(("minutes", "blamed"), [(14, set()), (25, {"ghi"})])
def test_a_guess_blames_a_sensor_only_after_a_lone_cloud_would_have_passed(minutes, blamed):
    """At Stanford, a small bright cloud hid the sun for 14 minutes and looked like sunshine."""
    reconciler = Reconciler()
    for seconds in range(-600, 60 * minutes, 60):
        time = START + timedelta(seconds=seconds)
        sun = sun_at(PAYERNE, time.timestamp())
        view, clear = ghi_view(sun), float(sun.clear_ghi)
        sensor = sensor_source("ghi", view, clear * (1 if seconds < 0 else 0.4), sun)
        guess = Source.single(CAMERA, view, clear, 0.1 * clear, clear)
        reconciled = reconciler.step(
            Instruments(time, sun, PAYERNE.altitude, [sensor], None, guess)
        )
    assert (reconciled.blamed, reconciled.is_vouched) == (blamed, bool(blamed))


def test_an_even_veil_is_no_clear_sky_by_which_to_blame_the_camera():
    """The sensor reads twice too much, which happens to be what a clear sky would give."""
    reconciler = Reconciler()
    for minute, sun_is in enumerate(["hidden"] * 2 + ["evenly veiled"] * 3 + ["hidden"] * 3):
        reconciled = beside_a_jpeg_camera(reconciler, 60 * minute, 1.0, 0.5, 0.5, sun_is)
        assert not reconciled.blamed and not reconciled.is_vouched


def test_an_offset_that_cloud_showed_is_not_cleared_by_a_guess_too_vague_to_show_it():
    """The sensor lacks 0.15 of the clear sky's GHI, which is most of the light under the cloud."""
    reconciler = Reconciler()
    for minute in range(4):
        beside_a_jpeg_camera(reconciler, 60 * minute, 0.05, 0.2, 0.2, "hidden")
    for minute in range(4, 20):
        assert not beside_a_jpeg_camera(reconciler, 60 * minute, 0.85, 0.2, 1.0).is_vouched
    mended = [beside_a_jpeg_camera(reconciler, 60 * m, 1.0, 0.2, 1.0) for m in range(20, 30)]
    assert mended[-1].is_vouched


@pytest.mark.parametrize(("reads", "is_possible"), [(0.2, False), (1.15, True), (1.45, False)])
def test_a_camera_that_has_the_sky_alone_notices_an_impossible_beam(reads, is_possible):
    """The guess is too vague to notice. The true beam is about 0.85 of the clear sky's GHI."""
    reconciled = beside_a_jpeg_camera(Reconciler(), 0, reads, 0.3, min(reads, 1.15))
    assert reconciled.is_vouched == is_possible


def dark_days(reconciler, days, gains_on, offset):
    """Days whose light rises from 25 to 95 W/m², after one on which it reached 450."""
    for day in range(days):
        for hour, light in enumerate(np.linspace(25, 95 if day else 450, 12)):
            seconds = 86_400 * day + 1800 * hour
            step(reconciler, seconds, gains_on(day), (1.0, light), offset)
    return {name: reconciler.soiling_ratio(name) for name in ("ghi", CAMERA)}


@pytest.mark.parametrize("dirty", ["ghi", CAMERA])
def test_dirt_is_followed_through_dark_days(dirty):
    def gains_on(day):
        return {"ghi": 1.0, CAMERA: 1.0} | {dirty: 1 - 0.004 * day}

    assert dark_days(Reconciler(), 15, gains_on, -2.0) == pytest.approx(gains_on(14), abs=0.02)


@pytest.mark.parametrize("offset", [-5.0, 4.0])
def test_a_zero_offset_does_not_pass_for_dirt(offset):
    """The camera was calibrated against the sensor, so that they agree at 500 W/m²."""
    reconciler, clean = Reconciler(), {"ghi": 1.0, CAMERA: 1 + offset / 500}
    for day in range(10):
        for hour, light in enumerate(np.geomspace(40, 200 if day % 5 else 700, 12)):
            step(reconciler, 86_400 * day + 1800 * hour, clean, (1.0, light), offset)
    assert min(map(reconciler.soiling_ratio, clean)) > 0.99


@pytest.mark.parametrize("light", [(900.0, 200.0), (20.0, 200.0)], ids=["clearing", "clouding"])
def test_at_a_clouds_edge_the_bound_just_covers_a_sensor_that_lags(light):
    sine = ghi_view(sun_at(PAYERNE, START.timestamp() + 150))[0]
    before, now = DHI + DNI * sine, light[1] + light[0] * sine
    lagging = before + 0.4 * (now - before)
    after(2, {"ghi": 1.0, CAMERA: 1.0}, reconciler := Reconciler())
    found = step(reconciler, 150, {"ghi": lagging / now, CAMERA: 1.0}, light).estimate
    assert found.values.ghi == pytest.approx(now, rel=0.05)
    assert 1 <= found.bounds.ghi / abs(found.values.ghi - lagging) < 1.1


def test_each_of_several_sensors_gets_its_own_ratio_and_the_middle_one_counts_as_clean():
    reconciler = Reconciler()
    gains = {"ghi1": 1.0, "ghi2": 0.96, "ghi3": 0.975, "ghi4": 1.0, "ghi5": 1.025}
    reconciled = after(300, gains, reconciler, cadence_s=600)
    ratios = {name: reconciler.soiling_ratio(name) for name in gains}
    assert ratios == pytest.approx(gains | {"ghi5": 1.0}, abs=0.01)
    true = after(300, {"ghi": 1.0}, cadence_s=18_000).estimate.values.ghi
    assert reconciled.estimate.values.ghi == pytest.approx(true, rel=0.01)
