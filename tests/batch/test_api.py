"""The Python interface against the commands."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from skyimagerd import api
from skyimagerd.storage.store.writer import Store
from tests.batch.roof import linked
from tests.needs import ROOT


@pytest.fixture
def few(tmp_path, other_day):
    return linked(other_day / "images", tmp_path / "few", lambda name: "T090" in name)


def test_process_and_parquet_give_the_values_of_the_csv(calibrated, few, other_day):
    reference, folder = other_day / "reference.csv", calibrated.folder
    for name in ("out.csv", "out.parquet"):
        calibrated.run("process", few, "--reference", reference, "-o", name, "-j", 1)
    written = pd.read_csv(folder / "out.csv", index_col="time", parse_dates=True)
    assert written["dni"].count() == 10
    assert sorted(path.name for path in folder.glob("out*")) == ["out.csv", "out.parquet"]
    for table in (
        api.process(str(few), folder / "config.yaml", str(reference), workers=1),
        api.process(few, calibrated.config, api.read_station_file(reference), workers=1),
        pd.read_parquet(folder / "out.parquet").set_index("time"),
    ):
        assert str(table.index.tz) == "UTC"
        assert (list(table.index), list(table)) == (list(written.index), list(written))
        numbers = table.select_dtypes("number").columns
        np.testing.assert_array_equal(table[numbers].astype(float), written[numbers])
        assert list(table["method"]) == list(written["method"])


def test_calibrate_puts_in_force_what_the_command_fits(uncalibrated, first_calibration, fit_days):
    config = uncalibrated.config
    fitted = api.calibrate(fit_days / "images", config, fit_days / "reference.csv", workers=1)
    assert fitted == api.load_calibration(config)
    theirs = first_calibration[0].catalogue.current()
    assert fitted.diffuse.scale == pytest.approx(theirs.diffuse.scale, rel=1e-4)


def test_stored_readings_and_skies(calibrated, few):
    config = calibrated.config
    processor, store = api.Processor(config, api.load_calibration(config)), Store(config.state_dir)
    for observation in map(processor.observe, api.read_captures(few, config)):
        store.add(processor.estimate(observation), observation, None, outbox=False)
    store.close()
    start, end = "2016-06-15T09:02", pd.Timestamp("2016-06-15T11:05+02:00")
    table, skies = api.read_readings(config, start, end), list(api.read_skies(config, start, end))
    assert [time.minute for time in table.index] == [sky.time.minute for sky in skies] == [2, 3, 4]
    on_plane = [sky.irradiance(60, 270)["poa_global"] for sky in skies]
    assert on_plane == pytest.approx(list(table["gti_west60"]), abs=1)
    assert list(api.read_readings(config, "2020-01-01")) == list(table)


def test_a_reference_with_no_zone_is_refused(calibrated, few):
    naive = pd.DataFrame({"ghi": [500.0]}, pd.DatetimeIndex(["2016-06-15 09:00"]))
    with pytest.raises(api.InputError, match="time zone"):
        api.process(few, calibrated.config, naive)


def test_the_example_runs_with_no_main_guard(calibrated, few, other_day):
    arguments = (few, "config.yaml", other_day / "reference.csv", "power.png")
    command = [sys.executable, ROOT / "examples/pv_power.py", *arguments]
    done = subprocess.run(command, cwd=calibrated.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    truth = pd.read_csv(other_day / "truth.csv")["gti_south30"][:10].mean()
    # 10 kW at 1000 W/m², less what heat, reflection and the inverter take.
    for line in done.stdout.splitlines():
        assert 0.75 < float(line.split()[-1]) / (truth / 100) < 1
    assert (calibrated.folder / "power.png").stat().st_size > 10_000


def test_a_table_is_read_as_its_file_would_be(calibrated, few, other_day):
    ghi = api.read_station_file(other_day / "reference.csv")["ghi"]
    marked = ghi.mask(ghi.index.minute == 4, -9999)
    results = [
        api.process(few, calibrated.config, table, nowcast=False, workers=1)["reference_ghi"]
        for table in (marked.to_frame("GHI"), marked.mask(marked < 0).rename(None))
    ]
    pd.testing.assert_series_equal(*results)
    assert results[0].iloc[:4].tolist() == ghi.iloc[:4].tolist()
    with pytest.raises(api.InputError, match=r"^reference: "):
        api.process(few, calibrated.config, ghi * np.nan)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda ghi: ghi / 1000, "too little for daylight"),
        (lambda ghi: ghi.shift(freq="12h"), "zone of its index"),
        (lambda ghi: pd.concat([ghi, ghi + 9]), "two different values"),
        (lambda ghi: pd.DataFrame({"ghi": ghi, "dhi": 1.5 * ghi}), "exceeds"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(calibrated, few, other_day, spoil, cause):
    ghi = api.read_station_file(other_day / "reference.csv")["ghi"]
    with pytest.raises(api.InputError, match=cause):
        api.process(few, calibrated.config, spoil(ghi))


def test_the_columns_of_the_first_release_keep_their_places(uncalibrated):
    config = api.Config(station=uncalibrated.config.station)
    columns = api.Processor(config).columns()
    assert [columns[place] for place in (11, 14, 17, 20)] == [
        "smear_ghi",
        "hybrid_ghi",
        "luminance_ghi",
        "smear_column",
    ]
    assert columns.index("calibration") < columns.index("quality") < columns.index("disc_ghi")
