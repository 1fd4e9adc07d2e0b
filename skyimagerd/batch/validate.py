"""Gathers readings and their reference from a folder or the store, and scores them."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from skyimagerd.batch.inputs import SAMPLES_PER_BATCH, Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import folder_readings
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import merged, stored_count
from skyimagerd.batch.scores import COMPONENTS, Validation, score, unix_times
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction, project
from skyimagerd.processor.beam import smear_factor
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, FlatReading, Reference, Sample
from skyimagerd.storage.calibrations import CalibrationShelf, Timeline
from skyimagerd.storage.store_history import History

_Row = dict[str, Any]
_WORDS = ["method", "calibration"]
_BOOLEANS = ["low_sun", "interpolated"]
_UNUSED = ("station", "flags", "gti_", "sky_class", "spectral_sky_class", "ramp")
_ROWS_PER_CHUNK = 2000
_TWILIGHT_S = 3 * 3600


def validate(
    inputs: Inputs, workers: Workers, progress: Progress, nowcast: bool = True
) -> Validation:
    """Scores the calibration in force in each period. Stored forecasts are scored as issued."""
    config = inputs.config
    timeline = CalibrationShelf(config).timeline()
    if inputs.folder and not inputs.series:
        raise InputError(f"{inputs.folder}: give --reference FILE to compare the images with")
    if not any(timeline.calibrations):
        raise InputError(f"{config.state_dir}: there is no calibration; run `skyimagerd calibrate`")
    if inputs.folder:
        rows = _from_folder(inputs, timeline, workers, progress, nowcast)
    else:
        rows = _from_store(inputs, timeline, workers, progress)
    with closing(rows):
        table = _table(rows)
    _check(table, inputs)
    progress.stage("Scoring")
    table["fitted"] = _fitted(table, timeline)
    return score(table, _measured(table, inputs), config)


def _from_folder(
    inputs: Inputs, timeline: Timeline, workers: Workers, progress: Progress, nowcast: bool
) -> Generator[_Row]:
    captures = inputs.captures()
    progress.stage("Processing captures", len(captures))
    nowcaster = Nowcaster(inputs.config) if nowcast else None
    with closing(folder_readings(inputs, captures, timeline, nowcaster, workers)) as readings:
        for reading in readings:
            if reading:
                processor = Processor(inputs.config, timeline.at(reading.time))
                yield _row(reading.flat(), inputs.reference(reading.time), processor)
            progress.advance()


def _from_store(
    inputs: Inputs, timeline: Timeline, workers: Workers, progress: Progress
) -> Generator[_Row]:
    history = History(inputs.config.state_dir)
    progress.stage("Estimating stored observations", stored_count(history, inputs))
    stored = (
        (flat, Sample(observation, inputs.reference(observation.time, reference)))
        for flat, (observation, reference) in history.readings_with_samples(
            inputs.start, inputs.end
        )
        if Flag.CLOCK_UNSYNCHRONISED not in flat["flags"]
    )
    with closing(workers.map(_Job(inputs.config, timeline), stored, SAMPLES_PER_BATCH)) as rows:
        for row in rows:
            yield row
            progress.advance()


@dataclass(frozen=True)
class _Job:
    config: Config
    timeline: Timeline

    def __call__(self, row: tuple[FlatReading, Sample]) -> _Row:
        stored, sample = row
        processor = Processor(self.config, self.timeline.at(sample.observation.time))
        return _row(merged(stored, processor.estimate(*sample)), sample.reference, processor)


def _row(reading: FlatReading, reference: Reference | None, processor: Processor) -> _Row:
    """A reading, less what is not scored, and with what the scores need besides."""
    reference = reference or Reference(None)
    row = {name: value for name, value in reading.items() if not name.startswith(_UNUSED)}
    return row | {
        "reference_dni": reference.dni,
        "reference_dhi": reference.dhi,
        "interpolated": reference.interpolated,
        "low_sun": Flag.LOW_SUN in reading["flags"] or reading["sun_elevation"] < 10,
        "smear_factor": _smear_factor(reading, processor),
    }


def _fitted(table: pd.DataFrame, timeline: Timeline) -> Array:
    """Fits leave out a low sun, but the dawn and dusk of a fitted day are no independent test."""
    times, fitted = unix_times(table), np.zeros(len(table), bool)
    low_sun = table["low_sun"].to_numpy()
    spans = (span for each in timeline.calibrations if each for span in each.fitted)
    for start, end in ((a.timestamp(), b.timestamp()) for a, b in spans):
        near = slice(*times.searchsorted([start - _TWILIGHT_S, end + _TWILIGHT_S]))
        fitted[near] |= low_sun[near] | ((start <= times[near]) & (times[near] <= end))
    return fitted


def _smear_factor(reading: FlatReading, processor: Processor) -> float | None:
    model, lens = processor.calibration and processor.calibration.smear, processor.lens
    if not (model and lens and reading["smear_column"] and reading.get("smear_dni")):
        return None
    _, row = project(lens, direction(reading["sun_elevation"], reading["sun_azimuth"]))
    return float(smear_factor(model, reading["smear_column"], row, reading["sun_elevation"]))


def _table(rows: Iterable[_Row]) -> pd.DataFrame:
    """Packs the rows as they come: a year takes about 100 MB so, and ten times that as dicts."""
    chunks, rows = [], iter(rows)
    while batch := list(islice(rows, _ROWS_PER_CHUNK)):
        chunk = pd.DataFrame(batch)
        chunk.index = pd.to_datetime(chunk.pop("time"), format="ISO8601", utc=True)
        numbers = chunk.drop(columns=_WORDS + _BOOLEANS).astype(np.float32)
        chunks.append(numbers.join(chunk[_WORDS + _BOOLEANS]))
    return pd.concat(chunks) if chunks else pd.DataFrame()


def _check(table: pd.DataFrame, inputs: Inputs) -> None:
    source = inputs.folder or History(inputs.config.state_dir).path
    if table.empty:
        raise InputError(f"{source}: holds no usable capture")
    if table[[f"reference_{component}" for component in COMPONENTS]].isna().all(axis=None):
        raise InputError(f"{source}: {inputs.mismatch(table.index[0], table.index[-1])}")
    if table["calibration"].isna().all():
        raise InputError(
            f"{source}: no calibration fits these captures; it is for another kind or size of "
            "picture, or another period (see `skyimagerd calibrations list`)"
        )


def _measured(table: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """What forecasts are scored against: the station file's own rows, else the pyranometer's."""
    if series := inputs.series:
        # Persistence may use a mean only once its interval is over.
        delay = pd.Timedelta(seconds=series.interval_s if series.stamp == "start" else 0)
        return series.frame.set_axis(series.frame.index + delay)
    return table[["reference_ghi", "reference_dni"]].set_axis(["ghi", "dni"], axis=1)
