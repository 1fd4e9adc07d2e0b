"""The readings of a station file's sensors, with no pictures."""

from collections.abc import Generator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from skyimagerd.batch.inputs import Inputs
from skyimagerd.config.sensors import MastSensor
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.formats.stations import ReferenceSeries
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.messages import FaultLog
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Reading, Reference
from skyimagerd.records.reading import COMBINED


def without_camera(inputs: Inputs) -> Inputs:
    """The inputs for a run that has a station file and no pictures.

    If no sensor names a column, the file's own GHI, DNI and DHI count as three sensors.
    """
    series, changes = inputs.series, {"camera": None, "calibration": None}
    if series is None:
        raise InputError("give a FOLDER of pictures, a station file with --reference, or both")
    if COMBINED not in inputs.config.methods:
        raise InputError("without pictures, `methods` must hold `combined`; or leave the key out")
    config = inputs.config.model_copy(update=changes | {"pyranometer": None})
    if series.sensors.columns.empty:
        frame = series.frame.dropna(axis=1, how="all")
        sensors = tuple(MastSensor(name=name, measures=name, column=name) for name in frame)
        config = config.model_copy(update={"sensors": sensors})
        series = ReferenceSeries(frame.add_prefix("sensor_"), series.stamp, middles=series.middles)
    return replace(inputs, config=config, series=series)


class SensorStream:
    """A reading for each row, at the middle of its interval. `saved` is an earlier `state`."""

    def __init__(self, inputs: Inputs, nowcast: bool, saved: bytes = b"") -> None:
        own, learned = (saved or b"\n").split(b"\n", 1)
        self._nowcaster = Nowcaster(inputs.config, learned) if nowcast else None
        self._stream = Stream(
            inputs.config, lambda _: None, own, self._nowcaster, None, inputs.events
        )
        self._inputs = inputs

    def readings(self, rows: range) -> Generator[Reading | None]:
        series, faults = self._inputs.series, FaultLog()
        assert series is not None
        keys, values = list(series.sensors), series.sensors.to_numpy()
        for row in rows:
            time = datetime.fromtimestamp(round(series.middles[row], 3), UTC)
            known = {k: v for k, v in zip(keys, values[row].tolist(), strict=True) if v == v}
            reading = self._stream.step(PictureAnalysis(time), Reference(None, sensors=known))
            faults.note(time, self._stream.findings)
            yield reading

    def state(self) -> bytes:
        return self._stream.state() + b"\n" + (self._nowcaster.state() if self._nowcaster else b"")


def rows_in_range(inputs: Inputs) -> range:
    """The station file's rows between the start and the end.

    Raises InputError if there are none.
    """
    assert inputs.series is not None
    start = inputs.start.timestamp() if inputs.start else -np.inf
    end = inputs.end.timestamp() if inputs.end else np.inf
    rows = range(*inputs.series.middles.searchsorted([start, end]))
    if not rows:
        stamps = inputs.series.frame.index
        span = f"from {stamps[0]:%Y-%m-%d %H:%M} to {stamps[-1]:%Y-%m-%d %H:%M} UTC"
        raise InputError(f"no row of the station file is within --start and --end; they run {span}")
    return rows
