"""Lets a job go on where it was interrupted, provided that nothing it depends on has changed."""

import fcntl
import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import structlog

from skyimagerd import __version__
from skyimagerd.errors import InputError

log = structlog.get_logger()

_FORMAT = 1
_EVERY_S = 2.0


def fingerprint(*inputs: object) -> str:
    """A digest of the program's version and of values whose `repr` tells all about them."""
    return hashlib.sha256(repr((_FORMAT, __version__, inputs)).encode()).hexdigest()


def files_fingerprint(paths: Iterable[Path]) -> str:
    """Changes when a file is added, removed, renamed or rewritten."""
    digest = hashlib.sha256()
    for path in paths:
        try:
            status = path.stat()
        except OSError:
            continue
        digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


@dataclass(slots=True)
class Journal:
    """A file that a job appends its results to, and a checkpoint of how much of it is good.

    `done` counts the items behind the file as it was opened, and `state` is the job's own.
    """

    file: BinaryIO
    checkpoint: Path
    inputs: str
    done: int = 0
    state: bytes = b""
    _marked: float = 0.0

    def due(self) -> bool:
        return time.monotonic() - self._marked >= _EVERY_S

    def mark(self, done: int, state: bytes = b"") -> None:
        """Makes all that was written so far survive a kill or a power cut."""
        self.file.flush()
        os.fsync(self.file.fileno())
        head = {"inputs": self.inputs, "done": done, "length": self.file.tell()}
        body = json.dumps(head).encode() + b"\n" + state
        draft = self.checkpoint.with_suffix(".draft")
        draft.write_bytes(hashlib.sha256(body).digest() + body)
        draft.replace(self.checkpoint)
        self._marked = time.monotonic()

    def restore(self) -> None:
        """Cuts the file back to its checkpoint, or to nothing if that cannot be trusted."""
        length = 0
        data = self.checkpoint.read_bytes() if self.checkpoint.exists() else b""
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            line, _, state = data[32:].partition(b"\n")
            head = json.loads(line)
            if head["inputs"] != self.inputs:
                log.info("starting afresh: inputs, configuration or calibration have changed")
            elif head["length"] <= self.file.seek(0, os.SEEK_END):
                self.done, self.state, length = head["done"], state, head["length"]
                log.info("resuming an interrupted run", done=self.done)
        if not self.done:
            self.checkpoint.unlink(missing_ok=True)
        self.file.truncate(length)
        self.file.seek(length)
        self._marked = time.monotonic()


@contextmanager
def journal(stem: Path, inputs: str, keep_as: Path | None = None) -> Iterator[Journal]:
    """Opens `stem`.partial. When the job ends well, that becomes `keep_as` or is deleted."""
    partial, checkpoint = (stem.with_name(stem.name + end) for end in (".partial", ".resume"))
    try:
        with partial.open("a+b") as file:
            try:
                # Unlike flock, this lock is not inherited by workers, who may outlive a kill.
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise InputError(f"{partial}: another skyimagerd command is writing it") from None
            opened = Journal(file, checkpoint, inputs)
            opened.restore()
            try:
                yield opened
            except BaseException:
                if not checkpoint.exists():
                    partial.unlink()
                raise
            file.flush()
            os.fsync(file.fileno())
            if keep_as:
                partial.replace(keep_as)
            for leftover in (partial, checkpoint, checkpoint.with_suffix(".draft")):
                leftover.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename or partial}: {error.strerror}") from None
