"""A mast's sensors as columns of a station file, under Lyngby's measured light."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pvlib
import pytest

from skyimagerd import api
from skyimagerd.config import Config
from skyimagerd.records.events import Event
from skyimagerd.storage.logbook import Logbook
from tests import mast
from tests.forecast.real import payerne
from tests.forked import skyimagerd

CLEAR_DAY = "2016-06-05"
SOUTH = {"name": "south", "tilt": 40, "azimuth": 180}


def readings(folder, table, sensors=mast.SENSORS, nowcast=False, **sections):
    config, path = mast.write_station(folder, table, sensors, **sections)
    return api.process(None, config, path, nowcast=nowcast)


def morning(hours=("08:00", "10:00"), every=1):
    truth = mast.true_light(*(f"{CLEAR_DAY} {hour}" for hour in hours))[::every]
    return truth, mast.sound_sensors(truth)


def transposed(truth, tilt, azimuth, albedo=0.2):
    light = (truth[name] for name in ("dni", "ghi", "dhi"))
    extra = pvlib.irradiance.get_extra_radiation(truth.index)
    return pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        90 - truth["elevation"],
        truth["azimuth"],
        *light,
        extra,
        albedo=albedo,
        model="perez",
    )["poa_global"]


def logged(folder, kind, time, **more):
    event = Event(id="0123abcd", kind=kind, time=time, who="Test", recorded=time, **more)
    Logbook(folder / "state").add(event)


@pytest.mark.long
def test_planted_faults_are_flagged_and_ghi_is_no_worse_than_the_median(tmp_path):
    truth = mast.true_light("2016-06-03", "2016-06-05").query("elevation > -1")
    sound = mast.sound_sensors(truth)
    faulty = mast.with_faults(truth, sound)
    scores = mast.verdict_scores(readings(tmp_path, faulty), truth, sound, faulty)
    assert scores["GHI"] <= scores["median"]
    assert scores["caught"] >= 0.8 and scores["kept"] >= 0.98 and scores["good"] >= 0.98


def test_two_sensors_under_dew_are_left_out_at_once_and_come_back(tmp_path):
    truth, table = morning()
    table.loc[f"{CLEAR_DAY} 08:30" : f"{CLEAR_DAY} 08:59", ["a", "b"]] *= 0.7
    found = readings(tmp_path, table)
    wet = found.between_time("08:30", "08:59")
    assert set(wet["sensor_a_quality"]) == set(wet["sensor_b_quality"]) == {"suspect"}
    assert set(wet["sensor_c_quality"]) == set(found["quality"]) == {"good"}
    assert found["ghi"].to_numpy() == pytest.approx(truth["ghi"].to_numpy(), rel=0.02)
    assert set(found.between_time("09:05", "10:00")["sensor_a_quality"]) == {"good"}


def test_a_stalled_tracker_is_seen_although_its_sensors_still_close(tmp_path):
    truth, table = morning()
    table["shaded"] = np.where(table.index.hour < 9, truth["dhi"], table["a"])
    table.loc[table.index.hour >= 9, "beam"] = 1.0
    sensors = [
        mast.SENSORS[0],
        mast.SENSORS[-1],
        {"name": "shaded", "measures": "dhi", "column": "shaded"},
    ]
    found = readings(tmp_path, table, sensors)
    before, after = found.between_time("08:00", "08:59"), found.between_time("09:15", "10:00")
    assert set(before["sensor_beam_quality"]) == set(before["sensor_shaded_quality"]) == {"good"}
    assert set(after["sensor_beam_quality"]) == set(after["sensor_shaded_quality"]) == {"suspect"}
    assert after["flags"].str.contains("separated").all() and after["dni"].min() > 600


def test_a_sensor_that_reads_low_gets_a_ratio_unless_its_factor_corrects_it(tmp_path):
    truth = mast.true_light("2016-06-01", "2016-06-06").query("elevation > 0")[::10]
    table = mast.sound_sensors(truth)
    table["d"] *= 0.96
    ratio = table["d"].sum() / table[["a", "b", "c"]].sum().median()
    assert readings(tmp_path, table)["sensor_d_soiling_ratio"].iloc[-1] == pytest.approx(
        ratio, abs=0.01
    )
    corrected = [s | {"correction_factor": 1.04} if s["name"] == "d" else s for s in mast.SENSORS]
    last = readings(tmp_path, table, corrected).iloc[-1]
    assert (last["sensor_d_soiling_ratio"], last["sensor_d"]) == (1, round(table["d"].iloc[-1], 2))


def test_sound_real_sensors_stay_good_under_broken_cloud(tmp_path):
    (tmp_path / "config.yaml").write_text("station: {id: p, latitude: 46.815, longitude: 6.944}")
    rows = payerne().loc["2016-06-05 05:00":"2016-06-05 18:00", ["ghi", "dni", "dhi"]]
    found = api.process(None, tmp_path / "config.yaml", rows, nowcast=False)
    assert rows["dni"].diff().abs().max() > 400
    assert (found["quality"] == "good").mean() > 0.97


def test_a_planes_sensor_corrects_the_model_until_it_is_shaded(tmp_path):
    truth, table = morning()
    true = transposed(truth, 40, 180)
    table["poa"] = true.where(truth.index.hour < 9, true * 0.3).round(2)
    poa = {"name": "poa", "measures": "gti", "plane": "south", "column": "poa"}
    alone = readings(tmp_path, table, mast.SENSORS[:1], planes=[SOUTH])["gti_south"]
    found = readings(tmp_path, table, [mast.SENSORS[0], poa], planes=[SOUTH])
    errors = (found["gti_south"] - true).abs()
    assert errors[:60].mean() < 0.2 * (alone - true).abs()[:60].mean()
    assert set(found["sensor_poa_quality"][60:]) == {"suspect"}
    assert found["gti_south"][60:].equals(alone[60:])
    parts = found[["gti_south_beam", "gti_south_sky", "gti_south_ground"]].sum(axis=1)
    assert parts.to_numpy() == pytest.approx(found["gti_south"].to_numpy(), abs=0.2)


@pytest.mark.parametrize("count", [1, 2])
def test_a_lone_pyranometer_that_a_plane_contradicts_is_not_good(tmp_path, count):
    truth, table = morning(every=5)
    true, names = transposed(truth, 40, 180), ["p1", "p2"][:count]
    table = table.assign(p1=true, p2=1.01 * true + 0.01 * table["b"])
    table.loc[table.index.hour >= 9, "a"] *= 0.5
    in_plane = [{"name": n, "measures": "gti", "plane": "south", "column": n} for n in names]
    found = readings(tmp_path, table, [mast.SENSORS[0], *in_plane], planes=[SOUTH])
    assert set(found["quality"][:12]) == {"good"}
    assert set(found["quality"][12:]) == set(found["sensor_a_quality"][12:]) == {"suspect"}
    if count == 2:
        assert found["gti_south"].to_numpy() == pytest.approx(true.to_numpy(), rel=0.015)


def test_a_probes_column_may_be_in_fahrenheit(tmp_path):
    table = morning(every=60)[1].assign(**{"Tmod [°F]": 104.0})
    sensors = [mast.SENSORS[0], {"name": "t", "measures": "temperature", "column": "Tmod"}]
    assert set(readings(tmp_path, table, sensors)["sensor_t"]) == {40}


def test_a_measured_albedo_replaces_the_configured_one(tmp_path):
    truth, table = morning(every=20)
    table["snow"] = (0.7 * truth["ghi"]).round(2)
    sensors = [*mast.SENSORS, {"name": "snow", "measures": "reflected", "column": "snow"}]
    found = readings(tmp_path, table, sensors, planes=[SOUTH | {"tilt": 90}])
    assert found["gti_south"].to_numpy() == pytest.approx(
        transposed(truth, 90, 180, 0.7).to_numpy(), rel=0.02
    )


def test_a_logged_cleaning_shows_the_dirt_on_the_other_three(tmp_path):
    truth, table = morning()
    cleaned = datetime.fromisoformat(f"{CLEAR_DAY}T09:00Z")
    table[["b", "c", "d"]] *= 0.9
    table.loc[table.index < cleaned, "a"] *= 0.9
    assert readings(tmp_path, table)["sensor_a_quality"].iloc[-1] == "suspect"
    logged(tmp_path, "cleaning", cleaned, instruments=["sensor_a"])
    last = readings(tmp_path, table).iloc[-1]
    assert (last["sensor_a_quality"], last["sensor_b_quality"]) == ("good", "suspect")
    assert last["ghi"] == pytest.approx(truth["ghi"].iloc[-1], rel=0.02)


@pytest.mark.parametrize(
    ("count", "cleaned", "gain"),
    [(3, [], 1.15), (3, ["sensor_a", "sensor_b"], 1.15), (2, [], 1.3), (2, ["sensor_a"], 1.4)],
    ids=["all of three", "two of three", "both", "brighter than a clear sky"],
)
def test_a_logged_cleaning_does_not_excuse_a_sensor_that_reads_too_high(
    tmp_path, count, cleaned, gain
):
    truth, table = morning(every=4)
    time = datetime.fromisoformat(f"{CLEAR_DAY}T09:00Z")
    table.loc[table.index >= time, "a"] *= gain
    logged(tmp_path, "cleaning", time, instruments=cleaned)
    found = readings(tmp_path, table, mast.SENSORS[:count])
    assert found["sensor_a_quality"].iloc[-1] == "suspect"
    is_good = found["quality"] == "good"
    assert found["ghi"][is_good].to_numpy() == pytest.approx(truth["ghi"][is_good], rel=0.02)
    assert count == 2 or is_good.all()


def test_a_cleaning_explains_nothing_once_the_sensor_has_agreed_with_the_others(tmp_path):
    truth = mast.true_light("2016-06-03 08:00", f"{CLEAR_DAY} 12:00").query("elevation > 30")[::20]
    table = mast.sound_sensors(truth)
    table.loc[f"{CLEAR_DAY} 10:00" :, "a"] *= 1.15
    logged(tmp_path, "cleaning", truth.index[0].to_pydatetime(), instruments=["sensor_a"])
    last = readings(tmp_path, table, mast.SENSORS[:3]).iloc[-1]
    assert (last["sensor_a_quality"], last["quality"]) == ("suspect", "good")
    assert last["ghi"] == pytest.approx(truth["ghi"].iloc[-1], rel=0.02)


def test_a_tracker_gets_pvlibs_angle_and_lies_flat_under_overcast(tmp_path):
    truth, table = morning(every=20)
    tracker = {"axis_tilt": 10, "axis_azimuth": 170, "max_angle": 55, "gcr": 0.4}
    planes = [{"name": "row", "tracker": tracker}]
    sunny = readings(tmp_path, table, planes=planes)
    pose = pvlib.tracking.singleaxis(90 - truth["elevation"], truth["azimuth"], **tracker)
    assert sunny["tracker_row_angle"].to_numpy() == pytest.approx(
        pose["tracker_theta"].to_numpy(), abs=0.06
    )
    on_it = transposed(truth, pose["surface_tilt"], pose["surface_azimuth"])
    assert sunny["gti_row"].to_numpy() == pytest.approx(on_it.to_numpy(), rel=0.02)
    assert sunny["tracker_row_best_angle"].to_numpy() == pytest.approx(
        pose["tracker_theta"].to_numpy(), abs=3
    )
    dull = readings(tmp_path, (table / 6).assign(beam=0.0), planes=planes)
    assert dull["tracker_row_best_angle"].abs().max() < 5 < dull["tracker_row_angle"].abs().min()


def test_a_planes_forecast_beats_persistence_and_ramps_are_likelier_under_cloud(tmp_path):
    truth = mast.true_light("2016-07-03 07:00", "2016-07-03 15:00")
    found = readings(tmp_path, mast.sound_sensors(truth), mast.SENSORS[3:], True, planes=[SOUTH])
    skill, inside = mast.plane_skill(found, "south", 40, 180, 10)
    assert skill > 0.05 and 0.65 < inside < 0.92
    calm = readings(tmp_path, morning()[1], mast.SENSORS[3:], True)[30:]
    assert calm["ramp_probability"].max() < 0.1 < 0.5 < found["ramp_probability"].mean()
    assert (np.sign(found["ramp_size"][found["ramp"] == "up"]) == 1).all()


def test_the_command_needs_no_folder_and_reads_units_and_stamps(tmp_path):
    _, table = morning(every=10)
    table = (table / 1000).rename(columns=lambda name: f"{name} [kW/m2]")
    config, path = mast.write_station(tmp_path, table, files={"stamp": "end"})
    done = skyimagerd("process", "-c", config, "--reference", path, "-o", tmp_path / "out.csv")
    assert done.returncode == 0, done.stderr
    first = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert first["time"] == f"{CLEAR_DAY}T07:55:00Z"
    assert first["sensor_a"] == pytest.approx(1000 * table.iloc[0, 0])


def test_a_missing_column_and_a_wrong_zone_are_named(tmp_path):
    table = mast.sound_sensors(mast.true_light("2016-06-04", "2016-06-06")[::10])
    with pytest.raises(api.InputError, match="no column 'beam' for sensor beam"):
        readings(tmp_path, table.drop(columns="beam"))
    with pytest.raises(api.InputError, match="timezone"):
        readings(tmp_path, table.shift(freq=timedelta(hours=5)).tz_convert(UTC))


ON_BUS = {"measures": "ghi", "model": "kipp-smp", "serial_port": "/dev/ttyUSB0"}


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        ([ON_BUS | {"name": "a"}, ON_BUS | {"name": "A", "unit_id": 2}], "same name"),
        ([ON_BUS | {"name": "a"}, ON_BUS | {"name": "b", "measures": "dni"}], "same address"),
        ([{"name": n, "measures": "ghi", "column": "G"} for n in "ab"], "same column"),
        ([ON_BUS | {"name": "a", "measures": "gti", "plane": "west"}], "no plane 'west'"),
        ([ON_BUS | {"name": "a", "measures": "gti"}], "needs the name of its `plane`"),
        ([{"name": "a", "measures": "ghi"}], "`model` and its address, or a file's `column`"),
        ([ON_BUS | {"name": "a_quality"}], "another sensor's column"),
    ],
)
def test_a_mast_that_cannot_be_is_refused(sensors, cause):
    with pytest.raises(ValueError, match=cause):
        Config(station=mast.STATION, planes=[SOUTH], sensors=sensors)
