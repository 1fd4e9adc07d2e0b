"""Writes files atomically, so that readers see the old content or the new, and never a part."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from skyimagerd.errors import InputError

# SQLite keeps a journal beside a draft that it writes.
_DRAFT = re.compile(r"\..+\.(\d{1,7})\.part(?:-journal)?")
_ABANDONED_AFTER_S = 86_400

_drafts_in_use: set[Path] = set()


@contextmanager
def whole_file(path: Path, *, mode: int | None = None, durable: bool = True) -> Iterator[BinaryIO]:
    """A hidden file that takes the name `path` when the block ends. Raises OSError.

    `mode` sets its permissions. A `durable` file reaches the disk before it is renamed.
    """
    if path.exists() and not path.is_file():  # A pipe, or a device such as /dev/stdout.
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    with draft_of(target) as draft:
        with draft.open("wb") as file:
            if mode is not None:
                os.fchmod(file.fileno(), mode)
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(target)


@contextmanager
def draft_of(target: Path) -> Iterator[Path]:
    """A hidden name beside `target`. The file is deleted when the block ends.

    If this process is killed, the next draft in the same folder deletes it.
    """
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    _remove_abandoned(target.parent)
    _drafts_in_use.add(draft)
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts_in_use.discard(draft)


def write_whole(
    path: Path, content: bytes, *, mode: int | None = None, durable: bool = True
) -> None:
    """Writes `content` atomically, as `whole_file` does. Raises OSError."""
    with whole_file(path, mode=mode, durable=durable) as file:
        file.write(content)


@contextmanager
def output_file(path: Path, *, mode: int | None = None) -> Iterator[BinaryIO]:
    """`whole_file` for a command's output. Raises InputError, which names the file."""
    try:
        with whole_file(path, mode=mode) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def _remove_abandoned(folder: Path) -> None:
    """Deletes the drafts of writers that were killed."""
    for path in folder.glob(".*.part*"):
        if (match := _DRAFT.fullmatch(path.name)) and path not in _drafts_in_use:
            with suppress(OSError):
                # Process ids are reused, so an old draft is removed even if a process with its id
                # is running.
                is_running = match[1] != str(os.getpid()) and Path("/proc", match[1]).exists()
                if not is_running or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S:
                    path.unlink()
