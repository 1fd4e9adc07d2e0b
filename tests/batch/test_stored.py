"""The nightly refit, and the commands that work on the store and the catalogue."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from skyimagerd.batch.calibrate import stored_samples
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import recompute
from skyimagerd.batch.refit import refit_from_store
from skyimagerd.batch.validation.validate import validate
from skyimagerd.errors import InputError
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, Forecast, Nowcast
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from tests.batch.roof import FIT_DAYS, Interrupter, Roof

ONE = Workers(1)
NIGHT = datetime(2016, 6, 22, 23, tzinfo=UTC)
ISSUED = Nowcast({5: Forecast(ghi=123.0)}, "down", 4)


def fill(roof, samples, flags=frozenset()):
    """Stores the samples as an uncalibrated daemon would."""
    processor, store = Processor(roof.config), Store(roof.config.state_dir)
    for sample in samples:
        reading = processor.estimate(*sample)
        store.add(
            replace(reading, nowcast=ISSUED, cloud_cover=0.25, flags=reading.flags | flags), *sample
        )
    store.close()


@pytest.fixture(scope="module")
def scored():
    return FIT_DAYS.scored()


@pytest.fixture(scope="module")
def refitted(tmp_path_factory, scored):
    roof = Roof.new(tmp_path_factory.mktemp("stored"))
    fill(roof, [each.sample for each in scored[:-1]])
    fill(roof, [scored[-1].sample], {Flag.CLOCK_UNSYNCHRONISED})
    return roof, refit_from_store(roof.config, NIGHT)


@pytest.fixture
def roof(tmp_path, refitted):
    return Roof.new(tmp_path / "roof", state_from=refitted[0])


def spoiled(calibration):
    """The calibration with a scale 6 % off, as if fitted on other days."""
    diffuse = calibration.diffuse.model_copy(update={"scale": 1.06 * calibration.diffuse.scale})
    return calibration.model_copy(update={"id": "spoiled", "diffuse": diffuse, "fitted": ()})


def test_the_refit_adopts_a_first_fit_and_not_the_same_again(refitted, roof):
    first = refitted[1].adopted
    assert first.smear and roof.catalogue.current() == first
    assert refit_from_store(roof.config, NIGHT).adopted is None
    assert roof.catalogue.saved() == [first]


def test_the_refit_respects_a_pin_and_for_a_week_a_rollback(roof):
    good = roof.catalogue.current()
    roof.catalogue.save(spoiled(good).model_copy(update={"smear": None}))
    roof.catalogue.pin(None)
    assert "pinned" in refit_from_store(roof.config, NIGHT).detail
    roof.catalogue.unpin()
    roof.catalogue.save(good)
    roof.catalogue.roll_back(NIGHT)
    assert "rollback" in refit_from_store(roof.config, NIGHT + timedelta(days=6)).detail
    assert roof.catalogue.current().id == "spoiled"
    later = refit_from_store(roof.config, NIGHT + timedelta(days=8)).adopted
    assert later.diffuse.scale == pytest.approx(good.diffuse.scale, rel=0.03)


def test_the_refit_does_not_see_an_earlier_period(roof):
    roof.catalogue.new_period(NIGHT)
    outcome = refit_from_store(roof.config, NIGHT + timedelta(days=1))
    assert outcome.adopted is None and outcome.missing


def test_an_unsynchronised_clock_is_left_out_unless_it_is_the_rule(uncalibrated, scored):
    samples = [each.sample for each in scored]
    fill(uncalibrated, samples[:5], {Flag.CLOCK_UNSYNCHRONISED})
    assert len(stored_samples(uncalibrated.inputs())) == 5
    fill(uncalibrated, samples[5:15])
    times = [sample.observation.time for sample in stored_samples(uncalibrated.inputs())]
    assert times == FIT_DAYS.times()[5:15]


def test_recompute_beside_a_daemon_fills_history_and_keeps_what_was_issued(roof, scored):
    daemon = Store(roof.config.state_dir)
    assert f"{len(scored)} readings changed" in roof.run("recompute", "--workers", 2).stdout
    stored = list(daemon.readings())
    assert daemon.backlog() == 0
    daemon.close()
    error = np.array([r["ghi"] for r in stored], float) - [each.truth.ghi for each in scored]
    assert np.isfinite(error).mean() > 0.9
    assert np.sqrt(np.nanmean(error**2)) < 25
    assert {(r["cloud_cover"], r["ghi_forecast_5min"], r["ramp_in_min"]) for r in stored} == {
        (0.25, 123.0, 4)
    }
    assert not any("uncalibrated" in reading["flags"] for reading in stored)
    assert ["clock_unsynchronised" in reading["flags"] for reading in stored[-2:]] == [False, True]


def test_an_interrupted_recompute_goes_on(roof, scored, constant_checkpoints, monkeypatch):
    monkeypatch.setattr("skyimagerd.batch.recompute._ROWS_PER_WRITE", 10)
    with pytest.raises(KeyboardInterrupt):
        recompute(roof.inputs(), ONE, Interrupter(30))
    assert recompute(roof.inputs(), ONE, progress := Interrupter()) == (len(scored), 0, 0)
    assert progress.began_at == [30]


def test_recompute_never_wipes_readings_for_want_of_a_fitting_calibration(roof):
    inputs = roof.inputs(start=NIGHT - timedelta(hours=6))
    changed = recompute(inputs, ONE, Progress()).changed
    before = list(History(roof.config.state_dir).readings())
    calibration = roof.catalogue.current()
    camera = calibration.camera.model_copy(update={"size": (2048, 2048)})
    roof.catalogue.save(calibration.model_copy(update={"camera": camera}))
    assert recompute(inputs, ONE, Progress()).kept == changed > 0
    shutil.rmtree(roof.catalogue.folder)
    with pytest.raises(InputError, match="no calibration"):
        recompute(inputs, ONE, Progress())
    assert list(History(roof.config.state_dir).readings()) == before


def test_calibrate_and_validate_work_from_the_store(roof):
    shutil.rmtree(roof.catalogue.folder)
    roof.run("calibrate", "--end", "2016-06-22T14:00")
    validation = validate(roof.inputs(), ONE, Progress())
    held_out = validation.compared.query("data == 'held_out'").index
    assert held_out[0] == datetime(2016, 6, 22, 14, tzinfo=UTC)
    scores = validation.scores.set_index(["data", "component", "method", "sky"])
    assert scores.loc["fitted", "ghi", "smear", "all"]["rmse_percent"] < 5


def test_stored_readings_are_scored_with_the_calibration_that_made_them(roof):
    with pytest.raises(InputError, match="no capture gave an irradiance"):
        validate(roof.inputs(), ONE, Progress(), as_stored=True)
    fitted_on_all = roof.catalogue.current()
    roof.catalogue.save(spoiled(fitted_on_all))
    recompute(roof.inputs(end=NIGHT - timedelta(days=1)), ONE, Progress())
    roof.catalogue.save(fitted_on_all)
    (score,) = (
        validate(roof.inputs(), ONE, Progress(), as_stored=True)
        .scores.query("method == 'smear' and sky == 'all'")
        .itertuples()
    )
    assert score.data == "held_out"
    assert score.mbe_percent == pytest.approx(6, abs=1.5)


def test_a_user_edits_adds_rolls_back_pins_and_starts_a_period(roof):
    first = roof.catalogue.current()
    text = roof.run("calibrations", "show", "--yaml").stdout
    (roof.folder / "mine.yaml").write_text(text.replace(f"id: {first.id}", "id: mine"))
    assert "beginning: mine" in roof.run("calibrations", "add", "mine.yaml").stdout
    assert roof.catalogue.current().smear == first.smear
    assert f"{first.id}, no nightly refit" in roof.run("calibrations", "rollback").stdout
    assert "mine, pinned" in roof.run("calibrations", "pin", "mine").stdout
    roof.run("calibrations", "new-period", "--start", "2016-07-01T12:00+02:00")
    listed = roof.run("calibrations", "list").stdout
    assert "*  mine" in listed
    assert f"   {first.id}" in listed
    assert "From 2016-07-01T10:00:00Z: uncalibrated" in listed
    refused = roof.run("calibrations", "new-period", "--start", "2999-01-01", status=2)
    assert "future" in refused.stderr
