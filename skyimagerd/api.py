"""The Python interface that stays compatible from release to release; see docs/python.md."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import structlog

from skyimagerd.batch import calibrate as batch_calibrate
from skyimagerd.batch.inputs import Inputs, observe_files, open_inputs, report_skipped
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import plan_job
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import examine_again, stored_rows, stream_at_start
from skyimagerd.config import Config, load_config
from skyimagerd.config.files import FilesConfig
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.formats import stations
from skyimagerd.formats.pictures import read_capture
from skyimagerd.formats.stations.dataframe import read_station_table
from skyimagerd.logs import log_as_library
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.cloud_pictures import Clouds, clouds_of
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Capture, Frame, Quality, Reference
from skyimagerd.sky.radiance import Sky
from skyimagerd.storage.calibrations import CalibrationCatalogue
from skyimagerd.storage.export.frame import as_frame
from skyimagerd.storage.export.query import Query, parse_time
from skyimagerd.storage.store.history import History

__all__ = [
    "Capture",
    "Clouds",
    "Frame",
    "InputError",
    "Processor",
    "Reference",
    "Sky",
    "calibrate",
    "load_calibration",
    "load_config",
    "process",
    "read_captures",
    "read_clouds",
    "read_readings",
    "read_skies",
    "read_station_file",
]

_Path = str | os.PathLike[str]
_Time = str | date | np.datetime64 | None
_Reference: TypeAlias = _Path | Sequence[_Path] | pd.DataFrame | pd.Series | None


def load_calibration(config: Config | _Path) -> Calibration | None:
    """The calibration that is in force, or None if there is none yet."""
    return CalibrationCatalogue(_config(config)).current()


def process(
    folder: _Path | None,
    config: Config | _Path,
    reference: _Reference = None,
    *,
    start: _Time = None,
    end: _Time = None,
    nowcast: bool = True,
    workers: int | None = None,
) -> pd.DataFrame:
    """The readings of a folder, as `skyimagerd process` gives them.

    If the folder is None, they come from the station file alone.
    """
    inputs = _inputs(folder, config, reference, start, end)
    job = plan_job(inputs, _workers(workers), nowcast)
    with closing(job.start(0, b"").steps) as found:
        table = as_frame(job.columns, (each.reading.flat() for each in found if each))
    if table.empty:
        raise InputError(f"{folder}: none of its {job.total} captures is usable")
    return table


def calibrate(
    folder: _Path | None,
    config: Config | _Path,
    reference: _Reference = None,
    *,
    flat_field: _Path | None = None,
    start: _Time = None,
    end: _Time = None,
    workers: int | None = None,
) -> Calibration:
    """Fits a calibration, saves it and puts it in force, as `skyimagerd calibrate` does.

    With no folder, it is fitted to the stored observations.
    """
    inputs = _inputs(folder, config, reference, start, end)
    flat = None if flat_field is None else Path(flat_field)
    fitted, log = (
        batch_calibrate.calibrate(inputs, flat, _workers(workers), Progress()),
        structlog.get_logger(),
    )
    for note in fitted.notes:
        log.info(note)
    for missing in fitted.calibration.missing:
        log.warning(missing)
    return fitted.calibration


def read_readings(
    config: Config | _Path,
    start: _Time = None,
    end: _Time = None,
    *,
    interval: str | timedelta | None = None,
) -> pd.DataFrame:
    """The stored readings from `start` up to `end`, as `skyimagerd export` gives them."""
    config = _config(config)
    length = f"{interval.total_seconds():f}s" if isinstance(interval, timedelta) else interval
    query = Query.parse(_iso(start), _iso(end), length)
    return as_frame(*query.readings(History(config.state_dir), config.cadence_s))


def read_station_file(
    path: _Path | Sequence[_Path], config: Config | _Path | None = None
) -> pd.DataFrame:
    """`ghi`, `dni` and `dhi` in W/m², as `skyimagerd reference` gives them."""
    log_as_library()
    config = None if config is None else _config(config)
    files, site = (config.files, config.station) if config else (FilesConfig(), None)
    sensors = config.sensors if config else ()
    series = stations.read_station_file(path, files, site, require_zone=not config, sensors=sensors)
    table = series.as_truth(sensors).frame.join(series.sensors).rename_axis("time")
    table.attrs["stamp"] = series.stamp
    return table


def read_captures(
    folder: _Path, config: Config | _Path, *, start: _Time = None, end: _Time = None
) -> Iterator[Capture]:
    """Each usable capture of a folder, in time order."""
    inputs = _inputs(folder, config, None, start, end)
    for files in inputs.captures():
        try:
            yield read_capture(files, inputs.config)
        except InputError as error:
            report_skipped(str(error))


def read_clouds(
    folder: _Path, config: Config | _Path, *, start: _Time = None, end: _Time = None
) -> Iterator[Clouds]:
    """The cloud in each picture of a folder that can be judged, in time order, with its motion."""
    config = _config(config)
    timeline, nowcaster = CalibrationCatalogue(config).timeline(), Nowcaster(config)
    stream = Stream(config, timeline.at, forecaster=nowcaster)
    inputs = _inputs(folder, config, None, start, end)
    for files in inputs.captures():
        processor = Processor(config, timeline.at(files.time))
        observation = observe_files(files, processor, quick=True)
        if isinstance(observation, str):
            report_skipped(observation)
            continue
        reading = stream.step(processor.examine(observation, for_forecast=True), None)
        if (view := nowcaster.cloud_view) and view.time == reading.time:
            yield clouds_of(observation, reading, view, config)


def read_skies(config: Config | _Path, start: _Time = None, end: _Time = None) -> Iterator[Sky]:
    """The sky of each stored observation that has one, under the calibration of its period.

    Those of suspect readings are left out, since a `Sky` has no flags to say so.
    """
    inputs = _inputs(None, config, None, start, end)
    config, timeline = inputs.config, CalibrationCatalogue(inputs.config).timeline()
    stream = stream_at_start(inputs, timeline, Workers(1))
    for stored, observation, reference in stored_rows(inputs):
        assert observation
        stream.step(
            examine_again(observation, stored, timeline.at(observation.time), config), reference
        )
        if stream.sky and stored["quality"] != Quality.SUSPECT:
            yield stream.sky


def _config(config: Config | _Path) -> Config:
    log_as_library()
    return config if isinstance(config, Config) else load_config(Path(config))


def _workers(count: int | None) -> Workers:
    if count is not None and count < 1:
        raise InputError("workers: give 1 or more, or None for one to each core")
    return Workers(count)


def _iso(time: _Time) -> str | None:
    return time if time is None or isinstance(time, str) else pd.Timestamp(time).isoformat()


def _inputs(
    folder: _Path | None, config: Config | _Path, reference: _Reference, start: _Time, end: _Time
) -> Inputs:
    config, place = _config(config), None if folder is None else Path(folder)
    times = parse_time("start", _iso(start)), parse_time("end", _iso(end))
    if isinstance(reference, pd.DataFrame | pd.Series):
        return replace(
            open_inputs(config, place, None, *times),
            series=read_station_table(reference, config.files, config.station),
        )
    return open_inputs(config, place, reference, *times)
