"""Estimates stored readings again from their observations and their sensors' values."""

import json
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple

import structlog

from skyimagerd.batch.inputs import SAMPLES_PER_BATCH, Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.resume import fingerprint, journal
from skyimagerd.clouds.mask import Cover
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.examine import PictureAnalysis, examine
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Flag, FlatReading, Observation, Reference
from skyimagerd.records.events import EventKind
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.calibrations import CalibrationCatalogue, Timeline
from skyimagerd.storage.store.history import History

log = structlog.get_logger()

# A reading, its observation if it has one, and its reference.
_Stored = tuple[FlatReading, Observation | None, Reference | None]

_NOWCAST_NAMES = re.compile(r"cloud_cover\w*|ramp\w*|.+_forecast_\d+min(_low|_high)?")
# Few enough that the daemon never waits long for the database.
_ROWS_PER_WRITE = 200
# These flags stand on each reading for as long as the stream remembers a fault.
_LASTING_FAULTS = (
    *(Flag.DISAGREEMENT, Flag.REFERENCE_SUSPECT, Flag.SENSOR_SUSPECT),
    *(Flag.SOILED, Flag.SUN_MISPLACED),
)
# Readings are replayed from this long before the start, so that soiling ratios can settle.
_LEAD_IN = timedelta(days=3)


class RecomputeCounts(NamedTuple):
    """Counts of what `recompute` did.

    `kept` counts readings that no calibration fits now, and that were left as they are.
    """

    changed: int
    unchanged: int
    kept: int


def recompute(inputs: Inputs, workers: Workers, progress: Progress) -> RecomputeCounts:
    """Replaces readings in the store. Nothing is published again."""
    inputs = _since_the_sensors_changed(inputs)
    config, history = inputs.config, History(inputs.config.state_dir)
    timeline = CalibrationCatalogue(config).timeline()
    total = history.count_readings(inputs.start, inputs.end, without=Flag.NIGHT)
    if not (total and (config.sensors or inputs.events)):
        stored_count(history, inputs)  # Raises if there is nothing to work from.
    if not (any(timeline.calibrations) or config.sensors or inputs.events):
        raise InputError(f"{config.state_dir}: there is no calibration; run `skyimagerd calibrate`")
    job = fingerprint(config, timeline, inputs.start, inputs.end, inputs.events)
    with journal(config.state_dir / "recompute", job) as written:
        progress.stage("Recomputing readings", total, written.done)
        if written.done:
            last, counts, learned = json.loads(written.state)
            start, tally = datetime.fromisoformat(last) + timedelta(milliseconds=1), Counter(counts)
            stream = Stream(config, timeline.at, learned.encode(), events=inputs.events)
            stored = stored_rows(replace(inputs, start=start), without_pictures=True)
        else:
            stream, tally = stream_at_start(inputs, timeline, workers), Counter()
            stored = stored_rows(inputs, without_pictures=True)
        with closing(estimated_again(stored, config, timeline, workers, stream)) as results:
            while rows := list(islice(results, _ROWS_PER_WRITE)):
                batch = [(_outcome(old, new, timeline), new) for old, new, _ in rows]
                history.replace_readings(flat for outcome, flat in batch if outcome == "changed")
                tally.update(outcome for outcome, _ in batch)
                if written.due():
                    state = [batch[-1][1]["time"], tally, stream.state().decode()]
                    written.mark(tally.total(), json.dumps(state).encode())
                progress.advance(len(batch))
    return RecomputeCounts(*(tally[name] for name in RecomputeCounts._fields))


def _since_the_sensors_changed(inputs: Inputs) -> Inputs:
    """The inputs, with their start moved up to the last change of a sensor.

    A sensor's `correction_factor` holds only since its last swap or recalibration.
    """
    keys = [each.key for each in inputs.config.sensors if each.measures != "temperature"]
    kinds = EventKind.SWAP, EventKind.RECALIBRATION
    times = [e.time for e in inputs.events if e.kind in kinds and any(map(e.concerns, keys))]
    if not times or (inputs.start and inputs.start >= max(times) - timedelta(minutes=1)):
        return inputs
    cause = f"a sensor was swapped or recalibrated at {iso_time(max(times))}"
    if inputs.start or (inputs.end and inputs.end <= max(times)):
        log.warning(f"{cause}, and the readings before that get its present correction_factor")
        return inputs
    log.warning(f"{cause}, so earlier readings are left alone unless you give --start")
    return replace(inputs, start=max(times))


def stored_count(history: History, inputs: Inputs) -> int:
    """The number of observations in the range. Raises InputError if there are none."""
    count = history.count_samples(inputs.start, inputs.end)
    if not count:
        where = " in that range of time" if inputs.start or inputs.end else " yet"
        raise InputError(f"{history.path}: holds no observations{where}")
    return count


def stored_rows(inputs: Inputs, without_pictures: bool = False) -> Iterator[_Stored]:
    """Each stored reading of the range that has its observation, with the inputs' reference.

    `without_pictures` adds the daylight readings to which the camera gave nothing. Those whose
    observation has been dropped since are never among them.
    """
    config, history = inputs.config, History(inputs.config.state_dir)
    for flat, sample in history.readings_and_samples(inputs.start, inputs.end, without_pictures):
        observation, own = sample or (None, None)
        if observation is None:
            has_camera = flat["calibration"] and Flag.CAMERA_FAULT not in flat["flags"]
            if has_camera or Flag.NIGHT in flat["flags"]:
                continue
            own = _own_reference(flat, config)
        values = {s.key: flat[s.key] for s in config.sensors if flat.get(s.key) is not None}
        if values:
            own = replace(own or Reference(None), sensors=values)
        elif own and own.ghi is None and any(name.startswith("sensor_") for name in flat):
            # With the sensors left out, as in `validate`, their median is the pyranometer.
            own = replace(own, ghi=flat["reference_ghi"])
        time = observation.time if observation else datetime.fromisoformat(flat["time"])
        yield flat, observation, inputs.reference(time, own)


def _own_reference(flat: FlatReading, config: Config) -> Reference | None:
    """The pyranometer's part in a reading that has no observation."""
    if _is_from_sensors(flat, config):
        return Reference(None)
    if flat["reference_ghi"] is None and config.pyranometer:
        return Reference(None, shaded=Flag.REFERENCE_FAULT not in flat["flags"])
    return None if flat["reference_ghi"] is None else Reference(flat["reference_ghi"])


def _is_from_sensors(flat: FlatReading, config: Config) -> bool:
    """Whether its `reference_ghi` is the median of `sensors`."""
    own = (flat.get(each.key) for each in config.sensors if each.measures == "ghi")
    return config.pyranometer is None and any(value is not None for value in own)


def stream_at_start(inputs: Inputs, timeline: Timeline, workers: Workers) -> Stream:
    """A stream with the doubts and soiling ratios that held at the start of the range.

    It replays the stored observations from a few days before the last time that had no fault.
    """
    config, stream = inputs.config, Stream(inputs.config, timeline.at, events=inputs.events)
    if inputs.start:
        well = History(config.state_dir).last_daylight_without(_LASTING_FAULTS, inputs.start)
        earlier = replace(inputs, start=well and well - _LEAD_IN, end=inputs.start)
        rows = stored_rows(earlier, without_pictures=True)
        for _ in estimated_again(rows, config, timeline, workers, stream):
            pass
    return stream


def estimated_again(
    rows: Iterable[_Stored], config: Config, timeline: Timeline, workers: Workers, stream: Stream
) -> Generator[tuple[FlatReading, FlatReading, Reference | None]]:
    """Each stored reading, what it would be now, and its reference.

    The nowcast and the state of the clock stay as they were at the time.
    """
    with closing(
        workers.map(_RecomputeWork(config, timeline), rows, SAMPLES_PER_BATCH)
    ) as pictures:
        for stored, picture, reference in pictures:
            fresh = stream.step(picture, reference)
            flags = fresh.flags | {f for f in [Flag.CLOCK_UNSYNCHRONISED] if f in stored["flags"]}
            flat = replace(fresh, flags=flags, station=stored["station"]).flat()
            flat |= {name: stored[name] for name in stored if _NOWCAST_NAMES.fullmatch(name)}
            # A sensor that has left the configuration keeps what it measured.
            gone = {n: v for n, v in stored.items() if n.startswith("sensor_") and n not in flat}
            if not picture.was_taken and stored["reference_ghi"] is not None:
                # The reading is the only place where this value is stored.
                flat["reference_ghi"] = stored["reference_ghi"]
            yield stored, flat | gone, reference


def _outcome(stored: FlatReading, fresh: FlatReading, timeline: Timeline) -> str:
    # Keep a reading that was made with another camera's or another site's calibration.
    if fresh["calibration"] is None and timeline.at(datetime.fromisoformat(stored["time"])):
        return "kept"
    return "unchanged" if fresh == stored else "changed"


@dataclass(frozen=True)
class _RecomputeWork:
    """The work that a worker process does on each stored observation."""

    config: Config
    timeline: Timeline

    def __call__(self, row: _Stored) -> tuple[FlatReading, PictureAnalysis, Reference | None]:
        stored, observation, reference = row
        if observation is None:
            time = datetime.fromisoformat(stored["time"])
            return (
                stored,
                PictureAnalysis(time, has_failed=Flag.CAMERA_FAULT in stored["flags"]),
                reference,
            )
        calibration = self.timeline.at(observation.time)
        return stored, examine_again(observation, stored, calibration, self.config), reference


def examine_again(
    observation: Observation, stored: FlatReading, calibration: Calibration | None, config: Config
) -> PictureAnalysis:
    """A stored observation, screened with the cloud cover of the reading that was `stored`."""
    value, uncertainty = stored.get("cloud_cover"), stored.get("cloud_cover_uncertainty")
    cover = None if value is None else Cover(value, uncertainty or 0.0)
    return examine(observation, calibration, config, stored_cover=cover)
