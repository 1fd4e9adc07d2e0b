"""YAML files that are written whole or not at all, and that show if they were damaged since."""

import fcntl
import hashlib
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import structlog
import yaml
from pydantic import ValidationError

from skyimagerd.atomic import write_whole
from skyimagerd.errors import InputError
from skyimagerd.records.base import Model

log = structlog.get_logger()
M = TypeVar("M", bound=Model)

_LOCK_WAIT_S = 20.0
# Years of nightly fits take minutes to list without libyaml.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def as_yaml(record: Model) -> str:
    content = record.model_dump(mode="json", exclude_none=True)
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True)


def write(path: Path, record: Model) -> None:
    """Writes a record with its checksum. Call it with the folder `locked`."""
    body = as_yaml(record).encode()
    write_whole(path, _checksum_line(body) + body, mode=0o444)


def read(path: Path, model: type[M]) -> M | None:
    """Reads a record and verifies its checksum.

    None if the file is absent or corrupt. A corrupt one is set aside, never deleted.
    """
    try:
        record = _parse(path, model, revision(path))
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if record is None:
        _set_aside(path)
    return record


def revision(path: Path) -> tuple[int, int, int]:
    """A value that changes whenever the file does."""
    status = path.stat()
    return status.st_ino, status.st_ctime_ns, status.st_size


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder, and keeps other writers out of it."""
    folder.mkdir(parents=True, exist_ok=True)
    if os.geteuid() == 0:  # A folder made under sudo must stay writable for the service's user.
        parent = folder.parent.stat()
        os.chown(folder, parent.st_uid, parent.st_gid, follow_symlinks=False)
    handle = os.open(folder, os.O_RDONLY)
    try:
        deadline = time.monotonic() + _LOCK_WAIT_S
        while not _try_lock(handle):
            if time.monotonic() > deadline:
                raise InputError(f"{folder}: another skyimagerd command is working here")
            time.sleep(0.05)
        yield
        os.fsync(handle)
    finally:
        os.close(handle)


def _try_lock(handle: int) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _checksum_line(body: bytes) -> bytes:
    """A file's first line. Half a YAML file is often valid YAML, so only a checksum can tell."""
    digest = hashlib.sha256(body).hexdigest()[:16]
    return f"# Written by skyimagerd. An edited file counts as corrupt. Sum {digest}\n".encode()


@lru_cache(maxsize=64)
def _parse(path: Path, model: type[M], _revision: object) -> M | None:
    first_line, _, body = path.read_bytes().partition(b"\n")
    stated = re.match(rb"format: (\d{1,3})\n", body)
    if stated and int(stated[1]) > model.model_fields["format"].default:
        raise InputError(f"{path}: format {int(stated[1])} needs a newer version of skyimagerd")
    if first_line + b"\n" != _checksum_line(body):
        return None
    try:
        return model.model_validate(yaml.load(body, _LOADER))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: {key} was written by another version of skyimagerd") from None


def _set_aside(path: Path) -> None:
    aside = path.with_name(f"{path.name}.corrupt-{time.time_ns()}")
    try:
        path.rename(aside)
    except OSError as error:
        log.error("a corrupt file is ignored", file=str(path), not_moved=error.strerror)
    else:
        log.error("a corrupt file was set aside", file=str(aside))
