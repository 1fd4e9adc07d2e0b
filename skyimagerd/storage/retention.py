"""Keeps the disk within its budget: frames go first, then observations, then readings."""

import os
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

import structlog

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.records import PartHealth
from skyimagerd.storage.archive import FrameArchive
from skyimagerd.storage.store.writer import Store

log = structlog.get_logger()

_GIGABYTE = 1e9
_STORE_GB = 20.0
_RESERVE_BYTES, _RESERVE_SHARE = 1e9, 0.05
# SQLite needs free space even to delete rows, so this file reserves some for a full disk.
_SPARE_NAME = ".spare"
_SPARE_BYTES, _SPARE_SHARE = 3_000_000, 0.02
_PERIOD_S = 20.0
# The pause between batches of deletions, which lets the daemon write its reading.
_BREATH_S = 0.01
_STOP_TIMEOUT_S = 3.0


class Retention:
    """Deletes the oldest data when the disk is too full.

    Two limits drive it: the budget, and a reserve of free space.

    The reserve never takes recent data, because whatever else is filling the disk would take
    that room too.
    """

    def __init__(
        self, config: Config, store: Store, clock: Clock, archive: FrameArchive | None = None
    ) -> None:
        self._settings = config.retention
        frames_gb = config.archive.max_gb if config.archive else 0.0
        self._budget = _GIGABYTE * (self._settings.max_gb or _STORE_GB + frames_gb)
        self._store, self._clock, self._archive = store, clock, archive
        self._health = PartHealth(True, "The disk has not been measured yet.")
        self._spare = store.path.with_name(_SPARE_NAME)
        self._spare_bytes = int(min(_SPARE_BYTES, _SPARE_SHARE * self._budget))
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="retention", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_TIMEOUT_S)

    def health(self) -> PartHealth:
        return self._health

    def enforce(self) -> None:
        """Deletes the oldest data until both limits are met, or nothing more may go."""
        disk = self._store.path.parent
        with self._lock:
            if self._shortfall(disk) > 0:
                with suppress(OSError):
                    self._spare.unlink()
            if self._archive:
                wanted = max(self._excess(), self._shortfall(self._archive.folder))
                if wanted > 0 and (freed := self._archive.drop_oldest(int(wanted) + 1)):
                    log.info("dropped the oldest frames", megabytes=round(freed / 1e6, 1))
            # Frames that cannot be deleted are no reason to delete readings.
            for_store = self._budget - self._spare_bytes
            self._drop("observations", lambda: self._store.size_bytes() - for_store)
            self._drop("readings", lambda: self._store.size_bytes() - for_store)
            keep = self._settings
            self._drop("observations", lambda: self._shortfall(disk), keep.keep_observations_days)
            self._drop("readings", lambda: self._shortfall(disk), keep.keep_readings_days)
            if not self._spare.exists() and self._shortfall(disk) < -2 * self._spare_bytes:
                self._hold_spare()
            self._health = self._report(disk)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self.enforce()
            except Exception as error:
                log.exception("retention failed")
                self._health = PartHealth(False, f"Cannot look after the disk: {error}")
            self._stopping.wait(_PERIOD_S)

    def _drop(
        self,
        kind: Literal["observations", "readings"],
        wanted_bytes: Callable[[], float],
        keep_days: float | None = None,
    ) -> None:
        before = None
        if keep_days is not None:
            before = datetime.fromtimestamp(self._clock.now(), UTC) - timedelta(days=keep_days)
        dropped = 0
        while wanted_bytes() > 0 and not self._stopping.wait(_BREATH_S):
            if not (batch := self._store.drop_oldest(kind, before)):
                break
            dropped += batch
        if dropped:
            log.info(f"dropped the oldest {kind}", count=dropped)

    def _hold_spare(self) -> None:
        """Creates the file that holds some disk space in reserve.

        It outlasts the process, since the disk may fill while the daemon is down.
        """
        with suppress(OSError), self._spare.open("wb") as file:
            os.posix_fallocate(file.fileno(), 0, self._spare_bytes)

    def _excess(self) -> float:
        frames = self._archive.size_bytes() if self._archive else 0
        return self._store.size_bytes() + frames + self._spare_bytes - self._budget

    def _shortfall(self, folder: Path) -> float:
        total, free = _space(folder)
        if self._settings.min_free_gb is None:
            return min(_RESERVE_BYTES, _RESERVE_SHARE * total) - free
        return _GIGABYTE * self._settings.min_free_gb - free

    def _report(self, disk: Path) -> PartHealth:
        used, (_, free) = self._excess() + self._budget, _space(disk)
        data = {"used_bytes": int(used), "budget_bytes": int(self._budget), "free_bytes": free}
        if self._shortfall(disk) > 0:
            detail = f"Only {free / 1e6:.0f} MB is free and no more data may go: make room on"
            return PartHealth(False, f"{detail} the disk.", data)
        gigabytes = (size / _GIGABYTE for size in (used, self._budget, free))
        return PartHealth(True, "{:.2f} of {:g} GB used, {:.1f} GB free.".format(*gigabytes), data)


def _space(folder: Path) -> tuple[int, int]:
    """The total and free bytes of the disk on which a folder is, or will be."""
    usage = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists()))
    return usage.total, usage.free
