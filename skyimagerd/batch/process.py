"""From a folder of captures to readings in time order."""

import codecs
import json
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from skyimagerd.batch.inputs import CAPTURES_PER_BATCH, Inputs, observe_files, report_skipped
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.resume import journal
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.formats.pictures import CaptureFiles
from skyimagerd.processor.examine import Picture
from skyimagerd.processor.messages import FaultLog
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Flag, FlatReading, Reading
from skyimagerd.storage.calibrations import CalibrationCatalogue, Timeline
from skyimagerd.storage.export.parquet import wants_parquet
from skyimagerd.storage.export.writer import ReadingWriter, TextSink, save_table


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
        counts, _, saved = written.state.partition(b"\n")
        tally = Counter(json.loads(counts) if counts else {})
        folder = FolderStream(inputs, timeline, nowcast, saved)
        if not written.done:
            writer.header()
        progress.stage("Processing captures", len(captures), written.done)
        with closing(folder.readings(captures[written.done :], workers)) as remaining:
            for done, reading in enumerate(remaining, written.done + 1):
                tally["readings" if reading else "skipped"] += 1
                if reading:
                    writer.row(reading.flat())
                    tally["uncalibrated"] += Flag.UNCALIBRATED in reading.flags
                if written.due():
                    written.mark(done, json.dumps(tally).encode() + b"\n" + folder.state())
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
        self._inputs, self._job = inputs, _Job(config, timeline, nowcast)
        self._nowcaster = Nowcaster(config, learned) if nowcast else None
        self._live = Stream(config, timeline.at, live, self._nowcaster, inputs.series)
        self._own = Stream(config, timeline.at, own) if inputs.series else self._live

    def readings(
        self, captures: Sequence[CaptureFiles], workers: Workers
    ) -> Generator[Reading | None]:
        """A reading for each capture, or None for one that was skipped with a message."""
        series, faults = self._inputs.series, FaultLog()
        with closing(workers.map(self._job, captures, CAPTURES_PER_BATCH)) as pictures:
            for picture in pictures:
                if isinstance(picture, str):
                    report_skipped(picture)
                    yield None
                    continue
                reading = self._own.step(picture, self._inputs.reference(picture.time))
                faults.note(picture.time, self._own.findings)
                if series and self._nowcaster:
                    then = self._live.step(picture, series.known_at(picture.time))
                    reading = replace(reading, nowcast=then.nowcast)
                yield reading

    def state(self) -> bytes:
        learned = self._nowcaster.state() if self._nowcaster else b""
        return b"\n".join([self._own.state(), self._live.state(), learned])


@dataclass(frozen=True)
class _Job:
    config: Config
    timeline: Timeline
    for_forecast: bool

    def __call__(self, files: CaptureFiles) -> Picture | str:
        processor = Processor(self.config, self.timeline.at(files.time))
        observation = observe_files(files, processor, quick=True)
        if isinstance(observation, str):
            return observation
        return processor.examine(observation, self.for_forecast)
