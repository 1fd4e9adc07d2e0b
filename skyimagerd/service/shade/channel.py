"""The two files through which `skyimagerd shade` and the daemon talk.

A request stands for as long as its command holds a lock on it, so a killed command leaves none.
"""

import fcntl
import json
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from skyimagerd.errors import InputError
from skyimagerd.service.files import save_or_warn

_REQUEST, _PROGRESS = "shade-request", "shade-progress.json"
_FORMAT = 1
# The daemon holds the lock for an instant when it checks for a command, so we retry.
_ATTEMPTS = 10
_RETRY_S = 0.05


class ShadingProgress(NamedTuple):
    """The daemon's report on a shading that is under way.

    `reading` is the pyranometer's at Unix `time`; `ghi` and `dhi` are the shading's, in W/m².
    """

    token: str
    time: float
    stage: str
    remark: str
    reading: float
    ghi: float
    dhi: float


@contextmanager
def requesting(state_dir: Path) -> Iterator[str]:
    """Asks for a shading until the block ends. Yields the token that its progress will carry."""
    path, token = state_dir / _REQUEST, secrets.token_hex(8)
    try:
        file = path.open("a")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; run this as the daemon's user") from None
    with file:
        for _ in range(_ATTEMPTS):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(_RETRY_S)
        else:
            raise InputError(f"{state_dir}: another `skyimagerd shade` is running")
        try:
            path.chmod(0o644)
            path.write_text(token)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        try:
            yield token
        finally:
            path.unlink(missing_ok=True)


def standing_request(state_dir: Path) -> str | None:
    """The token of a command that is waiting now."""
    try:
        with (state_dir / _REQUEST).open(errors="replace") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return file.read(64) or None
    except OSError:
        return None
    return None


def write_progress(state_dir: Path, progress: ShadingProgress) -> None:
    content = json.dumps({"format": _FORMAT, **progress._asdict()})
    save_or_warn(state_dir / _PROGRESS, content.encode(), durable=False)


def read_progress(state_dir: Path, token: str) -> ShadingProgress | None:
    try:
        content = json.loads((state_dir / _PROGRESS).read_bytes())
        progress = ShadingProgress(**content) if content.pop("format") == _FORMAT else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    return progress if progress and progress.token == token else None
