"""What the batch commands work on: a folder or the store, a range of time, a station file."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import pandas as pd
import structlog

from skyimagerd.batch.resume import files_fingerprint, fingerprint
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import CaptureFiles, FoundCaptures, find_captures, read_capture
from skyimagerd.formats.stations import Paths, ReferenceSeries, read_station_file
from skyimagerd.methods.registry import active_methods
from skyimagerd.processor.observe.colour import needs_every_pixel
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, Observation, Reference
from skyimagerd.records.events import Event
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.logbook import Logbook
from skyimagerd.storage.store.history import History

log = structlog.get_logger()

# Captures that are sent to a worker together. It is small because each result holds a picture.
CAPTURES_PER_BATCH = 2
SAMPLES_PER_BATCH = 100

_SKIPS_NAMED = 50


@dataclass(frozen=True)
class Inputs:
    """What a batch command works on: a folder of pictures, or with no `folder` the store.

    The range includes `start` and excludes `end`.

    `found` is what the folder holds, if it has been searched already.
    """

    config: Config
    folder: Path | None = None
    series: ReferenceSeries | None = None
    start: datetime | None = None
    end: datetime | None = None
    found: FoundCaptures | None = None

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The station's log."""
        return Logbook(self.config.state_dir).events()

    def captures(self) -> list[CaptureFiles]:
        """The folder's captures in the range. Logs each file that is left out."""
        assert self.folder is not None
        found, skipped = self.found or _search(self.folder, self.config)
        if not found:
            cause = f"; {skipped[0]}" if skipped else " (JPEG, PNG, TIFF, WebP or FITS)"
            raise InputError(f"{self.folder}: holds no usable images{cause}")
        for message in skipped[:_SKIPS_NAMED]:
            report_skipped(message)
        if more := len(skipped[_SKIPS_NAMED:]):
            report_skipped(f"{more} more files")
        captures = [each for each in found if self._is_in_range(each.time)]
        if not captures:
            span = _span(found[0].time, found[-1].time)
            raise InputError(
                f"{self.folder}: no capture is within --start and --end; they run {span}"
            )
        if self.series and not any(self.series.at(each.time) for each in captures):
            log.warning(self.mismatch(captures[0].time, captures[-1].time))
        return captures

    def reference(self, time: datetime, stored: Reference | None = None) -> Reference | None:
        """The reference at a time: the station file's if there is one, else the station's own."""
        return self.series.at(time) if self.series else stored

    def untrusted_flags(self) -> set[Flag]:
        """The flags that keep a stored reading out of fits and scores.

        A station with no time server flags every reading. There, the lens fit judges the clock.
        """
        flag = Flag.CLOCK_UNSYNCHRONISED
        share = History(self.config.state_dir).share_flagged(flag, self.start, self.end)
        return {flag} if share <= 0.5 else set()

    def mismatch(self, first: datetime, last: datetime) -> str:
        """Why captures from `first` to `last` have no reference."""
        if self.series is None:
            return "there is no reference: give a station file with --reference"
        rows = self.series.frame.index
        return (
            f"no capture has a reference: they run {_span(first, last)}, and the station file "
            f"{_span(rows[0], rows[-1])}; check files.timezone and pictures_timezone"
        )

    def fingerprint(self, captures: list[CaptureFiles], *more: object) -> str:
        """A digest that changes whenever an input of the job changes."""
        reference = None
        if self.series:
            rows = pd.util.hash_pandas_object(
                self.series.frame.join(self.series.sensors)
            ).to_numpy()
            reference = hashlib.sha256(rows.tobytes()).hexdigest(), self.series.stamp
        files = files_fingerprint(path for each in captures for path in each.paths)
        return fingerprint(
            self.config, self.config.drawn_mask, reference, self.events, files, captures[:1], *more
        )

    def _is_in_range(self, time: datetime) -> bool:
        return (self.start is None or self.start <= time) and (self.end is None or time < self.end)


def open_inputs(
    config: Config,
    folder: Path | None,
    reference: Paths | None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Inputs:
    """Reads the station files and gathers a command's inputs.

    The configuration's secrets are removed, since it goes to workers, perhaps over a network.
    """
    if start and end and end <= start:
        raise InputError("--end must be later than --start; the time of --end itself is left out")
    if folder and not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    camera = config.camera and config.camera.model_copy(update={"url": (), "password": None})
    config = config.model_copy(update={"camera": camera, "mqtt": None, "web": None, "scada": None})
    if not reference:
        return Inputs(config, folder, None, start, end)
    # Station files may cover years, so only the days that have pictures are loaded.
    found, first, last = _search(folder, config) if folder else None, start, end
    if found and found.captures:
        first = max(filter(None, [start, found.captures[0].time]))
        last = min(filter(None, [end, found.captures[-1].time]))
    series = read_station_file(
        reference, config.files, config.station, start=first, end=last, sensors=config.sensors
    )
    return Inputs(config, folder, series, start, end, found)


def _search(folder: Path, config: Config) -> FoundCaptures:
    # Absolute, because a Dask worker has another working directory.
    return find_captures(folder.absolute(), config.files)


def observe_files(
    files: CaptureFiles, processor: Processor, quick: bool = False
) -> Observation | str:
    """The observation of a capture, or a message that names the file and why there is none.

    If `quick`, JPEGs are decoded small unless the stripe or the sun's spot needs every pixel.
    """
    try:
        capture = read_capture(files, processor.config, quick and not _uses_stripe(processor))
        observation = processor.observe(capture)
        if needs_every_pixel(observation, capture.bracket[0].scale):
            return processor.observe(read_capture(files, processor.config))
        return observation
    except InputError as error:
        named = any(name in str(error) for name in files.names)
        return str(error) if named else f"{files.names[0]}: {error}"
    except (ValueError, ArithmeticError, IndexError) as error:
        # Report the picture and go on. Raising would stop the job again each time it is resumed.
        return f"{files.names[0]}: cannot be processed: {error!r}"


def _uses_stripe(processor: Processor) -> bool:
    methods = active_methods(processor.config)
    return any(each.uses_stripe and each.model_in(processor.calibration) for each in methods)


def report_skipped(message: str) -> None:
    log.warning(f"skipped {message}")


def _span(first: datetime, last: datetime) -> str:
    return f"from {iso_time(first)} to {iso_time(last)}"
