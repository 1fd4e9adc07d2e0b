"""Faulty instruments in the batch commands and the fits."""

import numpy as np
import pandas as pd
import pytest

from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import process_inputs
from skyimagerd.batch.progress import Progress
from skyimagerd.processor.pipeline import Processor
from tests.batch.roof import OTHER_DAY, Interrupter, rows
from tests.campaign import Campaign
from tests.processor.planted import Day, run_day


@pytest.fixture
def faulty(calibrated, other_day):
    """Thirty minutes. The picture is frozen from 10 to 14, and the reference stuck from 20 on."""
    (images := calibrated.folder / "in").mkdir()
    for minute in range(30):
        shown = 9 if 10 <= minute < 15 else minute
        for file in (other_day / "images").glob(f"*T09{shown:02}00Z*"):
            (images / file.name.replace(f"T09{shown:02}", f"T09{minute:02}")).symlink_to(file)
    reference = pd.read_csv(other_day / "reference.csv")
    reference.loc[20:, "ghi"] = reference["ghi"][19]
    reference.to_csv(calibrated.folder / "faulty.csv", index=False)
    return calibrated.inputs(images, calibrated.folder / "faulty.csv")


def test_process_remembers_alike_on_any_workers_and_through_a_resume(
    faulty, tmp_path, constant_checkpoints
):
    whole, resumed = tmp_path / "whole.csv", tmp_path / "resumed.csv"
    process_inputs(faulty, whole, Workers(1), Progress())
    readings = rows(whole)
    assert [i for i, row in enumerate(readings) if not row["smear_ghi"]] == [*range(10, 15)]
    assert [i for i, row in enumerate(readings) if not row["reference_ghi"]] == [*range(21, 30)]

    for count in (12, 11):  # Once within each fault.
        with pytest.raises(KeyboardInterrupt):
            process_inputs(faulty, resumed, Workers(1), Interrupter(count))
    process_inputs(faulty, resumed, Workers(2), progress := Interrupter())
    assert progress.began_at[0] > 10
    assert resumed.read_bytes() == whole.read_bytes()


def test_planted_faults_are_not_served_as_good(calibrated):
    campaign = Campaign(
        OTHER_DAY.camera, (20,), 600, OTHER_DAY.width, weather=("broken",), hours=(8, 14)
    )
    processor = Processor(calibrated.config, calibrated.catalogue.current())
    sound, trials = run_day(processor, Day.of(campaign), 2, np.random.default_rng(1), longest_h=1.5)
    assert {reading.quality for reading in sound} == {"good"}
    wrong, missed = sum(each.wrong for each in trials), sum(each.missed for each in trials)
    assert wrong >= 20 and missed <= 0.05 * wrong
