"""Writes a file so that readers see its old content or its new, and never a part."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from skyimagerd.errors import InputError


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
    _remove_abandoned(target)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            if mode is not None:
                os.fchmod(file.fileno(), mode)
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_whole(
    path: Path, content: bytes, *, mode: int | None = None, durable: bool = True
) -> None:
    """`whole_file` for content that is already at hand. Raises OSError."""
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


def _remove_abandoned(target: Path) -> None:
    """Deletes the hidden files of writers that were killed."""
    for draft in target.parent.glob(f".{glob.escape(target.name)}.*.part"):
        writer = draft.name.split(".")[-2]
        is_ours = writer == str(os.getpid())  # An earlier process may have had our number.
        if writer.isdigit() and (is_ours or not Path("/proc", writer).exists()):
            with suppress(OSError):
                draft.unlink()
