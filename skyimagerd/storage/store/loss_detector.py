"""Notices lost readings, by keeping the time of the newest in a small file beside the store."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

import structlog
from pydantic import ValidationError

from skyimagerd.atomic import write_whole
from skyimagerd.records.base import Model
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.store.schema import time_of

log = structlog.get_logger()

FILE_NAME = "store-witness.json"

_RENEW_AFTER_MS = 600_000
_LOSS_SHOWN_S = 86_400.0


class _Record(Model):
    """The content of the file."""

    format: Literal[1] = 1
    stored_key: int | None = None
    loss: str | None = None
    loss_found_unix: float = 0.0


class LossDetector:
    """Detects a store that was emptied or replaced. It never raises, even on a full disk."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._record = _Record()
        with suppress(OSError, ValidationError):
            self._record = _Record.model_validate_json(self._path.read_bytes())
        self._stored_key = self._record.stored_key

    def note(self, key: int) -> None:
        """Notes that the reading with this key is safely stored."""
        self._stored_key, written = key, self._record.stored_key
        if written is None or not 0 <= key - written < _RENEW_AFTER_MS:
            self.save()

    def check(self, newest_key: int | None, is_emptied: bool) -> None:
        """Compares the newest reading of a newly opened store with the one that was noted."""
        key = self._stored_key
        if key is not None and (newest_key is None or newest_key < key):
            loss = f"it lacks readings that it had, up to at least {iso_time(time_of(key))}"
        elif is_emptied:
            loss = "its file was empty"
        else:
            return
        log.error("the store was emptied or replaced", cause=loss)
        self._stored_key = None
        self._record = _Record(loss=loss, loss_found_unix=time.time())
        self.save()

    def dropped(self, up_to_key: int) -> None:
        """Notes that readings up to this key were deleted on purpose."""
        if (written := self._record.stored_key) is not None and written <= up_to_key:
            self.forget()

    def forget(self) -> None:
        """Forgets the newest reading, before the store is replaced for a known reason."""
        self._stored_key = None
        with suppress(OSError):
            self._path.unlink()
        self.save()

    def loss(self) -> str | None:
        record = self._record
        return record.loss if abs(time.time() - record.loss_found_unix) < _LOSS_SHOWN_S else None

    def save(self) -> None:
        self._record = self._record.model_copy(update={"stored_key": self._stored_key})
        with suppress(OSError):
            write_whole(self._path, self._record.model_dump_json().encode(), durable=False)
