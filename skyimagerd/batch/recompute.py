"""Estimates stored readings again from their observations."""

import json
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple

from skyimagerd.batch.inputs import SAMPLES_PER_BATCH, Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.resume import fingerprint, journal
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.processor.estimate import Draft
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.screen.memory import Screening
from skyimagerd.records import Flag, FlatReading, Reference, Sample
from skyimagerd.storage.calibrations import CalibrationCatalogue, Timeline
from skyimagerd.storage.store.history import History

_Stored = tuple[FlatReading, Sample]

_NOWCAST_NAMES = ("cloud_cover", "ramp", "ghi_forecast_", "dni_forecast_")
# Few enough that the daemon never waits long for the database.
_ROWS_PER_WRITE = 200


class Tally(NamedTuple):
    """`kept` counts readings that no calibration fits now, and that were left as they are."""

    changed: int
    unchanged: int
    kept: int


def recompute(inputs: Inputs, workers: Workers, progress: Progress) -> Tally:
    """Replaces readings in the store. Nothing is published again."""
    config, history = inputs.config, History(inputs.config.state_dir)
    timeline = CalibrationCatalogue(config).timeline()
    total = stored_count(history, inputs)
    if not any(timeline.calibrations):
        raise InputError(f"{config.state_dir}: there is no calibration; run `skyimagerd calibrate`")
    job = fingerprint(config, timeline, inputs.start, inputs.end)
    with journal(config.state_dir / "recompute", job) as written:
        start, tally, screening = inputs.start, Counter[str](), Screening(config)
        if written.done:
            last, counts, learned = json.loads(written.state)
            start, tally = datetime.fromisoformat(last) + timedelta(milliseconds=1), Counter(counts)
            screening = Screening(config, learned.encode())
        progress.stage("Recomputing readings", total, written.done)
        stored = history.readings_with_samples(start, inputs.end)
        with closing(estimated_again(stored, config, timeline, workers, screening)) as results:
            while rows := list(islice(results, _ROWS_PER_WRITE)):
                batch = [(_outcome(old, new, timeline), new) for old, new, _ in rows]
                history.replace_readings(flat for outcome, flat in batch if outcome == "changed")
                tally.update(outcome for outcome, _ in batch)
                if written.due():
                    state = [batch[-1][1]["time"], tally, screening.state().decode()]
                    written.mark(tally.total(), json.dumps(state).encode())
                progress.advance(len(batch))
    return Tally(*(tally[name] for name in Tally._fields))


def stored_count(history: History, inputs: Inputs) -> int:
    """The number of observations in the range. Raises InputError if there are none."""
    count = history.count_samples(inputs.start, inputs.end)
    if not count:
        where = " in that range of time" if inputs.start or inputs.end else " yet"
        raise InputError(f"{history.path}: holds no observations{where}")
    return count


def estimated_again(
    rows: Iterable[_Stored],
    config: Config,
    timeline: Timeline,
    workers: Workers,
    screening: Screening,
) -> Generator[tuple[FlatReading, FlatReading, Reference | None]]:
    """Each stored reading, what it would be now, and its reference.

    The nowcast and the state of the clock stay as they were at the time.
    """
    with closing(workers.map(_Job(config, timeline), rows, SAMPLES_PER_BATCH)) as drafts:
        for stored, draft in drafts:
            processor = Processor(config, timeline.at(draft.reading.time))
            fresh = processor.conclude(draft, screening.judge(draft.evidence))
            flags = fresh.flags | {f for f in [Flag.CLOCK_UNSYNCHRONISED] if f in stored["flags"]}
            flat = replace(fresh, flags=flags, station=stored["station"]).flat()
            flat |= {name: stored[name] for name in stored if name.startswith(_NOWCAST_NAMES)}
            yield stored, flat, draft.evidence.reference


def _outcome(stored: FlatReading, fresh: FlatReading, timeline: Timeline) -> str:
    # Readings of another camera or place, made with its own calibration, must not be wiped out.
    if fresh["calibration"] is None and timeline.at(datetime.fromisoformat(stored["time"])):
        return "kept"
    return "unchanged" if fresh == stored else "changed"


@dataclass(frozen=True)
class _Job:
    config: Config
    timeline: Timeline

    def __call__(self, row: _Stored) -> tuple[FlatReading, Draft]:
        stored, (observation, reference) = row
        processor = Processor(self.config, self.timeline.at(observation.time))
        return stored, processor.draft(observation.time, observation, reference)
