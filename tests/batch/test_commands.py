"""calibrate, process and validate on folders. They share one file, and so one calibration."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime

import cv2
import numpy as np
import pandas as pd
import psutil
import pytest

from skyimagerd.batch.calibrate import calibrate
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import process_inputs
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.validation.validate import validate
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from tests.batch.roof import FIT_DAYS, OTHER_DAY, Interrupter, Roof, linked, rows
from tests.needs import free_port
from tests.outputs.helpers import until

ONE = Workers(1)


def process_arguments(day, output="out.csv"):
    return "process", day / "images", "--reference", day / "reference.csv", "-o", output


@pytest.fixture(scope="module")
def whole(first_calibration, other_day):
    """The other day, processed in one go by one worker."""
    roof, _ = first_calibration
    roof.run(*process_arguments(other_day), "--workers", 1)
    return roof.folder / "out.csv"


def test_calibrate_saves_and_describes_what_it_fitted(first_calibration):
    roof, result = first_calibration
    calibration = roof.catalogue.current()
    assert calibration.lens.centre == pytest.approx(FIT_DAYS.station.fisheye.centre, abs=1)
    for expected in (calibration.id, "lens", "diffuse", "smear", "held-out", "Saved as"):
        assert expected in result.stdout
    assert "Observing captures" in result.stderr
    assert [path.name for path in roof.config.state_dir.iterdir()] == ["calibrations"]


def test_the_calibration_serves_an_earlier_day(whole, other_day):
    found, truth = pd.read_csv(whole), pd.read_csv(other_day / "truth.csv")
    assert list(pd.to_datetime(found["time"])) == OTHER_DAY.times()
    for name in ("ghi", "dni", "dhi", "gti_south30"):
        assert np.sqrt(np.mean((found[name] - truth[name]) ** 2)) < 0.1 * truth[name].mean()
    assert found["ghi"].notna().all()


def test_forecasts_do_not_change_when_later_images_and_reference_are_removed(calibrated, other_day):
    # With hybrid and a reference every 5 minutes, each reading leans on the next row.
    roof = Roof.new(calibrated.folder, methods=["hybrid", "smear"])
    reference = pd.read_csv(other_day / "reference.csv")[::5]
    tables = []
    for end in ("1000", "0953"):
        cut = f"20160615T{end}00Z"
        images = linked(other_day / "images", roof.folder / end, cut.__gt__)
        known = pd.to_datetime(reference["time"]) < pd.Timestamp(cut)
        reference[known].to_csv(roof.folder / f"{end}.csv", index=False)
        roof.run("process", images, "--reference", f"{end}.csv", "-o", "out.csv", "--workers", 1)
        tables.append(pd.read_csv(roof.folder / "out.csv")[:53])
    full, cut = tables
    assert not full["reference_ghi"].equals(cut["reference_ghi"])
    assert cut["ghi_forecast_5min"].count() > 40
    nowcast = "forecast|ramp|cloud_cover"
    pd.testing.assert_frame_equal(full.filter(regex=nowcast), cut.filter(regex=nowcast))


def test_the_nowcaster_gets_only_the_past_and_its_failure_costs_no_reading(
    calibrated, other_day, monkeypatch
):
    given = []

    def fail(self, seen, reading, reference_age_s, log):
        given.append(reading.reference_ghi)
        raise RuntimeError("no motion")

    monkeypatch.setattr(Nowcaster, "advance", fail)
    reference, out = calibrated.folder / "reference.csv", calibrated.folder / "out.csv"
    reference.write_text("time,ghi\n2016-06-15T09:00Z,500\n2016-06-15T09:05Z,550\n")
    end = datetime(2016, 6, 15, 9, 6, tzinfo=UTC)
    process_inputs(
        calibrated.inputs(other_day / "images", reference, end=end), out, ONE, Progress()
    )
    assert given == [500] * 5 + [550]
    assert [float(row["reference_ghi"]) for row in rows(out)] == [500, 510, 520, 530, 540, 550]
    assert all(row["ghi"] and not row["ghi_forecast_1min"] for row in rows(out))


def test_bad_images_are_named_and_the_rest_give_their_stripe_uncalibrated(uncalibrated, fit_days):
    images = linked(fit_days / "images", uncalibrated.folder / "in", lambda name: "0622T1" in name)
    cut, small = (next(images.glob(f"*T{hour}0000Z_3000us.png")) for hour in (11, 12))
    data = cut.read_bytes()
    for path in (cut, small):
        path.unlink()
    cut.write_bytes(data[: len(data) // 2])
    cv2.imwrite(str(small), np.zeros((64, 64), np.uint16))
    (images / "holiday.jpg").write_bytes(b"no picture")
    result = uncalibrated.run("process", images, "-o", "-")
    for name in (cut.name, small.name, "holiday.jpg"):
        assert re.search(f"skipped .*{name}", result.stderr)
    (out := uncalibrated.folder / "out.csv").write_text(result.stdout)
    expected = [t for t in FIT_DAYS.times() if t.day == 22 and t.hour >= 10]
    assert len(rows(out)) == len(expected) - 2
    assert all(row["ghi"] == "" and "uncalibrated" in row["flags"] for row in rows(out))
    assert all(row["smear_column"] for row in rows(out)[:30])


def test_a_folder_of_nothing_usable_leaves_the_earlier_result(uncalibrated):
    (images := uncalibrated.folder / "in").mkdir()
    (out := uncalibrated.folder / "out.csv").write_text("earlier")
    with pytest.raises(InputError, match="holds no usable images"):
        process_inputs(uncalibrated.inputs(images), out, ONE, Progress())
    (images / "20160615T090000Z.jpg").write_bytes(b"no picture")
    with pytest.raises(InputError, match="none of its 1 captures is usable"):
        process_inputs(uncalibrated.inputs(images), out, ONE, Progress())
    assert [path.read_text() for path in uncalibrated.folder.glob("out.csv*")] == ["earlier"]


def test_each_capture_gets_the_calibration_of_its_period(calibrated, other_day):
    touched = datetime(2016, 6, 15, 9, 2, tzinfo=UTC)
    calibration = calibrated.catalogue.current()
    calibrated.catalogue.new_period(touched)
    calibrated.catalogue.save(calibration.model_copy(update={"id": "after"}))
    out = calibrated.folder / "out.csv"
    inputs = calibrated.inputs(other_day / "images", end=touched.replace(minute=4))
    process_inputs(inputs, out, ONE, Progress(), nowcast=False)
    assert [row["calibration"] for row in rows(out)] == [calibration.id] * 2 + ["after"] * 2


def test_a_killed_run_resumes_on_other_workers_to_the_same_bytes(calibrated, other_day, whole):
    eager = "from skyimagerd.batch import resume; from skyimagerd.cli.main import main;"
    eager += "resume._EVERY_S = 0; main()"
    command = [sys.executable, "-c", eager, *process_arguments(other_day), "--workers", "2"]
    partial = calibrated.folder / "out.csv.partial"
    with subprocess.Popen(command, cwd=calibrated.folder, stderr=subprocess.DEVNULL) as run:
        try:
            until(lambda: partial.exists() and partial.read_bytes().count(b"\n") > 15, 120)
            workers = psutil.Process(run.pid).children()
        finally:
            run.kill()
    assert len(workers) == 2
    until(lambda: not any(map(is_working, workers)), 120)
    assert not (calibrated.folder / "out.csv").exists()
    result = calibrated.run(*process_arguments(other_day), "--workers", 3)
    assert int(re.search(r"resuming.*done=(\d+)", result.stderr)[1]) > 10
    assert (calibrated.folder / "out.csv").read_bytes() == whole.read_bytes()


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("change", ["nothing", "image", "reference", "config", "calibration"])
def test_a_run_resumes_only_if_nothing_changed(calibrated, other_day, constant_checkpoints, change):
    images = linked(other_day / "images", calibrated.folder / "in", "20160615T0904".__gt__)
    (reference := calibrated.folder / "ref.csv").write_text("time,ghi\n2016-06-15T09:00Z,500\n")

    def run(progress):
        inputs = calibrated.inputs(images, reference)
        process_inputs(inputs, calibrated.folder / "out.csv", ONE, progress, nowcast=False)

    with pytest.raises(KeyboardInterrupt):
        run(Interrupter(2))
    {
        "nothing": lambda: None,
        "image": next(images.glob("*0901*_75us.png")).unlink,
        "reference": lambda: reference.write_text("time,ghi\n2016-06-15T09:00Z,501\n"),
        "config": lambda: Roof.new(calibrated.folder, methods=["hybrid"]),
        "calibration": lambda: calibrated.catalogue.save(calibrated.catalogue.current()),
    }[change]()
    run(progress := Interrupter())
    assert progress.began_at == [2 if change == "nothing" else 0]
    assert len(rows(calibrated.folder / "out.csv")) == 4


@contextmanager
def dask_cluster():
    distributed = pytest.importorskip("distributed")
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **on_loopback
    ) as cluster:
        yield cluster.scheduler_address


def test_a_dask_cluster_gives_the_same_bytes(calibrated, other_day, whole):
    with dask_cluster() as address:
        calibrated.run(*process_arguments(other_day), "--scheduler", address)
    assert (calibrated.folder / "out.csv").read_bytes() == whole.read_bytes()


def test_an_absent_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("skyimagerd.batch.parallel._CONNECT_WAIT_S", 0.3)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        list(Workers(scheduler=f"tcp://127.0.0.1:{free_port()}").map(abs, [1], 1))


def test_an_interrupted_calibrate_resumes_and_keeps_what_it_cannot_refit(
    calibrated, fit_days, constant_checkpoints
):
    before = calibrated.catalogue.current()
    overcast = {"end": datetime(2016, 6, 21, 12, tzinfo=UTC)}
    inputs = calibrated.inputs(fit_days / "images", fit_days / "reference.csv", **overcast)
    with pytest.raises(KeyboardInterrupt):
        calibrate(inputs, None, ONE, Interrupter(20))
    result = calibrate(inputs, None, ONE, progress := Interrupter())
    assert progress.began_at == [20]
    assert calibrated.catalogue.current() == result.calibration
    assert result.calibration.id != before.id
    assert result.calibration.diffuse.scale == pytest.approx(before.diffuse.scale, rel=0.05)
    assert result.calibration.smear == before.smear
    assert any(f"kept from calibration {before.id}" in note for note in result.notes)


def test_without_a_reference_the_optics_are_kept_and_the_rest_is_missing(uncalibrated, fit_days):
    fisheye = FIT_DAYS.station.fisheye
    y, x = np.mgrid[:384, :384]
    reach = np.hypot(x - fisheye.centre[0], y - fisheye.centre[1]) / fisheye.radius_px
    flat = FIT_DAYS.config().sensor.dark_level + 2000 * (1 - 0.3 * reach**2) * (reach < 1)
    cv2.imwrite(str(uncalibrated.folder / "flat.png"), flat.astype(np.uint16))
    options = "--from", "2016-06-22", "--flat-field", "flat.png"
    result = uncalibrated.run("calibrate", fit_days / "images", *options)
    calibration = uncalibrated.catalogue.current()
    assert calibration.lens and not calibration.diffuse
    assert calibration.rolloff[-1] == pytest.approx(0.7, abs=0.02)
    assert re.search("Missing\n.*no reference", result.stdout)


def test_calibrate_exits_2_when_nothing_can_be_fitted(uncalibrated):
    (images := uncalibrated.folder / "night").mkdir()
    cv2.imwrite(str(images / "20160615T000000Z.jpg"), np.zeros((64, 64, 3), np.uint8))
    result = uncalibrated.run("calibrate", images, status=2)
    assert re.search("night: nothing could be fitted: .*daylight", result.stderr)
    assert uncalibrated.catalogue.current() is None


def test_validate_scores_the_forecasts_alone_with_no_calibration(uncalibrated, other_day):
    arguments = "validate", other_day / "images", "--reference", other_day / "reference.csv"
    found = json.loads(uncalibrated.run(*arguments, "--json", "-o", "report.html").stdout)
    assert found["scores"] == []
    assert {each["component"] for each in found["forecasts"]} == {"ghi"}
    assert any("only the forecasts are scored" in note for note in found["notes"])
    assert "No calibration." in (uncalibrated.folder / "report.html").read_text()


@pytest.mark.parametrize("nowcast", [True, False])
def test_validate_asks_for_a_calibration_with_no_forecast_to_score(
    uncalibrated, other_day, nowcast
):
    last = OTHER_DAY.times()[-1]  # The truth ends here, so no forecast can be checked.
    inputs = uncalibrated.inputs(other_day / "images", other_day / "truth.csv", start=last)
    with pytest.raises(InputError, match="there is no calibration"):
        validate(inputs, ONE, Progress(), nowcast)


def test_validate_agrees_with_errors_worked_out_from_the_csv(calibrated, other_day):
    station = FIT_DAYS.settings()["station"] | {"name": "<script>roof</script>"}
    roof = Roof.new(calibrated.folder, station=station)
    arguments = other_day / "images", "--reference", other_day / "truth.csv"
    document = json.loads(roof.run("validate", *arguments, "--json", "-o", "r.html").stdout)
    process_inputs(roof.inputs(*arguments[::2]), roof.folder / "out.csv", ONE, Progress(), False)
    error = pd.read_csv(roof.folder / "out.csv")["smear_dni"] - pd.read_csv(arguments[2])["dni"]
    scores = pd.DataFrame(document["scores"]).set_index(["data", "component", "method", "sky"])
    found = scores.loc["held_out", "dni", "headline", "all"]
    assert (found["images"], found["hours"]) == (len(error), 1)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)), abs=0.01)
    assert found["hourly_mbe"] == pytest.approx(error[:60].mean(), abs=0.01)
    assert {row["horizon_min"] for row in document["forecasts"]} == {1, 5, 10, 15}
    page = (roof.folder / "r.html").read_text()
    assert {
        "Day curves",
        "Error distribution",
        "Camera against reference",
        "Forecast skill",
    } == set(re.findall('<img alt="(.*?)" src="data:', page))
    assert "&lt;script&gt;roof" in page
    assert not re.search("<script|<link|https?:", page)


def test_validate_says_when_it_has_only_fitted_days(calibrated, fit_days):
    arguments = fit_days / "images", "--reference", fit_days / "reference.csv", "--no-nowcast"
    printed = calibrated.run("validate", *arguments).stdout
    assert re.search(r"Fitted:.*\n.*\n.*\nGHI +headline +all.*\n +clear", printed)
    assert "Held out" not in printed
    assert "flatter" in printed
    assert "Smear factor C(x)" in (calibrated.folder / "state/validation.html").read_text()


def test_validate_names_both_ranges_when_the_reference_is_of_another_day(
    calibrated, other_day, fit_days
):
    end = datetime(2016, 6, 15, 9, 3, tzinfo=UTC)
    inputs = calibrated.inputs(other_day / "images", fit_days / "reference.csv", end=end)
    with pytest.raises(InputError, match=r"from 2016-06-15T09.*from 2016-06-21T.*files\.timezone"):
        validate(inputs, ONE, Progress())
