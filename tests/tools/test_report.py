"""The log and the report, against sums that pandas makes of Lyngby's measured minutes."""

import html
import json
import re
import zipfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import yaml

from skyimagerd.batch.inputs import Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import recompute
from skyimagerd.clock import SimulatedClock
from skyimagerd.config import Config, load_config
from skyimagerd.errors import InputError
from skyimagerd.outputs.web.days import Days
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Reference
from skyimagerd.storage.backup import back_up
from skyimagerd.storage.logbook import Logbook
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from skyimagerd.tools.logging_events import new_event, new_withdrawal
from skyimagerd.tools.report.contents import gather
from skyimagerd.tools.report.page import page
from skyimagerd.tools.report.tables import period_table
from skyimagerd.tools.report.workbook import workbook
from tests import mast
from tests.forked import skyimagerd

NAMES = ["ghi", "dni", "dhi"]
HOSTILE = '=HYPERLINK("http://x","<script>alert(1)</script>")'


def reported(config, start=None, end=None, readings=None):
    report = gather(load_config(config), start, end, readings)
    return pd.DataFrame(period_table(report, report.days + report.months).rows).set_index("period")


def from_file(folder, rows):
    config, path = mast.write_station(folder, rows, sensors=[])
    return reported(config, readings=path)


@pytest.mark.parametrize(("month", "day", "hours"), [("2016-03", "27", 23), ("2016-10", "30", 25)])
def test_days_and_months_match_pandas_across_a_change_of_the_clock(tmp_path, month, day, hours):
    truth = mast.true_light(f"{month}-01", f"{month}-31 21:00")
    truth = truth.tz_convert("Europe/Copenhagen")[NAMES]
    assert len(truth.loc[f"{month}-{day}"]) == 60 * hours
    found, expected = from_file(tmp_path, truth), truth.clip(lower=0).resample("D").sum() / 60_000
    assert list(found.index) == [*expected.index.strftime("%Y-%m-%d"), month]
    for name in NAMES:
        assert found.loc[month, f"{name}_kwh_m2"] == pytest.approx(expected[name].sum(), rel=0.005)
        assert found.loc[f"{month}-{day}", f"{name}_kwh_m2"] == pytest.approx(
            expected.loc[f"{month}-{day}", name], abs=0.01
        )


def test_blocks_that_are_cut_out_are_filled_and_owned_up_to(tmp_path):
    truth = mast.true_light("2016-05-01", "2016-05-30")
    whole = from_file(tmp_path, truth[NAMES]).loc["2016-05"]
    found = from_file(tmp_path, mast.with_blocks_cut(truth)[NAMES]).loc["2016-05"]
    assert found["ghi_availability"] == pytest.approx(whole["ghi_availability"] - 0.05, abs=0.005)
    more = {n: found[n] - whole[n] for n in ("excluded_no_reading_min", "ghi_filled_kwh_m2")}
    assert more["excluded_no_reading_min"] == pytest.approx(3 * found["daylight_h"], rel=0.1)
    assert more["ghi_filled_kwh_m2"] == pytest.approx(0.05 * whole["ghi_kwh_m2"], rel=0.4)
    for name in NAMES:
        assert found[f"{name}_kwh_m2"] == pytest.approx(whole[f"{name}_kwh_m2"], rel=0.015)
        assert found[f"{name}_uncertainty_kwh_m2"] > whole[f"{name}_uncertainty_kwh_m2"]


def test_suspect_values_are_not_summed_and_modelled_ones_are_not_available(tmp_path):
    rows = mast.true_light("2016-06-05", "2016-06-05")[NAMES].assign(
        quality="good", flags="separated"
    )
    true, noon = rows["ghi"].sum() / 60_000, rows.index.hour == 11
    rows.loc[noon, ["ghi", "quality", "flags"]] = 5.0, "suspect", "inconsistent|separated"
    day = from_file(tmp_path, rows.rename(columns=str.upper)).loc["2016-06-05"]
    assert day["ghi_kwh_m2"] == pytest.approx(true, rel=0.005)
    assert (day["excluded_disagreement_min"], day["filled_from"]) == (60, "day")
    assert day["ghi_availability"] == pytest.approx(1 - 1 / day["daylight_h"], abs=0.001)
    assert day["dni_availability"] == 0 < day["dni_modelled_kwh_m2"]


def test_the_report_says_which_days_were_not_measured_and_what_to_do(tmp_path):
    rows = mast.true_light("2016-06-01", "2016-06-04 12:00")[NAMES][::10].assign(quality="good")
    rows.loc["2016-06-02", "quality"] = "suspect"
    config, path = mast.write_station(tmp_path, rows, sensors=[])
    days = ("--start", "2016-05-31", "--end", "2016-06-04")
    done = skyimagerd("report", "-c", config, "--readings", path, *days, "-o", tmp_path / "r.html")
    for said in (done.stderr, (tmp_path / "r.html").read_text()):
        assert "measured on 1 of the 4 days" in said and "sum of GHI for 1 of the 4 days" in said
        assert "skyimagerd log invalid" in said


def test_a_month_that_is_suspect_throughout_gets_the_same_advice(tmp_path):
    rows = mast.true_light("2016-06-01", "2016-06-02 20:00")[NAMES][::10].assign(quality="suspect")
    config, path = mast.write_station(tmp_path, rows, sensors=[])
    said = skyimagerd("report", "-c", config, "--readings", path).stderr
    assert "sum of GHI for 2 of the 2 days" in said and "skyimagerd log invalid" in said


def test_a_lost_day_takes_after_its_month_and_a_lost_month_stays_empty(tmp_path):
    rows = mast.true_light("2016-06-01", "2016-06-09")[NAMES][::5]
    config, path = mast.write_station(tmp_path, rows[rows.index.day != 5], sensors=[])
    found = reported(config, "2016-05-30", "2016-06-10", path)
    lost = found.loc["2016-06-05"]
    assert (lost["ghi_availability"], lost["filled_from"]) == (0, "month")
    assert (
        abs(lost["ghi_kwh_m2"] - rows.loc["2016-06-05", "ghi"].sum() / 12_000)
        < lost["ghi_uncertainty_kwh_m2"]
    )
    assert pd.isna(found.loc["2016-05", "ghi_kwh_m2"]) and found.loc["2016-05", "days"] == 2


@pytest.fixture
def station(tmp_path):
    """A store of one day of two pyranometers, which a tarpaulin halves for an hour."""
    truth = mast.true_light("2016-06-05", "2016-06-05")[::5]
    table = mast.sound_sensors(truth)[["a", "b"]]
    table.loc[table.index.hour == 11] *= 0.5
    settings = {"station": mast.STATION | {"name": HOSTILE}, "cadence_s": 300}
    path, _ = mast.write_station(tmp_path, table, mast.SENSORS[:2], **settings)
    config = load_config(path)
    stream = Processor(config).stream()
    with closing(Store(config.state_dir, 300)) as store:
        for time, row in table.add_prefix("sensor_").iterrows():
            store.add(
                stream.step(
                    PictureAnalysis(time.to_pydatetime()), Reference(None, sensors=row.to_dict())
                )
            )
    return path, config, truth["ghi"].sum() / 12_000


def declare_invalid(config):
    event = new_event(
        config, "invalid", [], "2016-06-05T13:00+02:00", "2016-06-05T12:00", HOSTILE, HOSTILE
    )
    Logbook(config.state_dir).add(event)
    return event


def test_the_report_the_dashboard_and_recompute_honour_an_invalid_period(station):
    path, config, true = station
    assert reported(path).loc["2016-06-05", "ghi_kwh_m2"] < 0.96 * true
    before, event = list(History(config.state_dir).readings()), declare_invalid(config)
    day = reported(path).loc["2016-06-05"]
    assert (day["ghi_kwh_m2"], day["excluded_invalid_min"]) == (pytest.approx(true, rel=0.01), 60)
    clock = SimulatedClock(datetime(2016, 7, 1, tzinfo=UTC).timestamp())
    totals = Days(config, History(config.state_dir), clock).day(event.time.date()).totals
    assert totals["kwh_m2"]["ghi"] == pytest.approx(day["ghi_kwh_m2"], abs=0.001)
    assert totals["availability"]["ghi"] == pytest.approx(day["ghi_availability"], abs=0.001)

    recompute(Inputs(config), Workers(1), Progress())
    after = list(History(config.state_dir).readings())
    assert [each["sensor_a"] for each in after] == [each["sensor_a"] for each in before]
    blanked = [each["time"][11:13] for each in after if each["ghi"] is None]
    assert blanked == ["11"] * 12
    assert reported(path).loc["2016-06-05", "excluded_invalid_min"] == 60

    Logbook(config.state_dir).withdraw(new_withdrawal(event.id, "Test", "a mistake"))
    recompute(Inputs(config), Workers(1), Progress())
    assert list(History(config.state_dir).readings()) == before


def test_an_invalid_instrument_that_the_station_lacks_costs_nothing(station):
    path, config, _ = station
    event = new_event(
        config, "invalid", ["camera", "pyranometer"], "2016-06-05", "2016-06-06", "Test", ""
    )
    Logbook(config.state_dir).add(event)
    assert reported(path).loc["2016-06-05", "ghi_availability"] == 1


def test_recompute_keeps_a_new_correction_factor_from_the_sensor_before(station):
    _, config, _ = station
    Logbook(config.state_dir).add(
        new_event(config, "swap", ["a"], "2016-06-05T14:00", None, "Test", "")
    )
    sensors = tuple(each.model_copy(update={"correction_factor": 1.03}) for each in config.sensors)
    before = list(History(config.state_dir).readings())
    recompute(Inputs(config.model_copy(update={"sensors": sensors})), Workers(1), Progress())
    after = list(History(config.state_dir).readings())
    assert after[: 14 * 12] == before[: 14 * 12]
    assert after[15 * 12]["ghi"] == pytest.approx(1.03 * before[15 * 12]["ghi"], rel=0.002)


def test_recompute_keeps_what_a_pyranometer_measured_before_it_became_a_sensor(tmp_path):
    probe = {"name": "t", "measures": "temperature", "column": "t"}
    wired = {"model": "hukseflux-sr20", "host": "127.0.0.1"}
    old = Config(station=mast.STATION, state_dir=tmp_path, pyranometer=wired, sensors=[probe])
    noon, reference = datetime(2016, 6, 5, 11, tzinfo=UTC), Reference(800, sensors={"sensor_t": 40})
    with closing(Store(tmp_path)) as store:
        store.add(Processor(old).stream().step(PictureAnalysis(noon), reference))
    sensors = [probe, wired | {"name": "g", "measures": "ghi"}]
    recompute(
        Inputs(Config(station=mast.STATION, state_dir=tmp_path, sensors=sensors)),
        Workers(1),
        Progress(),
    )
    (reading,) = History(tmp_path).readings()
    assert (reading["reference_ghi"], reading["ghi"]) == (800, 800)


def test_a_plane_may_be_called_ground_and_a_polar_night_sums_to_nothing(tmp_path):
    times = pd.date_range("2016-12-04", "2016-12-06 12:00", freq="h", tz="UTC")
    rows = pd.DataFrame({"ghi": -1.0, "gti_on_ground": 0.0, "gti_on_ground_sky": 0.0}, times)
    station = {"id": "north", "latitude": 78, "longitude": 15}
    config, path = mast.write_station(tmp_path, rows, sensors=[], station=station)
    found = reported(config, readings=path)
    assert list(found.index) == ["2016-12-04", "2016-12-05", "2016-12-06", "2016-12"]
    assert set(found["gti_on_ground_kwh_m2"]) == {0} and "gti_on_ground_sky_kwh_m2" not in found


def test_peoples_text_stays_text_in_the_workbook_and_the_page(station, tmp_path):
    _, config, _ = station
    declare_invalid(config)
    report = gather(config, None, None, None)
    (tmp_path / "report.xlsx").write_bytes(workbook(report))
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    assert [cell.value for cell in book["Log"][2]][5:7] == [HOSTILE, HOSTILE]
    assert book["Months"]["B2"].value == pytest.approx(report.months[0].sums["ghi"].total, abs=1e-4)
    text = page(report).decode()
    assert "<script" not in text and text.count(html.escape(HOSTILE)) == 4
    assert re.findall(r'(?:src|href)="(?!data:)', text) == [] and "data:image/svg" in text


def test_logging_a_pyranometer_that_the_mast_lacks_names_its_sensors(station):
    done = skyimagerd("log", "cleaning", "-c", station[0], "--sensor", "pyranometer")
    assert done.returncode == 0 and "none of your sensors (a, b" in done.stdout


def test_the_commands_and_the_backup(station, tmp_path):
    path, config, _ = station
    done = skyimagerd(
        "log",
        "cleaning",
        "-c",
        path,
        "--sensor",
        "a",
        "--time",
        "2016-06-05T06:00",
        "--who",
        "Night shift",
        "--why",
        "pollen",
    )
    assert "2016-06-05T08:00+02:00, cleaning, a, by Night shift: pollen" in done.stdout
    done = skyimagerd(
        "report",
        "-c",
        path,
        "--start",
        "2016-06",
        "--end",
        "2016-06-06",
        "-o",
        tmp_path / "june.csv",
    )
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "june.csv", index_col="period")
    assert len(table) == 6 and "pollen" in table.loc["2016-06-05", "log"]
    with zipfile.ZipFile(back_up(config, tmp_path / "backup.zip")) as backup:
        (entry,) = (name for name in backup.namelist() if name.startswith("state/log/"))
        assert json.loads(backup.read(entry))["why"] == "pollen"


@pytest.mark.parametrize(
    ("kind", "names", "time", "end", "cause"),
    [
        ("invalid", [], "2016-06-05", "2016-06-04", "ends before it starts"),
        ("invalid", [], "2016-06-05", None, "needs --end"),
        ("cleaning", [], "2016-06-04", "2016-06-05", "no other event"),
        ("cleaning", ["x"], None, None, "there is no 'x'; give one of camera, pyranometer, a, b"),
        ("cleaning", [], "2199-01-01", None, "still to come"),
        ("swap", [], None, None, "needs --sensor"),
        ("washing", [], None, None, "is no event"),
    ],
)
def test_an_entry_that_cannot_be_is_refused(tmp_path, kind, names, time, end, cause):
    (tmp_path / "c.yaml").write_text(
        yaml.safe_dump({"station": mast.STATION, "sensors": mast.SENSORS[:2]})
    )
    with pytest.raises(InputError, match=cause):
        new_event(load_config(tmp_path / "c.yaml"), kind, names, time, end, "Test", "")


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        ("2016-06-05", "2016-06-04", "later than --start"),
        ("5 June", None, "is not a day"),
        ("2017-01", None, "they run from 2016-06-05 to 2016-06-05"),
    ],
)
def test_a_range_that_cannot_be_is_refused(station, start, end, cause):
    with pytest.raises(InputError, match=cause):
        gather(station[1], start, end, None)


def test_a_log_of_format_1_opens_and_a_damaged_entry_costs_only_itself(tmp_path):
    (tmp_path / "log").mkdir()
    for path in (Path(__file__).parents[1] / "storage/format-4/log").iterdir():
        (tmp_path / "log" / path.name).write_bytes(path.read_bytes())
    (tmp_path / "log/20160101T000000Z-deadbeef.json").write_text('{"format": 1, "id": "dead')
    cleaning, invalid = Logbook(tmp_path).entries()
    assert (cleaning.event.instruments, cleaning.withdrawal.why) == (("sensor_a",), "wrong day")
    assert invalid.event.end - invalid.event.time == timedelta(hours=2)
    assert Logbook(tmp_path).events() == (invalid.event,)
