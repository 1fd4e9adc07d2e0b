"""Gathers readings and their reference from a folder or the store, and scores them."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyimagerd.batch.inputs import Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import FolderStream
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import estimated_again, stored_count, stored_rows, stream_at_start
from skyimagerd.batch.validation.scores import COMPONENTS, Validation, column, score, unix_times
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.registry import METHODS, active_methods
from skyimagerd.methods.smear.factor import smear_factor
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction, project
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, FlatReading, Reference
from skyimagerd.records.reading import COMBINED
from skyimagerd.storage.calibrations import CalibrationCatalogue, Timeline
from skyimagerd.storage.store.history import History

_Row = dict[str, Any]
_WORDS = ["method", "calibration"]
_BOOLEANS = ["low_sun", "interpolated"]
_UNUSED = ("station", "flags", "quality", "gti_", "sky_class", "spectral_sky_class", "ramp")
_ROWS_PER_CHUNK = 2000
_TWILIGHT_S = 3 * 3600


def validate(
    inputs: Inputs,
    workers: Workers,
    progress: Progress,
    nowcast: bool = True,
    as_stored: bool = False,
) -> Validation:
    """Scores the calibration in force in each period or, `as_stored`, the readings as they are.

    Forecasts start from the reference where the camera gives no value, so they need no calibration.
    """
    # Methods that need no camera are left out, or the reference would be served as the result.
    methods = tuple(method.name for method in active_methods(inputs.config) if method.uses_camera)
    methods += (COMBINED,) if COMBINED in inputs.config.methods else ()
    # The readings are scored against the sensors, so the sensors must not be used to make them.
    series = inputs.series and inputs.series.as_truth(inputs.config.sensors)
    blind = inputs.config.model_copy(update={"methods": methods, "sensors": ()})
    inputs = replace(inputs, config=blind, series=series)
    config, catalogue = inputs.config, CalibrationCatalogue(inputs.config)
    timeline = catalogue.timeline()
    if inputs.folder and as_stored:
        raise InputError("--as-stored scores the store, so it takes no folder")
    if inputs.folder and not inputs.series:
        raise InputError(f"{inputs.folder}: give --reference FILE to compare the images with")
    if as_stored:
        rows = _as_stored(inputs, progress)
    elif inputs.folder and not nowcast and not any(timeline.calibrations):
        raise _no_irradiance(inputs, timeline)
    elif inputs.folder:
        rows = _from_folder(inputs, timeline, workers, progress, nowcast)
    else:
        rows = _from_store(inputs, timeline, workers, progress)
    with closing(rows):
        table = _table(rows)
    _check(table, inputs)
    progress.stage("Scoring")
    known = (*(catalogue.saved() if as_stored else ()), *filter(None, timeline.calibrations))
    table = _with_calibration_columns(table, {each.id: each for each in known}, config)
    known_after_s = inputs.series.known_after_s if inputs.series else 0.0
    validation = score(table, _measured(table, inputs), config, known_after_s)
    if table["method"].isna().all() and validation.forecasts.empty:
        raise _no_irradiance(inputs, timeline)
    return validation


def _as_stored(inputs: Inputs, progress: Progress) -> Generator[_Row]:
    progress.stage("Reading the store")
    left_out = {Flag.NIGHT, *inputs.untrusted_flags()}
    for flat in History(inputs.config.state_dir).readings(inputs.start, inputs.end):
        if not left_out.intersection(flat["flags"]):
            time = datetime.fromisoformat(flat["time"])
            reference = inputs.reference(time, Reference(flat["reference_ghi"]))
            yield _row(flat | {"reference_ghi": reference and reference.ghi}, reference)


def _from_folder(
    inputs: Inputs, timeline: Timeline, workers: Workers, progress: Progress, nowcast: bool
) -> Generator[_Row]:
    captures = inputs.captures()
    progress.stage("Processing captures", len(captures))
    with closing(FolderStream(inputs, timeline, nowcast).readings(captures, workers)) as readings:
        for reading in readings:
            if reading:
                yield _row(reading.flat(), inputs.reference(reading.time))
            progress.advance()


def _from_store(
    inputs: Inputs, timeline: Timeline, workers: Workers, progress: Progress
) -> Generator[_Row]:
    history = History(inputs.config.state_dir)
    progress.stage("Estimating stored observations", stored_count(history, inputs))
    left_out = inputs.untrusted_flags()
    stored = (row for row in stored_rows(inputs) if not left_out.intersection(row[0]["flags"]))
    stream = stream_at_start(inputs, timeline, workers)
    with closing(estimated_again(stored, inputs.config, timeline, workers, stream)) as rows:
        for _, fresh, reference in rows:
            yield _row(fresh, reference)
            progress.advance()


def _row(reading: FlatReading, reference: Reference | None) -> _Row:
    """A reading as a row for scoring, with its reference and without the unscored fields."""
    reference = reference or Reference(None)
    row = {name: value for name, value in reading.items() if not name.startswith(_UNUSED)}
    camera_ghi = (row.get(f"{name}_ghi") for name, method in METHODS.items() if method.uses_camera)
    if all(ghi is None for ghi in camera_ghi):
        row |= {"method": None, "ghi": None, "dni": None, "dhi": None}
    return row | {
        "reference_dni": reference.dni,
        "reference_dhi": reference.dhi,
        "interpolated": reference.interpolated,
        "low_sun": Flag.LOW_SUN in reading["flags"] or reading["sun_elevation"] < 10,
    }


def _with_calibration_columns(
    table: pd.DataFrame, calibrations: dict[str, Calibration], config: Config
) -> pd.DataFrame:
    fitted, factor = np.zeros(len(table), bool), np.full(len(table), np.nan)
    for name, rows in table.groupby("calibration").indices.items():
        if calibration := calibrations.get(name):
            fitted[rows] = _fitted(table.iloc[rows], calibration)
            factor[rows] = _smear_factor(table.iloc[rows], Processor(config, calibration))
    return table.assign(fitted=fitted, smear_factor=factor)


def _fitted(table: pd.DataFrame, calibration: Calibration) -> Array:
    """Whether a time belongs to the data that the calibration was fitted to.

    Fits leave out a low sun, but the dawn and dusk of a fitted day are no independent test.
    """
    times, fitted = unix_times(table), np.zeros(len(table), bool)
    low_sun = table["low_sun"].to_numpy()
    for start, end in ((a.timestamp(), b.timestamp()) for a, b in calibration.fitted):
        near = slice(*times.searchsorted([start - _TWILIGHT_S, end + _TWILIGHT_S]))
        fitted[near] |= low_sun[near] | ((start <= times[near]) & (times[near] <= end))
    return fitted


def _smear_factor(table: pd.DataFrame, processor: Processor) -> Array:
    model, lens = processor.calibration and processor.calibration.smear, processor.lens
    x, elevation = column(table, "smear_column"), column(table, "sun_elevation")
    if not (model and lens):
        return np.full(len(table), np.nan)
    _, y = project(lens, direction(elevation, column(table, "sun_azimuth")))
    return np.where(np.isnan(x), np.nan, smear_factor(model, np.nan_to_num(x), y, elevation))


def _table(rows: Iterable[_Row]) -> pd.DataFrame:
    """Builds the table of rows, a chunk at a time.

    Packs the rows as they come: a year takes about 100 MB so, and ten times that as dicts.
    """
    chunks, rows = [], iter(rows)
    while batch := list(islice(rows, _ROWS_PER_CHUNK)):
        chunk = pd.DataFrame(batch)
        chunk.index = pd.to_datetime(chunk.pop("time"), format="ISO8601", utc=True)
        numbers = chunk.drop(columns=_WORDS + _BOOLEANS).astype(np.float32)
        chunks.append(numbers.join(chunk[_WORDS + _BOOLEANS]))
    return pd.concat(chunks) if chunks else pd.DataFrame()


def _check(table: pd.DataFrame, inputs: Inputs) -> None:
    source = _source(inputs)
    if table.empty:
        raise InputError(f"{source}: holds no usable capture in daylight")
    if table[[f"reference_{component}" for component in COMPONENTS]].isna().all(axis=None):
        raise InputError(f"{source}: {inputs.mismatch(table.index[0], table.index[-1])}")


def _no_irradiance(inputs: Inputs, timeline: Timeline) -> InputError:
    if not any(timeline.calibrations):
        return InputError(
            f"{inputs.config.state_dir}: there is no calibration; run `skyimagerd calibrate`"
        )
    return InputError(
        f"{_source(inputs)}: no capture gave an irradiance; `skyimagerd calibrations show` tells "
        "which camera the calibration is for and what it lacks"
    )


def _source(inputs: Inputs) -> Path:
    return inputs.folder or History(inputs.config.state_dir).path


def _measured(table: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """What forecasts are scored against: the station file's own rows, else the pyranometer's."""
    if series := inputs.series:
        return series.frame.set_axis(pd.to_datetime(series.middles, unit="s", utc=True))
    return table[["reference_ghi", "reference_dni"]].set_axis(["ghi", "dni"], axis=1)
