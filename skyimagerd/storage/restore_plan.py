"""Swaps a state directory's content for an unpacked backup, in steps that can be taken up again.

The swap takes many renames. Its plan is written first, so whoever comes next can finish it.
"""

import os
import shutil
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Literal

import structlog

from skyimagerd.atomic import write_whole
from skyimagerd.errors import InputError
from skyimagerd.records.base import Model

REPLACED_PREFIX = "before-restore-"
UNPACKED = ".restoring"
_PLAN = ".restore-plan.json"

log = structlog.get_logger()


class _Plan(Model):
    """What is left to do of a restore.

    `to_move_aside` are the old entries of the state directory. `aside` is their new folder.
    """

    format: Literal[1] = 1
    aside: str
    to_move_aside: tuple[str, ...]


def swap_in(state: Path, old: list[Path]) -> Path | None:
    """Replaces `old` with what is in UNPACKED. Returns the folder that then holds `old`, if any.

    Call with the daemon's lock held. Raises OSError.
    """
    stem = f"{REPLACED_PREFIX}{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    aside = next(path for path in (state / f"{stem}-{n}" for n in count(1)) if not path.exists())
    for path in (state / UNPACKED, *(state / UNPACKED).rglob("*")):
        _give_to_owner(path, state)
    os.sync()
    _write(state, _Plan(aside=aside.name, to_move_aside=tuple(path.name for path in old)))
    _carry_out(state)
    return aside if aside.exists() else None


def finish_interrupted_restore(state: Path) -> None:
    """Finishes a swap that was begun, and otherwise deletes a half-unpacked backup.

    Call with the daemon's lock held. Raises InputError.
    """
    if (state / _PLAN).exists():
        try:
            _carry_out(state)
        except (OSError, ValueError) as error:
            raise InputError(f"{state}: cannot finish an interrupted restore: {error}") from None
        log.warning("finished a restore that was interrupted", state_dir=state)
    shutil.rmtree(state / UNPACKED, ignore_errors=True)


def refuse_if_half_restored(state: Path) -> None:
    """Raises InputError while the directory holds a part of each of two states."""
    if os.path.lexists(state / _PLAN):
        raise InputError(
            f"{state}: a restore is under way or was interrupted; `skyimagerd restore` or "
            "`skyimagerd run` finishes it"
        )


def _carry_out(state: Path) -> None:
    plan, unpacked = _Plan.model_validate_json((state / _PLAN).read_bytes()), state / UNPACKED

    def move_aside(name: str, new_name: str) -> None:
        if os.path.lexists(state / name):
            (state / plan.aside).mkdir(exist_ok=True)
            _give_to_owner(state / plan.aside, state)
            (state / name).rename(state / plan.aside / new_name)

    for name in plan.to_move_aside:
        move_aside(name, name)
    os.sync()
    _write(state, plan.model_copy(update={"to_move_aside": ()}))
    for path in sorted(unpacked.iterdir()):
        move_aside(path.name, f"{path.name}.later")  # Another command made it in the meantime.
        path.rename(state / path.name)
    os.sync()
    (state / _PLAN).unlink()
    unpacked.rmdir()


def _give_to_owner(path: Path, state: Path) -> None:
    """Gives restored files to the directory's owner, in case root ran the restore."""
    if os.geteuid() == 0:
        owner = state.stat()
        os.chown(path, owner.st_uid, owner.st_gid)


def _write(state: Path, plan: _Plan) -> None:
    write_whole(state / _PLAN, plan.model_dump_json().encode(), mode=0o644)
