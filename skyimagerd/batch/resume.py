"""Lets a job go on where it was interrupted, provided that nothing it depends on has changed."""

import fcntl
import hashlib
import json
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import structlog

from skyimagerd import __version__
from skyimagerd.atomic import write_whole
from skyimagerd.errors import InputError

log = structlog.get_logger()

_FORMAT = 1
_EVERY_S = 2.0
_DIGEST_BYTES = 32


def fingerprint(*inputs: object) -> str:
    """A digest of the program's version and of the `repr` of some values."""
    return hashlib.sha256(repr((_FORMAT, __version__, inputs)).encode()).hexdigest()


def files_fingerprint(paths: Iterable[Path]) -> str:
    """A digest that changes when a file is added, removed, renamed or rewritten."""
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
    checkpoint: Path | None
    inputs: str
    done: int = 0
    state: bytes = b""
    _marked: float = field(default_factory=time.monotonic)

    def due(self) -> bool:
        return self.checkpoint is not None and time.monotonic() - self._marked >= _EVERY_S

    def mark(self, done: int, state: bytes = b"") -> None:
        """Writes a checkpoint, so that the output so far survives a kill or a power cut."""
        assert self.checkpoint is not None
        self.file.flush()
        os.fsync(self.file.fileno())
        head = {"inputs": self.inputs, "done": done, "length": self.file.tell()}
        body = json.dumps(head).encode() + b"\n" + state
        write_whole(self.checkpoint, hashlib.sha256(body).digest() + body, durable=False)
        self._marked = time.monotonic()

    def forget(self) -> None:
        """Deletes the checkpoint, so that the next run starts from the beginning."""
        if self.checkpoint:
            self.checkpoint.unlink(missing_ok=True)


@contextmanager
def journal(path: Path | None, inputs: str, keep: bool = False) -> Iterator[Journal]:
    """Opens `path`.partial. When the job ends well, that becomes `path` if `keep`, or is deleted.

    A pipe, a device, or standard output if `path` is None, is written at once and never resumed.
    """
    try:
        if path is None:
            yield Journal(sys.stdout.buffer, None, inputs)
        elif path.exists() and not path.is_file():
            with path.open("wb") as stream:
                yield Journal(stream, None, inputs)
        else:
            with _resumable(path.resolve(), inputs, keep) as opened:
                yield opened
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{path or 'standard output'}: cannot be written: {error.strerror}"
        ) from None


@contextmanager
def _resumable(path: Path, inputs: str, keep: bool) -> Iterator[Journal]:
    partial, checkpoint = (path.with_name(path.name + end) for end in (".partial", ".resume"))
    if not path.parent.exists():  # If the parent is a file, opening the path gives a clearer error.
        path.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("a+b") as file:
        try:
            # Unlike flock, this lock is not inherited by workers, who may outlive a kill.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{partial}: another skyimagerd command is writing it") from None
        opened = Journal(file, checkpoint, inputs)
        _restore(opened, checkpoint)
        try:
            yield opened
            file.flush()
            os.fsync(file.fileno())
            opened.forget()
            if keep:
                partial.replace(path)
        finally:
            if not checkpoint.exists():
                partial.unlink(missing_ok=True)


def _restore(opened: Journal, checkpoint: Path) -> None:
    """Cuts the file back to its checkpoint, or to nothing if that cannot be trusted."""
    length = 0
    data = checkpoint.read_bytes() if checkpoint.exists() else b""
    digest, body = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    if hashlib.sha256(body).digest() == digest:
        line, _, state = body.partition(b"\n")
        head = json.loads(line)
        if head["inputs"] != opened.inputs:
            log.info("starting afresh: the inputs, configuration or calibration have changed")
        elif head["length"] <= opened.file.seek(0, os.SEEK_END):
            opened.done, opened.state, length = head["done"], state, head["length"]
            log.info("resuming an interrupted run", done=opened.done)
    if not opened.done:
        opened.forget()
    opened.file.truncate(length)
    opened.file.seek(length)
