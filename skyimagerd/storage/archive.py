"""The frame archive: captures as the files that `process` reads, within a size budget."""

import contextlib
import queue
import re
import threading
from collections.abc import Iterator
from datetime import UTC
from itertools import groupby
from pathlib import Path

import structlog

from skyimagerd.atomic import whole_file
from skyimagerd.config import Config
from skyimagerd.config.retention import ArchiveConfig
from skyimagerd.formats.pictures.encoding import encode_capture
from skyimagerd.records import Capture, PartHealth

_WAITING_CAPTURES = 2
_STOP_TIMEOUT_S = 5.0
# Only files with our own names are counted or deleted, whatever else the folder holds.
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_FRAME = re.compile(r"\.?(\d{8}T\d{6}Z)(_[\d.]+us)?(_\d+)?\.(png|jpg)")

log = structlog.get_logger()


class FrameArchive:
    """Writes captures in the background, to a folder for each UTC day, and drops the oldest."""

    def __init__(self, config: Config) -> None:
        settings = config.archive or ArchiveConfig()
        self.folder = settings.path or config.state_dir / "frames"
        self._budget = int(settings.max_gb * 1e9)
        self._interval_s = settings.interval_s
        self._last_interval: float | None = None
        self._waiting: queue.Queue[Capture] = queue.Queue(_WAITING_CAPTURES)
        self._files_lock = threading.Lock()
        self._size: int | None = None
        self._fault: str | None = None
        self._missed = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Writes what is waiting, if that is quick."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_TIMEOUT_S)

    def add(self, capture: Capture) -> None:
        """Queues a capture for the disk. It never blocks, but drops it if the disk is slow."""
        interval = capture.time.timestamp() // self._interval_s
        if interval == self._last_interval:
            return
        self._last_interval = interval
        try:
            self._waiting.put_nowait(capture)
        except queue.Full:
            self._miss("the disk cannot keep up; raise archive.interval_s")

    def health(self) -> PartHealth:
        data = {"bytes": self._size, "missed": self._missed}
        if self._fault:
            return PartHealth(False, f"Frames are not being archived: {self._fault}.", data)
        used = (self._size or 0) / 1e9
        return PartHealth(True, f"Frames take {used:.2f} of {self._budget / 1e9:g} GB.", data)

    def size_bytes(self) -> int:
        with self._files_lock:
            return self._measured_size()

    def drop_oldest(self, wanted_bytes: int) -> int:
        """Deletes whole captures, oldest first, to free this much. Returns the bytes freed."""
        freed = 0
        with self._files_lock:
            size = self._measured_size()
            for files in self._captures():
                if freed >= wanted_bytes:
                    break
                freed += _delete(files)
            self._size = max(size - freed, 0) if freed >= wanted_bytes else None
        return freed

    def _run(self) -> None:
        while not (self._stopping.is_set() and self._waiting.empty()):
            try:
                self._write(self._waiting.get(timeout=0.5))
                self._fault = None
            except queue.Empty:
                continue
            except Exception as error:
                self._miss(str(error))

    def _miss(self, cause: str) -> None:
        self._fault = cause
        self._missed += 1
        log.warning("a capture was not archived", cause=cause)

    def _write(self, capture: Capture) -> None:
        files = encode_capture(capture)
        needed = sum(map(len, files.values()))
        if needed > self._budget:
            raise ValueError(f"one capture takes {needed / 1e9:.3g} GB, more than archive.max_gb")
        if (excess := self.size_bytes() + needed - self._budget) > 0:
            self.drop_oldest(excess)
        day = self.folder / f"{capture.time.astimezone(UTC):%Y-%m-%d}"
        with self._files_lock:
            size = self._measured_size() - sum(_size_of(day / name) for name in files)
            _write_together(day, files)
            self._size = size + needed

    def _measured_size(self) -> int:
        if self._size is None:
            self._size = sum(_size_of(file) for files in self._captures() for file in files)
        return self._size

    def _captures(self) -> Iterator[list[Path]]:
        """The files of each capture, oldest first."""
        for day in sorted(path for path in self.folder.glob("*") if _DAY.fullmatch(path.name)):
            matches = (_FRAME.fullmatch(path.name) for path in day.glob("*"))
            stamped = sorted((match[1], match[0]) for match in matches if match)
            for _, files in groupby(stamped, key=lambda pair: pair[0]):
                yield [day / name for _, name in files]


def _write_together(folder: Path, files: dict[str, bytes]) -> None:
    """Writes a capture's files, hidden until all are whole, so that a full disk leaves no part."""
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for name, content in files.items():
            file = stack.enter_context(whole_file(folder / name, durable=False))
            file.write(content)
            file.flush()


def _delete(files: list[Path]) -> int:
    freed = 0
    with contextlib.suppress(OSError):
        for file in files:
            size = _size_of(file)
            file.unlink(missing_ok=True)
            freed += size
        files[0].parent.rmdir()  # Succeeds only once the day is empty.
    return freed


def _size_of(file: Path) -> int:
    try:
        return file.stat().st_size
    except OSError:
        return 0
