"""A camera that is a folder, into which another program writes images."""

import time as system_time
from collections import deque
from datetime import datetime, timedelta

from skyimagerd.config import Config
from skyimagerd.devices.folder_bookmark import Bookmark
from skyimagerd.devices.folder_watcher import FolderWatcher
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.formats.pictures import CaptureFiles, read_capture
from skyimagerd.formats.pictures.finding import CaptureFinder, FoundCaptures
from skyimagerd.formats.pictures.names import exposure_in
from skyimagerd.records import Capture

WATCHED_FILES = 1000
PATIENCE_S = 60.0

_CLOCK_TOLERANCE = timedelta(minutes=10)
# The program that writes the folder counts as stopped after this many of its longest gaps.
_MISSED_TURNS = 3
# The number of recent gaps that are kept.
_KEPT_GAPS = 8
# It never counts as stopped sooner than this.
_LEAST_IDLE_S = 10.0


class FolderCamera:
    """A camera that returns each capture in a folder once, oldest first."""

    def __init__(self, config: Config) -> None:
        assert config.camera
        assert config.camera.path
        self._config = config
        self._settings = config.camera
        self._folder = config.camera.path
        self._watcher = FolderWatcher(str(self._folder), WATCHED_FILES)
        self._finder = CaptureFinder(self._folder, config.files)
        self._grouped: tuple[dict[str, float], FoundCaptures] | None = None
        self._bookmark = Bookmark(config.state_dir / "folder-camera.json", self._folder)
        self._last_call: datetime | None = None
        self._idle_since: datetime | None = None
        self._last_arrival: datetime | None = None
        self._gaps_s: deque[float] = deque(maxlen=_KEPT_GAPS)

    def capture(self, time: datetime) -> Capture | None:
        # Saved only after the caller has handled the capture, so that a crash cannot lose it.
        self._bookmark.save()
        stale_after = timedelta(seconds=self._settings.stale_after_s)
        pause = stale_after + timedelta(seconds=self._config.cadence_s)
        if self._idle_since is None or abs(time - (self._last_call or time)) > pause:
            self._idle_since = time  # The night does not count as time without pictures.
        has_stepped_back = time < (self._last_call or time)
        self._last_call = time

        changed = self._newest_files()
        if self._grouped is None or self._grouped[0] != changed:
            self._grouped = changed, self._finder.group(changed)
        captures, skipped = self._grouped[1]
        if self._bookmark.time > time + (timedelta() if has_stepped_back else _CLOCK_TOLERANCE):
            later = (name for files in captures if files.time > time for name in files.names)
            self._bookmark.rewind(time, {name: changed[name] for name in later})
            self._idle_since = time
        oldest = min(changed, key=changed.__getitem__) if len(changed) == WATCHED_FILES else None
        if len(captures) > 1 and any(oldest in files.names for files in captures):
            # The oldest capture may be incomplete, if some of its files are too old to be watched.
            captures = captures[1:]
        mistimed = self._bookmark.mistimed
        captures = [c for c in captures if mistimed.get(c.names[0]) != changed[c.names[0]]]
        new = [files for files in captures if files.time > self._bookmark.time]
        due = [files for files in new if files.time <= time + _CLOCK_TOLERANCE]
        if due:
            self._idle_since = time
            capture = self._read_if_finished(due, changed, has_history=len(captures) > 1)
            if capture:
                self._note_arrival(time)
            return capture
        latest_file = max(changed, key=changed.__getitem__, default=None)
        if ahead := next((files for files in new if latest_file in files.names), None):
            raise DeviceError(
                f"{latest_file}: its time, {ahead.time:%Y-%m-%d %H:%M} UTC, is in the future; "
                "check files.timezone, files.pictures_timezone and the camera's clock"
            )
        if (time - self._idle_since).total_seconds() > self._patience_s():
            hint = f" ({skipped[0]})" if skipped else "; has its writer stopped?"
            latest = next((files for files in captures if latest_file in files.names), None)
            if latest and latest.time < self._bookmark.time:
                hint = f"; the newest is dated {latest.time:%F %R}: check the camera's clock"
            raise DeviceError(
                f"{self._folder}: no new image since {self._idle_since:%Y-%m-%d %H:%M} UTC{hint}"
            )
        return None

    def close(self) -> None:
        self._bookmark.save()

    def _note_arrival(self, time: datetime) -> None:
        gap_s = (time - (self._last_arrival or time)).total_seconds()
        if 0 < gap_s < self._settings.stale_after_s:
            self._gaps_s.append(gap_s)
        self._last_arrival = time

    def _patience_s(self) -> float:
        """How long to wait for a picture: `stale_after_s`, or less if they come regularly."""
        if len(self._gaps_s) < 2:
            return self._settings.stale_after_s
        by_rhythm = max(_MISSED_TURNS * max(self._gaps_s) - 1, _LEAST_IDLE_S)
        return min(by_rhythm, self._settings.stale_after_s)

    def _newest_files(self) -> dict[str, float]:
        try:
            return self._watcher.scan()
        except OSError as error:
            raise DeviceError(f"{self._folder}: {error.strerror}") from None

    def _read_if_finished(
        self, due: list[CaptureFiles], changed: dict[str, float], has_history: bool
    ) -> Capture | None:
        files = due[0]
        quiet_s = abs(system_time.time() - max(changed[name] for name in files.names))
        if quiet_s < self._settings.settle_s:
            return None
        # A capture is complete once a later one has begun.
        may_grow = len(due) == 1 and quiet_s < max(PATIENCE_S, self._settings.settle_s)
        if may_grow and len(files.names) < self._expected_files(files, has_history):
            return None
        try:
            capture = read_capture(files, self._config)
        except InputError as error:
            if may_grow:
                return None
            self._bookmark.advance(files.time)
            raise DeviceError(str(error)) from None
        self._bookmark.advance(files.time)
        return capture

    def _expected_files(self, files: CaptureFiles, has_history: bool) -> int:
        if has_history and files.usual:
            return files.usual.files
        first = files.paths[0]
        if exposure_in(first.stem) is None or first.suffix.lower() in (".jpg", ".jpeg"):
            return 1
        return len(self._settings.exposures_us) + bool(self._settings.smear_exposure_us)
