"""The nowcast and a logger: old rows, rows between captures, and what screening says of them."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from skyimagerd.forecast.inputs import ForecastInput, suns_from
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.forecast.scoring import score_forecasts
from skyimagerd.formats.stations import ReferenceSeries
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Flag, Irradiance, Reading, Reference
from tests.forecast import real
from tests.needs import shared_data

MORNING = datetime(2016, 6, 21, 8, tzinfo=UTC)


def clear(minute):
    return sun_at(real.PAYERNE.station, MORNING.timestamp() + 60 * minute)


def logged(index, **columns):
    minutes = np.arange(len(index))
    times = pd.date_range(MORNING, periods=len(index), freq="min")
    return pd.DataFrame({"ghi": index * clear(minutes).clear_ghi} | columns, times)


def advance(nowcaster, minute, log, camera=None, **changes):
    """The forecasts, from a camera that gives the index `camera`."""
    time = MORNING + timedelta(minutes=minute)
    known = log.known_at(time) or Reference(None)
    own = Irradiance(camera and camera * clear(minute).clear_ghi)
    reading = replace(Reading(time, "test", own, reference_ghi=known.ghi, camera=own), **changes)
    seen = ForecastInput(suns_from(time.timestamp(), real.PAYERNE.station))
    return nowcaster.advance(seen, reading, known.offset_s, log).forecasts


def index_ahead(forecasts, minute):
    return forecasts[1].ghi / clear(minute + 1).clear_ghi


def after_an_hour_of_broken_cloud(camera_error):
    """The logger's last row, at minute 60, has an index of 0.7."""
    random = np.random.default_rng(1)
    index = np.append(random.uniform(0.4, 1, 60), 0.7)
    nowcaster, log = Nowcaster(real.PAYERNE), ReferenceSeries(logged(index))
    for minute, value in enumerate(index):
        advance(nowcaster, minute, log, max(value + camera_error * random.standard_normal(), 0.01))
    return nowcaster, log


def test_no_age_of_the_reference_is_a_cliff():
    nowcaster, log = after_an_hour_of_broken_cloud(0.15)
    minutes = 60 + np.arange(10, 1200, 10) / 60
    ahead = [index_ahead(advance(nowcaster, m, log, camera=0.9), m) for m in minutes]
    assert ahead[0] < 0.8 < ahead[-1]
    assert np.abs(np.diff(ahead)).max() < 0.05


@pytest.mark.parametrize(("camera_error", "believed"), [(0.02, 1.0), (0.5, 0.7)])
def test_the_camera_counts_by_its_measured_error(camera_error, believed):
    """A good camera counts as a fresh measurement would, and a poor one leaves the old standing."""
    nowcaster, log = after_an_hour_of_broken_cloud(camera_error)
    twin = Nowcaster(real.PAYERNE, nowcaster.state())
    time, ghi = MORNING + timedelta(minutes=60.8), believed * clear(60.8).clear_ghi
    measured = twin.update(None, Reading(time, "test", reference_ghi=ghi), None).forecasts
    guessed = advance(nowcaster, 60.8, log, camera=1.0)
    assert index_ahead(guessed, 60.8) == pytest.approx(index_ahead(measured, 60.8), abs=0.04)


def test_rows_still_to_come_count_for_nothing():
    index = np.random.default_rng(0).uniform(0.3, 1, 40)
    whole, cut = (ReferenceSeries(logged(index[:end]), "start") for end in (40, 20))
    forecasts = [advance(Nowcaster(real.PAYERNE), 20.5, log) for log in (whole, cut)]
    assert forecasts[0] == forecasts[1]


def test_a_stray_row_after_a_gap_does_not_stand_for_the_gap():
    """As at Payerne on 23 June 2016: five rows are missing, and the next holds part of a minute."""
    index = np.r_[np.ones(24), np.full(5, np.nan), 0.43, np.ones(3)]
    ahead = advance(Nowcaster(real.PAYERNE), 32, ReferenceSeries(logged(index).dropna()))
    assert ahead[10].ghi == pytest.approx(clear(42).clear_ghi, rel=0.02)


def test_an_impossible_row_between_captures_is_left_out():
    index = np.full(20, 0.8)
    index[17] = 9
    ahead = advance(Nowcaster(real.PAYERNE), 19, ReferenceSeries(logged(index)))
    assert index_ahead(ahead, 19) == pytest.approx(0.8)


@pytest.mark.parametrize(
    "word",
    [
        {"reference_ghi": None, "reference_rejected": True},
        {"flags": frozenset({Flag.REFERENCE_SUSPECT})},
    ],
)
def test_what_screening_disowns_reaches_no_forecast(word):
    """The pyranometer is shaded until minute 18, and screening notices at minute 10."""
    nowcaster = Nowcaster(real.PAYERNE)
    log = ReferenceSeries(logged(np.where(np.arange(30) < 18, 0.2, 1)))
    for minute in (0, 5, 10, 15, 20, 25):
        forecasts = advance(nowcaster, minute, log, 1.0, **(word if 10 <= minute < 18 else {}))
        if minute >= 10:
            assert forecasts[15].ghi == pytest.approx(clear(minute + 15).clear_ghi, rel=0.001)


def test_measured_dni_is_forecast_rather_than_the_cameras():
    log = ReferenceSeries(logged(np.ones(12), dni=clear(np.arange(12)).clear_dni))
    nowcaster = Nowcaster(real.PAYERNE)
    for minute in range(12):
        own = Irradiance(clear(minute).clear_ghi, 0.95 * clear(minute).clear_dni)
        forecasts = advance(nowcaster, minute, log, headline=own, method="hybrid")
    assert forecasts[5].dni == pytest.approx(clear(16).clear_dni, abs=0.5)


@pytest.mark.parametrize("date", [16, 23])
def test_real_ghi_and_dni_lose_no_more_than_a_twentieth_to_persistence(date):
    """A dull day with one burst of sun, which is among the hardest, and a clear one."""
    month = real.payerne()
    scores = real.scores_without_pictures(month[month.index.day == date], every=4)
    assert (scores["rmse"] < 1.05 * scores["persistence_rmse"] + 0.5).all()


def test_rows_between_captures_carry_a_smooth_change_on():
    """Stanford's GHI, derived from a PV array's power, has inertia."""
    path = shared_data("stanford-days/reference.csv")
    rows = pd.read_csv(path, parse_dates=["time"], index_col="time").loc["2017-09-22"]
    table = real.forecasts_without_pictures(real.STANFORD, rows, rows.index[::5])
    skill = score_forecasts(table, rows["ghi"], real.STANFORD.station)["skill"]
    assert skill[1] > 0.2
    assert (skill > 0.05).all()
