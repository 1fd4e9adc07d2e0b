"""Simulates the days before the demonstration starts."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime, timedelta

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.config import Config
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Reference, Sample
from skyimagerd.simulation.pyranometer import measured
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage.calibrations import CalibrationCatalogue
from skyimagerd.storage.store.writer import Store

# The first of the two days that are fitted begins this long before the daemon starts.
PAST = timedelta(days=2, hours=4)
_DAY, _MORNING = timedelta(hours=13), timedelta(hours=5)
# The cadences of the two days, in seconds. They are slow so that the demo starts quickly.
_DAY_CADENCES = (1200, 360)
# The cadence of the morning before the demo starts.
_MORNING_CADENCE = 360


def live_the_past(
    station: SimulatedStation,
    config: Config,
    now: datetime,
    stop: threading.Event,
    say: Callable[[str], None],
) -> None:
    """Calibrates as a real station does, with no lens given, and stores the readings so far."""

    def watch(
        processor: Processor, start: datetime, length: timedelta, cadence_s: int
    ) -> Iterator[Sample]:
        for seconds in range(0, round(length.total_seconds()), cadence_s):
            if stop.is_set():
                return
            time = start + timedelta(seconds=seconds)
            reference = Reference(measured(station.truth(time).ghi, time.timestamp()))
            yield Sample(processor.observe(station.capture(time)), reference)

    days = [
        list(watch(Processor(config), now - PAST + timedelta(days=day), _DAY, cadence_s))
        for day, cadence_s in enumerate(_DAY_CADENCES)
    ]
    if stop.is_set():
        return
    say(f"Fitting the lens and the calibration to those {sum(map(len, days))} captures...")
    if calibration := fit_calibration([each for day in days for each in day], config).calibration:
        calibration = CalibrationCatalogue(config).save(
            calibration.model_copy(update={"id": "demo"})
        )
    say("Measuring the morning so far...")
    processor = Processor(config, calibration)
    stream = processor.stream()
    morning = list(watch(processor, now - _MORNING, _MORNING, _MORNING_CADENCE))
    for samples, cadence_s in zip(
        (*days, morning), (*_DAY_CADENCES, _MORNING_CADENCE), strict=True
    ):
        with closing(Store(config.state_dir, cadence_s)) as store:
            for observation, reference in samples:
                reading = stream.step(processor.examine(observation), reference)
                store.add(reading, observation, reference, outbox=False)
