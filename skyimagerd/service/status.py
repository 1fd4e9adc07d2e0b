"""The file through which `skyimagerd status` sees a running daemon."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from skyimagerd.errors import InputError
from skyimagerd.service.files import save_or_warn

_NAME = "status.json"
_FORMAT = 1


class Status(NamedTuple):
    """What a running daemon writes for `skyimagerd status`."""

    pid: int
    version: str
    health: dict[str, Any]
    reading: dict[str, Any] | None


def write_status(state_dir: Path, status: Status) -> None:
    content = json.dumps({"format": _FORMAT, **status._asdict()})
    save_or_warn(state_dir / _NAME, content.encode(), durable=False)


def forget_status(state_dir: Path) -> None:
    """Deletes an earlier daemon's report, so that it is not taken for the present one's."""
    with suppress(OSError):
        (state_dir / _NAME).unlink()


def read_status(state_dir: Path) -> Status | None:
    """The last report of a daemon, which may have ended since. None if there is none."""
    path = state_dir / _NAME
    try:
        content = json.loads(path.read_bytes())
        is_newer = content.pop("format") > _FORMAT
        status = None if is_newer else Status(**content)
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}; run this as the daemon's user") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    if is_newer:
        raise InputError(f"{path}: a newer version of skyimagerd wrote this")
    return status
