import io
import json
import pickle
from dataclasses import astuple, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from skyimagerd.config.forecast import ForecastConfig
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.forecast.predictors import PREDICTORS
from skyimagerd.physics.fisheye import unproject
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, Forecast, Irradiance, Reading
from skyimagerd.studies.testbed.days import SITE, VirtualDay
from tests.forecast import real

MORNING = datetime(2016, 6, 21, 8, tzinfo=UTC)


@pytest.fixture(scope="module")
def day():
    return VirtualDay(102, minutes=40)


@pytest.fixture(scope="module")
def steps(day):
    return list(day.steps())


def run(nowcaster, steps, lens):
    return [nowcaster.update(step.observation, step.reading, lens) for step in steps]


@pytest.fixture(scope="module")
def nowcasts(day, steps):
    return run(Nowcaster(day.config), steps, day.config.lens.complete())


def reading_at(minute, index, **more):
    time = MORNING + timedelta(minutes=minute)
    ghi = index * float(sun_at(real.PAYERNE.station, time.timestamp()).clear_ghi)
    return Reading(time, "test", **({"reference_ghi": ghi} | more))


def blind(readings):
    nowcaster = Nowcaster(real.PAYERNE)
    return [nowcaster.update(None, reading, None) for reading in readings], nowcaster


def test_a_forecast_uses_nothing_later_than_its_own_time(day, steps, nowcasts):
    other = list(VirtualDay(105, minutes=5).steps())
    future = [
        new._replace(reading=replace(new.reading, time=old.reading.time))
        for old, new in zip(steps[20:], other, strict=False)
    ]
    changed = run(Nowcaster(day.config), steps[:20] + future, day.config.lens.complete())
    assert changed[:20] == nowcasts[:20]
    assert all(a != b for a, b in zip(changed[20:], nowcasts[20:], strict=False))


def test_an_interpolated_reference_is_never_used():
    def readings(between):
        flags = frozenset({Flag.REFERENCE_INTERPOLATED})
        return [
            reading_at(m, between, flags=flags) if m % 5 else reading_at(m, 1) for m in range(20)
        ]

    assert blind(readings(0.2))[0] == blind(readings(0.9))[0]


def test_a_saved_state_goes_on_exactly(day, steps, nowcasts):
    first, lens = Nowcaster(day.config), day.config.lens.complete()
    run(first, steps[:18], lens)
    assert run(Nowcaster(day.config, first.state()), steps[18:26], lens) == nowcasts[18:26]


def test_an_unusable_state_is_left_out(day, steps, nowcasts):
    used, lens = Nowcaster(day.config), day.config.lens.complete()
    run(used, steps[:3], lens)
    saved, newer = used.state(), io.BytesIO()
    np.savez(newer, **(dict(np.load(io.BytesIO(saved))) | {"version": 99}))
    flipped = saved[:5000] + bytes([saved[5000] ^ 1]) + saved[5001:]
    for state in (b"rubbish", saved[: len(saved) // 2], flipped, newer.getvalue()):
        assert run(Nowcaster(day.config, state), steps[:1], lens) == nowcasts[:1]


@pytest.mark.parametrize(
    "name",
    ["forecast/nowcast-1.state", *(f"storage/format-{each}/nowcast.state" for each in (2, 4))],
)
def test_a_released_state_goes_on_with_all_that_it_learned(name, day, steps, nowcasts):
    """Each was saved after 35 minutes of this day."""
    saved = (Path(__file__).parents[1] / name).read_bytes()
    nowcaster, old = Nowcaster(day.config, saved), np.load(io.BytesIO(saved))
    new = np.load(io.BytesIO(nowcaster.state()))
    for kept in ("rough_lens.circle", "series.ghi.history.index", "series.dni.history.index"):
        assert np.array_equal(new[kept], old[kept])
    _, ours, persistence, _ = old["series.ghi.blend.score"][0]
    skill = 1 - np.sqrt(ours / persistence)
    assert nowcaster.health().data["skill"]["1"] == pytest.approx(skill, abs=0.001)
    assert np.abs(new["series.ghi.blend.moment"]).max() > 0
    after = run(nowcaster, steps[35:36], day.config.lens.complete())[0]
    assert nowcaster.cloud_map().upwind
    assert after.forecasts[10].ghi == pytest.approx(nowcasts[35].forecasts[10].ghi, rel=0.15)


def test_what_version_2_learned_stays_with_its_predictor(day):
    saved = (Path(__file__).parents[1] / "storage/format-2/nowcast.state").read_bytes()
    old, new = (np.load(io.BytesIO(s)) for s in (saved, Nowcaster(day.config, saved).state()))
    old, new = old["series.ghi.blend.moment"], new["series.ghi.blend.moment"]
    for name, place in (("long_mean", 1), ("momentum", 5), ("narrow", 6), ("broad", 7)):
        assert old[:, place].any()
        assert np.array_equal(new[:, PREDICTORS.index(name)], old[:, place])


def test_a_forecast_input_serves_as_well_from_another_process(day, steps, nowcasts):
    nowcaster = Nowcaster(day.config)
    for step, expected in zip(steps[:4], nowcasts, strict=False):
        sent = pickle.dumps(Processor(day.config).examine(step.observation, True).forecast_input)
        assert len(sent) < 200_000
        assert nowcaster.advance(pickle.loads(sent), step.reading) == expected


def test_every_value_lies_in_its_interval(nowcasts):
    for nowcast in nowcasts:
        for f in nowcast.forecasts.values():
            assert 0 <= f.ghi_low <= f.ghi <= f.ghi_high < 1600
            assert 0 <= f.dni_low <= f.dni <= f.dni_high < 1420


def test_the_cloud_map_points_upwind(day, steps):
    weather, lens = day.sky.weather, day.config.lens.complete()
    settings = ForecastConfig(cloud_base_m=weather.base_m)
    nowcaster = Nowcaster(day.config.model_copy(update={"forecast": settings}))
    run(nowcaster, steps[:12], lens)
    cloud_map, wind = nowcaster.cloud_map(), np.array(weather.wind)
    assert cloud_map.classes.shape == nowcaster.cloud_view.clouds.layout.shape
    assert cloud_map.speed_m_s == pytest.approx(np.hypot(*wind), rel=0.2)
    assert cloud_map.from_deg == pytest.approx(np.degrees(np.arctan2(*-wind)) % 360, abs=10)
    ray, sun = unproject(lens, *cloud_map.upwind[5])[0], sun_at(SITE, cloud_map.time.timestamp())
    way = (sun.direction / sun.direction[2] - ray / ray[2])[:2] * weather.base_m
    assert np.linalg.norm(way - 300 * wind) < 0.25 * np.linalg.norm(300 * wind)


def test_without_a_lens_the_sky_is_read_much_the_same(day, steps):
    nowcaster = Nowcaster(day.config)
    run(nowcaster, steps[:12], None)
    [known] = real.cloud_covers(day.config, [steps[11].observation], day.config.lens.complete())
    assert nowcaster.cloud_view.clouds.cover.value == pytest.approx(known, abs=0.08)
    assert nowcaster.cloud_map().upwind
    assert nowcaster.cloud_map().from_deg is None


def test_without_any_irradiance_there_is_cloud_cover_and_no_forecast(day, steps):
    observation = steps[0].observation
    nowcaster = Nowcaster(day.config)
    nowcast = nowcaster.update(observation, Reading(observation.time, "test"), None)
    assert nowcaster.cloud_view.clouds.cover.value > 0
    assert (set(nowcast.forecasts.values()), nowcast.ramp) == ({Forecast()}, None)


def test_at_night_everything_is_null(day, steps):
    reading = replace(steps[0].reading, time=steps[0].reading.time + timedelta(hours=12))
    nowcaster = Nowcaster(day.config)
    nowcast = nowcaster.update(steps[0].observation, reading, None)
    assert (nowcaster.cloud_map(), set(nowcast.forecasts.values())) == (None, {Forecast()})


@pytest.mark.parametrize("cadence_s", [1, 7, 120, 600, 3600])
def test_a_steady_index_is_carried_on_at_any_cadence(cadence_s):
    minutes = np.arange(8) * cadence_s / 60
    forecast = blind(reading_at(m, 0.8) for m in minutes)[0][-1].forecasts[10]
    assert forecast.ghi == pytest.approx(reading_at(minutes[-1] + 10, 0.8).reference_ghi, 1e-6)
    assert forecast.dni is None


@pytest.mark.parametrize("step_min", [-45, -1, 0, 200])
def test_after_a_clock_step_or_a_gap_the_old_past_is_dropped(step_min):
    before = [reading_at(m, 1 - 0.7 * (m % 3 > 0)) for m in range(21)]
    after = blind([*before, reading_at(20 + step_min, 0.9)])[0][-1]
    assert after.forecasts[5].ghi == pytest.approx(reading_at(25 + step_min, 0.9).reference_ghi)


def test_a_reference_that_stops_is_not_forecast_from_for_long():
    readings = [reading_at(0, 1)] + [reading_at(m, 1, reference_ghi=None) for m in range(1, 18)]
    nowcasts, _ = blind(readings)
    early, late, none = (nowcasts[m].forecasts[1] for m in (1, 15, 17))
    assert late.ghi_high - late.ghi_low > 2 * (early.ghi_high - early.ghi_low)
    assert none.ghi is None


def test_a_sparse_reference_corrects_the_cameras_bias():
    def reading(minute):
        exact = reading_at(minute, 0.6)
        camera = Irradiance(exact.reference_ghi + 100)
        return replace(exact, camera=camera, reference_ghi=None if minute % 5 else camera.ghi - 100)

    forecast = blind(map(reading, range(63)))[0][-1].forecasts[1]
    assert forecast.ghi == pytest.approx(reading_at(63, 0.6).reference_ghi, abs=15)


def test_dni_is_forecast_between_sparse_hybrid_readings():
    exact = reading_at(0, 1)
    hybrid = replace(exact, headline=Irradiance(exact.reference_ghi, 800), method="hybrid")
    shaded = reading_at(2, 0, reference_ghi=None, camera=Irradiance(50))
    assert blind([hybrid, shaded])[0][1].forecasts[1].dni < 100


def test_with_no_skill_it_becomes_persistence():
    # Nothing forecasts a random walk better than persistence does.
    walk = 0.7 + np.cumsum(np.random.default_rng(3).normal(0, 0.02, 400))
    assert 0.1 < walk.min() < walk.max() < 1.4
    health = blind(reading_at(m, index) for m, index in enumerate(walk))[1].health()
    assert all(abs(skill) < 0.05 for skill in health.data["skill"].values())
    json.dumps(dict(health.data), allow_nan=False)


def test_a_passing_shadow_announces_a_ramp_up():
    index = [1 - 0.7 * (m % 7 == 0) for m in range(57)]
    nowcasts, _ = blind(reading_at(m, k) for m, k in enumerate(index))
    assert (nowcasts[0].ramp, nowcasts[0].ramp_in_min) == ("none", None)
    assert nowcasts[-1].ramp == "up"
    assert nowcasts[-1].ramp_in_min <= 3


def test_light_above_the_clear_skys_is_not_expected_to_last():
    """Under this broken cloud the mean index is 1, so only the direction of a swing differs."""
    past = [1 + 0.3 * (-1) ** (m // 3) for m in range(30)]
    lifted, dimmed = (
        blind(reading_at(m, k) for m, k in enumerate([*past, last]))[0][-1].forecasts[5].ghi
        for last in (1.3, 0.7)
    )
    clear = reading_at(35, 1).reference_ghi
    assert lifted - clear < 0.8 * (clear - dimmed)


@pytest.mark.parametrize(("date", "least"), [(18, 0.05), (24, -0.02)])
def test_real_irradiance_without_pictures(date, least):
    month = real.payerne()
    scores = real.scores_without_pictures(month[month.index.day == date]).loc["ghi"].loc[5:]
    assert (scores["skill"] > least).all()
    assert scores["coverage"].between(0.7, 0.9).all()


def test_values_are_plain_floats(nowcasts):
    assert {type(value) for value in astuple(nowcasts[-1].forecasts[5])} == {float}


def test_horizons_are_sorted_and_bounded():
    assert ForecastConfig(horizons_min=[10, 1, 10]).horizons_min == (1, 10)
    for horizon in (0, 16, 2.5):
        with pytest.raises(ValidationError):
            ForecastConfig(horizons_min=[horizon])
