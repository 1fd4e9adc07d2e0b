"""Fits a calibration from a folder or from the store, and puts it in force."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import structlog

from skyimagerd.batch.inputs import CAPTURES_PER_BATCH, Inputs, observe_files, report_skipped
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import stored_count
from skyimagerd.batch.resume import Journal, journal
from skyimagerd.calibration.dirt import without_dirt
from skyimagerd.calibration.fit import MAX_DETAILS, MAX_SAMPLES, fit_calibration
from skyimagerd.calibration.references import with_sound_references
from skyimagerd.calibration.tone import MAX_BRACKETS, ToneFit, fit_tone
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import CaptureFiles, read_capture
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.arrays import RUN, spread_in_runs
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Capture, Flag, FlatReading, Observation, Sample
from skyimagerd.records.reading import iso_time
from skyimagerd.records.tone import ToneCurve
from skyimagerd.storage import codec
from skyimagerd.storage.calibrations import CalibrationCatalogue
from skyimagerd.storage.shadings import shaded_samples
from skyimagerd.storage.store.history import History

log = structlog.get_logger()

T = TypeVar("T")

# In the journal, each observation follows the lengths of its two parts.
_LENGTHS = struct.Struct("<II")
_IN_DOUBT = {Flag.DISAGREEMENT, Flag.REFERENCE_SUSPECT}
_LEAST_SOUND_SHARE = 0.1


class Calibrated(NamedTuple):
    """A calibration that was just saved, with its file and notes for the user."""

    calibration: Calibration
    path: Path
    notes: tuple[str, ...]


def calibrate(
    inputs: Inputs, flat_field: Path | None, workers: Workers, progress: Progress
) -> Calibrated:
    """Fits the latest period that the inputs reach. Raises InputError if nothing can be fitted."""
    config, catalogue = inputs.config, CalibrationCatalogue(inputs.config)
    flat = read_flat_field(flat_field or config.sensor.flat_field, config)
    captures = inputs.captures() if inputs.folder else []
    last = captures[-1].time if captures else inputs.end and inputs.end - timedelta(milliseconds=1)
    began = catalogue.period(last).start
    previous = catalogue.for_time(last) if last else catalogue.current()
    first = captures[0].time if captures else inputs.start
    notes = []
    if began and (first is None or first < began):
        inputs = replace(inputs, start=began)
        captures = [each for each in captures if each.time >= began]
        notes.append(f"only the period that began at {iso_time(began)} was used")

    tone = previous.tone if previous else None
    if captures and (tone_fit := _fit_tone(captures, config, tone)):
        tone = tone_fit.curve
        notes.append(tone_fit.note)

    # The user may be replacing a bad calibration, so it is not used to screen the samples.
    fit_samples = partial(
        fit_calibration,
        config=config,
        previous=previous,
        flat_field=flat,
        progress=progress.stage,
        trust_previous=False,
        tone=tone,
    )
    if captures:
        reader = (previous or Calibration()).model_copy(update={"tone": tone})
        with _folder_samples(inputs, captures, reader, workers, progress) as samples:
            fit = fit_samples(samples)
    else:
        stored_count(History(config.state_dir), inputs)
        progress.stage("Reading stored observations")
        # If the user gave a start or a reference, samples that were in doubt are used too.
        is_chosen = first is not None or inputs.series
        fit = fit_samples(stored_samples(inputs) if is_chosen else sound_samples(inputs))
    if fit.calibration is None:
        source = inputs.folder or History(config.state_dir).path
        causes = "; ".join((*fit.missing, *fit.notes, *notes))
        raise InputError(f"{source}: nothing could be fitted: {causes}")
    saved = catalogue.save(fit.calibration, last)
    notes += [*fit.notes, *_notes_on_use(saved, previous is None or fit.better, catalogue, config)]
    return Calibrated(saved, catalogue.path(saved.id), tuple(notes))


def stored_samples(inputs: Inputs, as_reconciled: bool = False) -> list[Sample]:
    """Samples from the store, spread evenly over the range, up to the most that a fit uses.

    `as_reconciled` leaves out those with an instrument in doubt, and frees the rest of dirt.
    """
    stored = History(inputs.config.state_dir).thinned_samples(
        MAX_SAMPLES,
        inputs.start,
        inputs.end,
        without_flags=inputs.untrusted_flags() | (_IN_DOUBT if as_reconciled else set()),
        max_details=MAX_DETAILS,
    )
    rows = {}
    for reading, (seen, own) in stored:
        sample = Sample(seen, inputs.reference(seen.time, own))
        # Only the sensors' fields are kept, because whole readings would take too much memory.
        verdicts = {name: value for name, value in reading.items() if name.startswith("sensor_")}
        rows[seen.time] = without_dirt(sample, reading) if as_reconciled else sample, verdicts
    if inputs.series:
        rows = dict(
            zip(rows, _with_sensor_verdicts([s for s, _ in rows.values()], inputs), strict=True)
        )
    shaded = shaded_samples(inputs.config.state_dir, inputs.start, inputs.end)
    rows |= {each.observation.time: (each, {}) for each in shaded}
    return with_sound_references(
        [rows[time] for time in sorted(rows)], inputs.config, inputs.events
    )


def _with_sensor_verdicts(
    samples: Sequence[Sample], inputs: Inputs
) -> list[tuple[Sample, FlatReading]]:
    """Pairs each sample with the verdicts on the station file's sensors at its time."""
    if inputs.series is None or inputs.series.sensors.columns.empty:
        return [(sample, {}) for sample in samples]
    config = inputs.config.model_copy(update={"planes": ()})
    stream = Stream(config, lambda _: None, events=inputs.events)
    return [
        (s, stream.step(PictureAnalysis(s.observation.time), s.reference).flat()) for s in samples
    ]


def sound_samples(inputs: Inputs) -> list[Sample]:
    """The samples at which no instrument was in doubt, or all of them if that leaves too few."""
    sound = stored_samples(inputs, as_reconciled=True)
    stored = History(inputs.config.state_dir).count_samples(inputs.start, inputs.end)
    is_enough = len(sound) >= _LEAST_SOUND_SHARE * min(stored, MAX_SAMPLES)
    if not is_enough:
        log.warning("nearly all readings are in doubt, so the fit takes them as they are")
    return sound if is_enough else stored_samples(inputs)


def read_flat_field(path: Path | None, config: Config) -> Capture | None:
    return read_capture(CaptureFiles(datetime.now(UTC), (str(path),)), config) if path else None


def _fit_tone(
    captures: list[CaptureFiles], config: Config, present: ToneCurve | None
) -> ToneFit | None:
    """Fits the tone curve to a selection of the colour brackets. None if there are none."""

    def brackets() -> Iterator[Capture]:
        for files in _spread([each for each in captures if len(each.names) > 1], MAX_BRACKETS):
            with suppress(InputError):  # It is reported when the capture is observed.
                capture = read_capture(files, config, small=True)
                if capture.bracket[0].pixels.ndim == 2:
                    return
                yield capture

    return fit_tone(brackets(), config.sensor, present)


def _notes_on_use(
    saved: Calibration, better: bool, catalogue: CalibrationCatalogue, config: Config
) -> Iterator[str]:
    """Notes on anything that keeps the calibration just saved from being used as expected."""
    if config.calibration:
        yield f"it is not in use while the configuration names `calibration: {config.calibration}`"
    elif catalogue.current() != saved:
        yield "it serves the earlier period of these captures, and not the present one"
    elif catalogue.period().pinned:
        yield "the pin has moved to it"
    if not better and not config.calibration:
        yield (
            "it was not shown to be better than the previous calibration; "
            "`skyimagerd calibrations rollback` returns to that one"
        )


@contextmanager
def _folder_samples(
    inputs: Inputs,
    captures: list[CaptureFiles],
    reader: Calibration,
    workers: Workers,
    progress: Progress,
) -> Iterator[list[Sample]]:
    """Yields the samples of a folder's captures.

    The observations stay on disk until the block ends, in case the fit is interrupted.
    """
    config = inputs.config
    chosen = _most_useful(captures, inputs)
    fingerprint = inputs.fingerprint(chosen, reader)
    with journal(config.state_dir / "calibrate", fingerprint) as written:
        _observe(chosen, _ObserveWork(Processor(config, reader)), written, workers, progress)
        samples = [Sample(seen, inputs.reference(seen.time)) for seen in _read_back(written.file)]
        if not samples:
            written.forget()
            raise InputError(f"{inputs.folder}: none of its {len(chosen)} captures is usable")
        if not (
            samples := with_sound_references(
                _with_sensor_verdicts(samples, inputs), config, inputs.events
            )
        ):
            raise InputError(f"{inputs.folder}: the log leaves none of its captures to fit")
        yield samples


def _most_useful(captures: list[CaptureFiles], inputs: Inputs) -> list[CaptureFiles]:
    """As many captures as one fit takes. Those at night or with no reference are dropped first."""
    if len(captures) > MAX_SAMPLES:
        sun = sun_at(inputs.config.station, [each.time.timestamp() for each in captures])
        captures = [c for c, up in zip(captures, sun.elevation > 0, strict=True) if up] or captures
    if len(captures) > MAX_SAMPLES:
        referenced = [each for each in captures if inputs.reference(each.time)]
        others = [each for each in captures if not inputs.reference(each.time)]
        kept = _spread(referenced, MAX_SAMPLES, RUN)
        captures = sorted(kept + _spread(others, MAX_SAMPLES - len(kept)), key=lambda c: c.time)
    return captures


def _spread(items: Sequence[T], count: int, run: int = 1) -> list[T]:
    return [items[place] for place in spread_in_runs(len(items), count, run).tolist()]


@dataclass(frozen=True)
class _ObserveWork:
    """The work that a worker process does on each capture."""

    processor: Processor

    def __call__(self, task: tuple[CaptureFiles, bool]) -> bytes | str:
        files, detailed = task
        observation = observe_files(files, self.processor)
        if isinstance(observation, str):
            return observation
        body = codec.encode(observation)
        detail = codec.encode_detail(observation.detail) if detailed and observation.detail else b""
        return _LENGTHS.pack(len(body), len(detail)) + body + detail


def _observe(
    captures: list[CaptureFiles],
    job: _ObserveWork,
    written: Journal,
    workers: Workers,
    progress: Progress,
) -> None:
    detailed = set(_spread(range(len(captures)), MAX_DETAILS))
    tasks = ((captures[place], place in detailed) for place in range(written.done, len(captures)))
    progress.stage("Observing captures", len(captures), written.done)
    with closing(workers.map(job, tasks, CAPTURES_PER_BATCH)) as records:
        for done, record in enumerate(records, written.done + 1):
            if isinstance(record, str):
                report_skipped(record)
            else:
                written.file.write(record)
            if written.due() or done == len(captures):
                written.mark(done)
            progress.advance()


def _read_back(file: BinaryIO) -> Iterator[Observation]:
    file.seek(0)
    while lengths := file.read(_LENGTHS.size):
        body, detail = (file.read(length) for length in _LENGTHS.unpack(lengths))
        yield codec.decode(body, detail or None)
