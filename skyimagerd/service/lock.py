"""A lock that allows only one daemon in a state directory.

The lock is on the directory itself: it needs no room on the disk, and ends with its process.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from skyimagerd.errors import InputError

# `is_running` holds the lock for an instant, and a killed daemon takes a moment to let go.
_ATTEMPTS = 20
_RETRY_S = 0.05


@contextmanager
def sole_daemon(state_dir: Path) -> Iterator[None]:
    """Holds the lock on a state directory.

    Raises InputError if another daemon has the directory, or it cannot be used.
    """
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{state_dir}: unusable as state_dir: {error.strerror}") from None
    try:
        for _ in range(_ATTEMPTS):
            if _locked(folder, fcntl.LOCK_EX):
                break
            time.sleep(_RETRY_S)
        else:
            raise InputError(
                f"{state_dir}: another skyimagerd is already running on this state_dir"
            )
        yield
    finally:
        os.close(folder)


def is_running(state_dir: Path) -> bool:
    try:
        folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise InputError(f"{state_dir}: {error.strerror}; run this as the daemon's user") from None
    try:
        return not _locked(folder, fcntl.LOCK_SH)
    finally:
        os.close(folder)


def _locked(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
