"""What screening catches of planted faults, and what it takes from days that have none."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skyimagerd.batch.inputs import observe_files, open_inputs
from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.config import Config
from skyimagerd.physics.sun import solar_day
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, Sample
from tests import almeria
from tests.campaign import Campaign
from tests.needs import shared_data
from tests.processor.planted import Day, run_day

CAMERAS = ("cmos-filtered", "jpeg-auto", "ccd-tilted")
WIDTH = 256
FIT_DAYS, TEST_DAYS = (18, 21, 22, 23), (27, 16, 20, 9)
ROUNDS = 2
STANFORD = {"id": "stanford", "latitude": 37.4241, "longitude": -122.1742, "altitude": 30}


def tell_losses(name, readings):
    high = [each for each in readings if each.sun_elevation > 10]
    lost = sum(each.quality != "good" for each in high)
    rejected = sum(Flag.CAMERA_FAULT in each.flags for each in high)
    print(f"{name}: {lost} of {len(high)} not good; {rejected} pictures rejected")


def simulated(camera, width):
    fit = Campaign(camera, FIT_DAYS, cadence_s=720, width=width)
    config, rng = fit.config(), np.random.default_rng(12)
    processor = Processor(config, fit_calibration(fit.samples(), config).calibration)
    sound, trials = [], []
    for day in TEST_DAYS:
        campaign = Campaign(camera, (day,), cadence_s=180, width=width, min_elevation=10)
        readings, planted = run_day(processor, Day.of(campaign), ROUNDS, rng)
        sound, trials = sound + readings, trials + planted
    tell_losses(f"{camera} {processor.calibration.parts()}, no fault", sound)
    table = pd.DataFrame(trials).astype({"delay_min": float})
    by_kind = table.groupby("kind").agg(
        trials=("kind", "size"),
        noticed=("delay_min", "count"),
        median_delay_min=("delay_min", "median"),
        wrong=("wrong", "sum"),
        missed=("missed", "sum"),
        misblamed=("misblamed", "sum"),
    )
    caught = 1 - table["missed"].sum() / table["wrong"].sum()
    print(
        f"{by_kind.to_string()}\n{caught:.1%} of {table['wrong'].sum()} wrong readings are not "
        f"good, and {table['missed'].sum()} are\n",
        flush=True,
    )


def real(name, settings, folder, reference, fold_of):
    """Each fold is screened with a calibration that was fitted on the other."""
    config = Config.model_validate(settings)
    inputs = open_inputs(config, shared_data(folder), [shared_data(reference)])
    samples = []
    for index, files in enumerate(inputs.captures()):
        seen = observe_files(files, Processor(config), quick=True)
        samples.append(
            Sample(replace(seen, detail=None) if index % 10 else seen, inputs.reference(seen.time))
        )
    folds, readings = fold_of(np.array([each.observation.time.timestamp() for each in samples])), []
    for fold in (0, 1):
        others = [each for each, own in zip(samples, folds, strict=True) if own != fold]
        processor = Processor(config, fit_calibration(others, config).calibration)
        stream = processor.stream()
        for (observation, measured), own in zip(samples, folds, strict=True):
            if own == fold:
                reading = stream.step(processor.examine(observation), measured)
                readings += [reading] * (measured is not None)
    tell_losses(name, readings)


def every_other_day(times):
    return np.unique(solar_day(times, STANFORD["longitude"]), return_inverse=True)[1] % 2


def main():
    for camera in CAMERAS:
        simulated(camera, WIDTH)
    settings = {"station": almeria.STATION, "files": {"timezone": "+01:00"}}
    real("Almería", settings, "almeria/images", "almeria/reference.csv", lambda t: t > np.median(t))
    days = "stanford-days"
    real("Stanford", {"station": STANFORD}, days, f"{days}/reference.csv", every_other_day)


if __name__ == "__main__":
    main()
