"""From a folder of captures to readings in time order."""

import codecs
import json
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import structlog

from skyimagerd.batch.inputs import CAPTURES_PER_BATCH, Inputs, observe_files, report_skipped
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.resume import journal
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.forecast.glimpse import Glimpse, glimpse
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.formats.pictures import CaptureFiles
from skyimagerd.processor.estimate import Draft
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.screen.announcing import Announcer
from skyimagerd.processor.screen.memory import Screening
from skyimagerd.records import Flag, FlatReading, Reading, Reference
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.calibrations import CalibrationCatalogue, Timeline
from skyimagerd.storage.export.parquet import wants_parquet
from skyimagerd.storage.export.writer import ReadingWriter, TextSink, save_table

log = structlog.get_logger()


class Tally(NamedTuple):
    readings: int
    uncalibrated: int
    skipped: int


def process_folder(
    inputs: Inputs, output: Path | None, workers: Workers, progress: Progress, nowcast: bool = True
) -> Tally:
    """Writes to standard output, or to a file that gets its name only once it is whole."""
    parquet = output if output and wants_parquet(output) else None
    config, captures = inputs.config, inputs.captures()
    columns = Processor(config).columns()
    timeline = CalibrationCatalogue(config).timeline()
    fingerprint = inputs.fingerprint(captures, timeline, nowcast)
    with journal(output, fingerprint, keep=not parquet) as written:
        text = codecs.getwriter("utf-8")(written.file)
        writer = _JsonLines(text) if parquet else ReadingWriter(text, columns)
        counts, *screened, learned = (written.state or 3 * b"\n").split(b"\n", 3)
        screenings = [Screening(config, saved) for saved in screened]
        tally = Counter(json.loads(counts) if counts else {})
        nowcaster = Nowcaster(config, learned or None) if nowcast else None
        if not written.done:
            writer.header()
        progress.stage("Processing captures", len(captures), written.done)
        remaining = folder_readings(
            inputs, captures[written.done :], timeline, nowcaster, workers, screenings
        )
        with closing(remaining):
            for done, reading in enumerate(remaining, written.done + 1):
                tally["readings" if reading else "skipped"] += 1
                if reading:
                    writer.row(reading.flat())
                    tally["uncalibrated"] += Flag.UNCALIBRATED in reading.flags
                if written.due():
                    learned = nowcaster.state() if nowcaster else b""
                    states = [each.state() for each in screenings]
                    written.mark(done, b"\n".join([json.dumps(tally).encode(), *states, learned]))
                progress.advance()
        if not tally["readings"]:
            written.forget()
            raise InputError(f"{inputs.folder}: none of its {len(captures)} captures is usable")
        if parquet:
            written.file.seek(0)
            save_table(parquet, columns, map(json.loads, written.file))
    return Tally(*(tally[name] for name in Tally._fields))


@dataclass(frozen=True)
class _JsonLines:
    """Parquet cannot be appended to, so its rows wait in a form from which a job can resume."""

    file: TextSink

    def header(self) -> None:
        """Each line names its own values."""

    def row(self, reading: FlatReading) -> None:
        self.file.write(json.dumps(reading) + "\n")


def folder_readings(
    inputs: Inputs,
    captures: Sequence[CaptureFiles],
    timeline: Timeline,
    nowcaster: Nowcaster | None,
    workers: Workers,
    screenings: Sequence[Screening] = (),
) -> Generator[Reading | None]:
    """A reading for each capture, or None for one that was skipped with a message.

    The nowcast may know no later reference, so it has the second of two `screenings` to itself.
    """
    config, announcer = inputs.config, Announcer()
    screening, screening_then = screenings or (Screening(config), Screening(config))
    job = _Job(inputs.config, timeline, for_nowcast=nowcaster is not None)
    with closing(workers.map(job, _tasks(inputs, captures), CAPTURES_PER_BATCH)) as results:
        for result in results:
            if isinstance(result, str):
                report_skipped(result)
                yield None
                continue
            time = result.draft.reading.time
            processor = Processor(config, timeline.at(time))
            verdict = screening.judge(result.draft.evidence)
            announcer.note(time, verdict)
            reading = processor.conclude(result.draft, verdict)
            if nowcaster and (known := result.known):
                then = processor.conclude(known.draft, screening_then.judge(known.draft.evidence))
                reading = _with_nowcast(reading, nowcaster, known, then, inputs)
            yield reading


class _Task(NamedTuple):
    files: CaptureFiles
    reference: Reference | None
    reference_then: Reference | None


class _Known(NamedTuple):
    """What a daemon would have had at that moment, with no later reference."""

    seen: Glimpse
    draft: Draft
    reference_age_s: float


class _Result(NamedTuple):
    draft: Draft
    known: _Known | None = None


@dataclass(frozen=True)
class _Job:
    config: Config
    timeline: Timeline
    for_nowcast: bool

    def __call__(self, task: _Task) -> _Result | str:
        processor = Processor(self.config, self.timeline.at(task.files.time))
        observation = observe_files(task.files, processor, quick=True)
        if isinstance(observation, str):
            return observation
        draft = then = processor.draft(observation.time, observation, task.reference)
        if not self.for_nowcast:
            return _Result(draft)
        if task.reference_then != task.reference:
            then = processor.draft(observation.time, observation, task.reference_then)
        seen = glimpse(observation.time.timestamp(), observation, processor.lens, self.config)
        age_s = task.reference_then.offset_s if task.reference_then else 0.0
        return _Result(draft, _Known(seen, then, age_s))


def _tasks(inputs: Inputs, captures: Iterable[CaptureFiles]) -> Iterable[_Task]:
    for files in captures:
        then = inputs.series.known_at(files.time) if inputs.series else None
        yield _Task(files, inputs.reference(files.time), then)


def _with_nowcast(
    reading: Reading, nowcaster: Nowcaster, known: _Known, then: Reading, inputs: Inputs
) -> Reading:
    try:
        nowcast = nowcaster.advance(known.seen, then, known.reference_age_s, inputs.series)
        return replace(reading, nowcast=nowcast)
    except Exception as error:
        log.warning("no nowcast", time=iso_time(reading.time), cause=repr(error))
        return reading
