"""From a folder of captures, or a station file alone, to readings in time order."""

import codecs
import json
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from skyimagerd.batch.inputs import CAPTURES_PER_BATCH, Inputs, observe_files, report_skipped
from skyimagerd.batch.masks import MaskFolder
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.resume import journal
from skyimagerd.batch.sensors_alone import SensorStream, rows_in_range, without_camera
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.formats.pictures import CaptureFiles
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.messages import FaultLog
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Flag, FlatReading, Observation, Reading, Window
from skyimagerd.storage.calibrations import CalibrationCatalogue, Timeline
from skyimagerd.storage.export.writer import ReadingWriter, TextSink, is_binary, save_table


class ProcessCounts(NamedTuple):
    """Counts of what `process` made of the captures."""

    readings: int
    uncalibrated: int
    skipped: int
    lit_at_night: int


class Step(NamedTuple):
    """The result of one capture. `extra` is what a `Study` made of its observation."""

    reading: Reading
    picture: PictureAnalysis | None = None
    extra: Any = None


# A function that runs in the worker, where the observation still has its detailed grid.
Study = Callable[[Observation, Processor], Any]


class Run(NamedTuple):
    """The `steps` that are still to come, each None if it was skipped, and their `state`."""

    steps: Generator[Step | None]
    state: Callable[[], bytes]


class Job(NamedTuple):
    """A planned run of `process`.

    `total` readings with these `columns`. `start` takes the number done, and the saved state.
    """

    columns: list[str]
    total: int
    fingerprint: str
    start: Callable[[int, bytes], Run]


def plan_job(inputs: Inputs, workers: Workers, nowcast: bool, masks: Path | None = None) -> Job:
    """A reading for each capture of the folder or, with no folder, each row of the station file."""
    if inputs.folder is None:
        if masks:
            raise InputError("--masks needs a folder of pictures")
        inputs = without_camera(inputs)
        rows = rows_in_range(inputs)

        def from_rows(done: int, saved: bytes) -> Run:
            stream = SensorStream(inputs, nowcast, saved)
            steps = (Step(each) if each else None for each in stream.readings(rows[done:]))
            return Run(steps, stream.state)

        fingerprint = inputs.fingerprint([], rows, nowcast)
        return Job(Processor(inputs.config).columns(), len(rows), fingerprint, from_rows)
    captures, timeline = inputs.captures(), CalibrationCatalogue(inputs.config).timeline()
    folder = masks and MaskFolder(masks, inputs.folder, captures)

    def from_captures(done: int, saved: bytes) -> Run:
        stream = FolderStream(inputs, timeline, nowcast, saved)
        steps = stream.steps(captures[done:], workers, _frame_of if folder else None)
        steps = _with_masks(steps, captures[done:], folder) if folder else steps
        return Run(steps if nowcast else _without_cover(steps), stream.state)

    fingerprint = inputs.fingerprint(captures, timeline, nowcast, masks)
    return Job(Processor(inputs.config).columns(), len(captures), fingerprint, from_captures)


def _frame_of(observation: Observation, _: Processor) -> tuple[tuple[int, int], Window]:
    return observation.size, observation.window


def _with_masks(
    steps: Generator[Step | None], captures: Sequence[CaptureFiles], folder: MaskFolder
) -> Generator[Step | None]:
    with closing(steps):
        for files, step in zip(captures, steps, strict=True):
            if step:
                mask = step.picture.clouds if step.picture else None
                folder.write(files, None if step.reading.cloud_cover is None else mask, *step.extra)
            yield step


def _without_cover(steps: Generator[Step | None]) -> Generator[Step | None]:
    """The steps with their cloud cover removed, as `--no-nowcast` asks."""
    with closing(steps):
        for step in steps:
            if step:
                reading = replace(step.reading, cloud_cover=None, cloud_cover_uncertainty=None)
                step = step._replace(reading=reading)
            yield step


def process_inputs(
    inputs: Inputs,
    output: Path | None,
    workers: Workers,
    progress: Progress,
    nowcast: bool = True,
    masks: Path | None = None,
) -> ProcessCounts:
    """Writes to standard output, or to a file that gets its name only once it is whole."""
    binary = output if output and is_binary(output) else None
    job = plan_job(inputs, workers, nowcast, masks)
    with journal(output, job.fingerprint, keep=not binary) as written:
        text = codecs.getwriter("utf-8")(written.file)
        writer = _JsonLines(text) if binary else ReadingWriter(text, job.columns)
        counts, _, saved = written.state.partition(b"\n")
        tally, run = Counter(json.loads(counts) if counts else {}), job.start(written.done, saved)
        if not written.done:
            writer.header()
        progress.stage(
            f"Processing {'captures' if inputs.folder else 'rows'}", job.total, written.done
        )
        with closing(run.steps) as remaining:
            for done, step in enumerate(remaining, written.done + 1):
                tally["readings" if step else "skipped"] += 1
                if step:
                    writer.row(step.reading.flat())
                    tally["uncalibrated"] += Flag.UNCALIBRATED in step.reading.flags
                    tally["lit_at_night"] += bool(step.picture and step.picture.is_lit_at_night)
                if written.due():
                    written.mark(done, json.dumps(tally).encode() + b"\n" + run.state())
                progress.advance()
        if not tally["readings"]:
            written.forget()
            raise InputError(f"{inputs.folder}: none of its {job.total} captures is usable")
        if binary:
            written.file.seek(0)
            save_table(binary, job.columns, map(json.loads, written.file), inputs.config)
    return ProcessCounts(*(tally[name] for name in ProcessCounts._fields))


@dataclass(frozen=True)
class _JsonLines:
    """Writes rows as JSON lines, so that a job with a binary output can be resumed."""

    file: TextSink

    def header(self) -> None:
        """Writes nothing, since each line names its own values."""

    def row(self, reading: FlatReading) -> None:
        self.file.write(json.dumps(reading) + "\n")


class FolderStream:
    """The readings of a folder's captures. `saved` is an earlier one's `state`.

    A reading takes its reference from the rows on both sides of it, but a forecast may know no
    later row. So beside a station file, the forecasts come from a second stream, which is given
    only what a daemon would have had.
    """

    def __init__(
        self, inputs: Inputs, timeline: Timeline, nowcast: bool, saved: bytes = b""
    ) -> None:
        config, (own, live, learned) = inputs.config, (saved or b"\n\n").split(b"\n", 2)
        self._inputs, self._job = inputs, _ExamineWork(config, timeline, nowcast)
        self._nowcaster = Nowcaster(config, learned) if nowcast else None
        self._live = Stream(
            config, timeline.at, live, self._nowcaster, inputs.series, inputs.events
        )
        self._own = self._live
        if inputs.series:
            self._own = Stream(config, timeline.at, own, events=inputs.events)

    def steps(
        self, captures: Sequence[CaptureFiles], workers: Workers, study: Study | None = None
    ) -> Generator[Step | None]:
        """A step for each capture, or None for one that was skipped with a message."""
        series, faults, job = self._inputs.series, FaultLog(), replace(self._job, study=study)
        with closing(workers.map(job, captures, CAPTURES_PER_BATCH)) as results:
            for result in results:
                if isinstance(result, str):
                    report_skipped(result)
                    yield None
                    continue
                picture, extra = result
                reading = self._own.step(picture, self._inputs.reference(picture.time))
                faults.note(picture.time, self._own.findings)
                if series and self._nowcaster:
                    then = self._live.step(picture, series.known_at(picture.time))
                    reading = replace(reading, nowcast=then.nowcast)
                yield Step(reading, picture, extra)

    def readings(
        self, captures: Sequence[CaptureFiles], workers: Workers
    ) -> Generator[Reading | None]:
        """The reading of each of `steps`."""
        with closing(self.steps(captures, workers)) as steps:
            yield from (step.reading if step else None for step in steps)

    def state(self) -> bytes:
        learned = self._nowcaster.state() if self._nowcaster else b""
        return b"\n".join([self._own.state(), self._live.state(), learned])


@dataclass(frozen=True)
class _ExamineWork:
    """The work that a worker process does on each capture."""

    config: Config
    timeline: Timeline
    for_forecast: bool
    study: Study | None = None

    def __call__(self, files: CaptureFiles) -> tuple[PictureAnalysis, Any] | str:
        processor = Processor(self.config, self.timeline.at(files.time))
        observation = observe_files(files, processor, quick=True)
        if isinstance(observation, str):
            return observation
        extra = self.study(observation, processor) if self.study else None
        return processor.examine(observation, self.for_forecast), extra
