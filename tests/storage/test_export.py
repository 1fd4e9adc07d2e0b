import io
import json
import sys
from contextlib import closing
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.records import Flag, MinuteStatistics, Nowcast, PlaneIrradiance, SkyClass
from skyimagerd.storage.export.averages import averages
from skyimagerd.storage.export.cadences import Cadences
from skyimagerd.storage.export.intervals import Intervals
from skyimagerd.storage.export.query import Query
from skyimagerd.storage.export.writer import save_table, write_csv
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from tests import needs
from tests.storage.cycles import NOON, STATION, at, reading

COLUMNS = list(reading().flat())
CONFIG = Config(station=STATION)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Half an hour of readings, with none from 12:10 to 12:25, in a store that is still open."""
    folder = tmp_path_factory.mktemp("station")
    (folder / "config.yaml").write_text(json.dumps({"station": STATION}))
    with closing(Store(folder / "state")) as store:
        for seconds in range(0, 600, 30):
            store.add(reading(seconds, ghi=seconds, dni=None if seconds else 700))
        for seconds in range(1500, 1800, 30):
            flags, planes = frozenset({Flag.RARE, Flag.FALLBACK}), {"new": PlaneIrradiance(900)}
            store.add(reading(seconds, flags=flags, planes=planes))
        store.add_minutes([MinuteStatistics(NOON, 58, -1.234, -2.0, -1.0, 0.3)])
        yield folder


def exported(folder, *options):
    done = needs.skyimagerd("export", "-o", "out.csv", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(folder / "out.csv", index_col="time", parse_dates=True)


def average(readings, seconds, cadence_s=30, origin=None, **options):
    flats = [each.flat() for each in readings]
    cadences = Cadences([], cadence_s)
    return list(
        averages(flats, COLUMNS, Intervals(timedelta(seconds=seconds), origin), cadences, **options)
    )


def test_the_file_loads_straight_into_pandas_and_pvlib(folder):
    table = exported(folder)
    assert (len(table), table.index[0], str(table.index.tz)) == (30, NOON, "UTC")
    assert (table.dni.isna().sum(), table.gti_new.count()) == (19, 10)
    assert table["flags"].iloc[-1] == "rare|fallback"
    sun = pvlib.solarposition.get_solarposition(table.index, 46.815, 6.944)
    plane = pvlib.irradiance.get_total_irradiance(
        30, 180, sun.zenith, sun.azimuth, table.dni, table.ghi, table.dhi
    )
    assert plane.poa_global.count() == 11


def test_averages_are_stamped_at_their_start_and_say_how_complete_they_are(folder):
    table = exported(folder, "--interval", "10min", "--min-completeness", "0.5")
    assert list(table.index) == [at(0), at(600), at(1200)]
    np.testing.assert_equal(table.ghi.to_numpy(), [285, np.nan, 812.3])
    np.testing.assert_equal(table.dni.to_numpy(), [np.nan, np.nan, 790])
    assert list(table.completeness) == [1, 0, 0.5]
    assert list(table.dni_completeness) == [0.05, 0, 0.5]
    assert list(table["count"]) == [20, 0, 10]
    assert list(table.quality) == ["good", "missing", "suspect"]
    assert not {"sun_azimuth", "ghi_uncertainty"} & set(table)


def test_a_range_and_the_pyranometer(folder):
    table = exported(folder, "--start", "2016-06-23T14:01+02:00", "--end", "2016-06-23 12:02")
    assert list(table.ghi) == [60, 90]
    minute = exported(folder, "--pyranometer").loc[NOON]
    assert (minute.ghi, minute.ghi_min, minute["count"]) == (-1.23, -2, 58)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "absent/out.csv"], "absent/out.csv: cannot write: No such file"),
        (["-o", "state/store.sqlite"], "would overwrite"),
    ],
)
def test_a_bad_destination_exits_2(folder, options, cause):
    done = needs.skyimagerd("export", *options, cwd=folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("start", "end", "interval", "cause"),
    [
        ("06/07/2016", None, None, "start: '06/07/2016' is not a time"),
        ("2016-06-23", "2016-06-23", None, "later than start"),
        (None, None, "10", "not a length"),
        (None, None, "1M", "not a length"),
        (None, None, "0.5s", "whole seconds"),
    ],
)
def test_what_is_ambiguous_is_refused(start, end, interval, cause):
    with pytest.raises(InputError, match=cause):
        Query.parse(start, end, interval)


@given(st.dictionaries(st.integers(0, 300), st.none() | st.integers(-4, 1400), min_size=1))
def test_means_agree_with_pandas(values):
    series = pd.Series({at(30 * n): ghi for n, ghi in values.items()}, dtype=float).sort_index()
    rows = pd.DataFrame(average([reading(30 * n, ghi=values[n]) for n in sorted(values)], 900))
    np.testing.assert_allclose(rows.ghi.astype(float), series.resample("15min").mean(), atol=0.006)
    np.testing.assert_allclose(rows.completeness, series.resample("15min").count() / 30, atol=6e-4)


def test_completeness_holds_for_any_cadence():
    uneven = average([reading(s) for s in range(0, 180, 45)], 60, cadence_s=45)
    assert [(row["count"], row["completeness"]) for row in uneven] == [(2, 1), (1, 1), (1, 1)]
    (once_faster,) = average([reading(s) for s in range(0, 300, 10)], 600)
    assert once_faster["completeness"] == 0.5


@pytest.mark.parametrize("is_stated", [True, False])
def test_each_stretch_is_complete_at_the_cadence_of_its_time(tmp_path, is_stated):
    """60 s for 15 minutes, with one capture lost, and then 10 s. Format 1 does not state it."""
    for cadence_s, times in ((60, {*range(0, 900, 60)} - {420}), (10, range(900, 1800, 10))):
        with closing(Store(tmp_path, cadence_s if is_stated else None)) as store:
            for seconds in times:
                store.add(reading(seconds, ghi=cadence_s))
    _, rows = Query(interval=timedelta(minutes=10)).readings(History(tmp_path), 5)
    assert [(row["completeness"], row["ghi"]) for row in rows] == [(0.9, 60), (1, 35), (1, 10)]
    _, (short,) = Query(at(480), at(600), timedelta(minutes=2)).readings(History(tmp_path), 5)
    assert short["completeness"] == 1


def test_a_mean_can_be_stamped_with_its_end_and_hold_good_values_alone(folder):
    table = exported(folder, "--interval", "10min", "--stamp", "end", "--only-good")
    assert list(table.index) == [at(600), at(1200), at(1800)]
    assert (list(table["ghi_count"]), list(table["dni_count"])) == ([20, 0, 0], [1, 0, 0])
    assert (list(table["count"]), table["ghi"].count()) == ([20, 0, 10], 1)


def test_local_days_follow_the_change_of_the_clock(tmp_path):
    zone, hours = (
        ZoneInfo("Europe/Zurich"),
        pd.date_range("2016-10-28", periods=96, freq="h", tz="UTC"),
    )
    with closing(Store(tmp_path, 3600)) as store:
        for hour in hours:
            store.add(reading((hour - NOON).total_seconds()))

    def rows(interval):
        query = Query.parse("2016-10-29", "2016-10-31", interval, zone=zone)
        return list(query.readings(History(tmp_path), 3600)[1])

    days = [(row["time"], row["ghi_count"], row["completeness"]) for row in rows("1d")]
    assert days == [("2016-10-29T00:00:00+02:00", 24, 1), ("2016-10-30T00:00:00+02:00", 25, 1)]
    assert [row["time"][11:] for row in rows("1h")[26:28]] == ["02:00:00+02:00", "02:00:00+01:00"]
    assert [row["count"] for row in rows("6h")] == [6, 6, 6, 6, 7, 6, 6, 6]


def test_intervals_count_from_the_origin_and_skip_a_gap_of_decades():
    rows = average([reading(-1e9), reading(0), reading(30)], 60, origin=at(30))
    assert [row["time"] for row in rows[1:]] == ["2016-06-23T11:59:30Z", "2016-06-23T12:00:30Z"]


def test_text_stays_text():
    file = io.StringIO()
    write_csv(file, ["station", "ghi"], [{"station": '=1,"2"', "ghi": -3.0}])
    assert file.getvalue() == 'station,ghi\n"\'=1,""2""",-3.0\n'


def test_a_failed_export_leaves_the_earlier_file(tmp_path):
    def failing():
        yield {"ghi": 1}
        raise InputError("the store is damaged")

    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(InputError):
        save_table(tmp_path / "out.csv", ["ghi"], failing(), CONFIG)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("kind", ["readings", "averages", "minutes"])
def test_parquet_holds_what_the_csv_holds(folder, kind):
    query, history = (
        Query.parse(None, None, "10min" if kind == "averages" else None),
        History(folder / "state"),
    )
    for name in ("out.csv", "out.parquet"):
        rows = query.minutes(history) if kind == "minutes" else query.readings(history, 30)
        save_table(folder / name, *rows, CONFIG)
    if kind == "readings":
        (folder / "out.parquet").unlink()
        assert needs.skyimagerd("export", "-o", "out.parquet", cwd=folder).returncode == 0
    expected = pd.read_csv(folder / "out.csv", index_col="time", parse_dates=True)
    table = pd.read_parquet(folder / "out.parquet").set_index("time")
    assert (list(table.index), str(table.index.tz)) == (list(expected.index), "UTC")
    assert list(table) == list(expected)
    for name in table:
        known = expected[name].notna().to_numpy()
        assert list(table[name][known]) == list(expected[name][known])
        assert name == "flags" or table[name][~known].isna().all()


def test_parquet_types_do_not_depend_on_what_is_known(tmp_path, monkeypatch):
    from pyarrow.parquet import ParquetFile

    monkeypatch.setattr("skyimagerd.storage.export.parquet._BATCH_ROWS", 1)
    known = reading(0.25, sky_class=SkyClass.HAZY, nowcast=Nowcast({}, "up", 3), method="=a")
    tables = {"none": [], "late": [reading(ghi=None).flat()] * 40 + [known.flat()]}
    for name, rows in tables.items():
        assert save_table(tmp_path / f"{name}.parquet", COLUMNS, iter(rows), CONFIG) == len(rows)
    none, late = (ParquetFile(tmp_path / f"{name}.parquet") for name in tables)
    assert (none.schema_arrow, late.num_row_groups) == (late.schema_arrow, 2)
    types = [str(none.schema_arrow.field(n).type) for n in ("time", "ghi", "ramp", "ramp_in_min")]
    assert types == ["timestamp[ms, tz=UTC]", "double", "string", "int64"]
    assert late.read().to_pylist()[-1] == known.flat() | {"time": at(0.25), "flags": ""}


def test_without_the_extra_parquet_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install 'skyimagerd\[parquet\]'"):
        save_table(tmp_path / "out.parquet", COLUMNS, [], CONFIG)
    assert not list(tmp_path.iterdir())
