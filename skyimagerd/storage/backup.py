"""All of state_dir as one ZIP file, and back again."""

import os
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from skyimagerd import __version__
from skyimagerd.atomic import draft_of, output_file
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.storage.restore_plan import (
    REPLACED_PREFIX,
    UNPACKED,
    finish_interrupted_restore,
    refuse_if_half_restored,
    swap_in,
)
from skyimagerd.storage.store import loss_detector, schema
from skyimagerd.storage.store.history import History

FORMAT = 1

_MANIFEST = "skyimagerd-backup.json"
_STATE = "state"
_NAME = "skyimagerd-{}.zip"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class Manifest(BaseModel):
    """A backup's description of itself."""

    format: int = FORMAT
    version: str
    station: str
    time: datetime


class Restored(NamedTuple):
    """The result of a restore.

    `replaced` is the folder that holds the earlier state, if there was any.
    """

    manifest: Manifest
    replaced: Path | None


def back_up(config: Config, target: Path, *, frames: bool = True) -> Path:
    """Writes a backup, and returns its path. Raises InputError.

    It is safe beside a running daemon. If the target is a folder, the file is named for the time.
    """
    state, now = config.state_dir, datetime.now(UTC).replace(microsecond=0)
    if target.is_dir():
        target = target / _NAME.format(f"{now:%Y%m%dT%H%M%SZ}")
    if target.resolve().is_relative_to(state.resolve()):
        raise InputError(f"{target}: a backup in state_dir would be lost with it; put it elsewhere")
    refuse_if_half_restored(state)
    history, manifest = (
        History(state),
        Manifest(version=__version__, station=config.station.id, time=now),
    )
    try:
        entries = [e for e in _entries(state) if frames or e != _frames_folder(config)]
    except OSError as error:
        raise InputError(f"{state}: there is no state to back up: {error.strerror}") from None
    # The store is copied separately. The loss detector's file describes only the live store.
    apart = {*schema.files_of(history.path), state / loss_detector.FILE_NAME}
    entries = [e for e in entries if e not in apart]
    with (
        output_file(target, mode=0o600) as file,
        zipfile.ZipFile(file, "w", strict_timestamps=False) as archive,
    ):
        archive.writestr(_MANIFEST, manifest.model_dump_json())
        # In this order no bookmark is ahead of the readings, and no reading lacks its calibration.
        for path in filter(Path.is_file, entries):
            _pack(archive, path, path.name)
        if history.path.exists():
            beside = target.resolve().parent if target.is_file() or not target.exists() else state
            with draft_of(beside / f"{target.name}-store") as copy:
                history.copy_to(copy)
                _pack(archive, copy, schema.FILE_NAME)
        for path in (file for folder in filter(Path.is_dir, entries) for file in _files_in(folder)):
            _pack(archive, path, path.relative_to(state).as_posix())
    return target


def restore(config: Config, source: Path, config_path: Path | None = None) -> Restored:
    """Replaces the state with a backup, or with the newest backup in a folder.

    Call it with the daemon's lock held.

    Nothing changes until the whole backup is unpacked and checked, and nothing is deleted.
    Hidden files stay, and so do the backup and the configuration if they lie in state_dir.
    Raises InputError.
    """
    state = config.state_dir
    if source.is_dir():
        source = max(source.glob(_NAME.format("*")), default=source)
    finish_interrupted_restore(state)
    unpacked = state / UNPACKED
    try:
        try:
            unpacked.mkdir()
            manifest = _unpack(source, unpacked)
            in_use = [path.resolve() for path in (source, config_path) if path]
            if not (unpacked / _frames_folder(config).name).exists():
                in_use.append(_frames_folder(config).resolve())
            entries = _entries(state)
            kept = [e for e in entries if any(p.is_relative_to(e.resolve()) for p in in_use)]
            for path in (unpacked / entry.name for entry in kept):
                shutil.rmtree(path, ignore_errors=True)
                path.unlink(missing_ok=True)
        except BaseException:
            shutil.rmtree(unpacked, ignore_errors=True)
            raise
        return Restored(manifest, swap_in(state, [e for e in entries if e not in kept]))
    except OSError as error:
        raise InputError(f"{error.filename or state}: cannot restore: {error.strerror}") from None


def _entries(state: Path) -> list[Path]:
    return sorted(
        path for path in state.iterdir() if not path.name.startswith((".", REPLACED_PREFIX))
    )


def _frames_folder(config: Config) -> Path:
    return (config.archive and config.archive.path) or config.state_dir / "frames"


def _files_in(folder: Path) -> Iterator[Path]:
    """The files in a folder and its subfolders. Hidden files are drafts, and are left out."""

    def refuse(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise _unreadable(error)

    for parent, _, names in os.walk(folder, onerror=refuse):
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _pack(archive: zipfile.ZipFile, path: Path, name: str) -> None:
    """Adds a file uncompressed, since frames and observations are compressed already."""
    try:
        with suppress(FileNotFoundError):  # Retention goes on meanwhile.
            archive.write(path, f"{_STATE}/{name}")
    except PermissionError as error:
        raise _unreadable(error) from None


def _unreadable(error: OSError) -> InputError:
    return InputError(f"{error.filename}: {error.strerror}; run this as the daemon's user")


def _unpack(source: Path, folder: Path) -> Manifest:
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
            if manifest.format > FORMAT:
                raise InputError(f"{source}: needs skyimagerd {manifest.version}, which made it")
            members = [m for m in archive.infolist() if m.filename != _MANIFEST and not m.is_dir()]
            needed, free = sum(m.file_size for m in members), shutil.disk_usage(folder).free
            if needed > free:
                raise InputError(
                    f"{source}: needs {needed / 1e6:.0f} MB in state_dir, "
                    f"where {free / 1e6:.0f} MB is free"
                )
            for member in members:
                _unpack_member(archive, member, folder)
    except (KeyError, ValidationError, IsADirectoryError):
        raise InputError(f"{source}: not a backup made by `skyimagerd backup`") from None
    except _DAMAGE as error:
        raise InputError(f"{source}: damaged, or not a backup ({error})") from None
    if (folder / schema.FILE_NAME).exists():
        History(folder).span()  # This raises if the store has a newer format.
    return manifest


def _unpack_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, folder: Path) -> None:
    top, *parts = PurePosixPath(member.filename).parts
    if top != _STATE or not parts or ".." in parts:
        raise zipfile.BadZipFile(f"{member.filename!r} is no part of a state")
    path = folder.joinpath(*parts)
    path.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(member) as packed, path.open("wb") as file:
        shutil.copyfileobj(packed, file)
    path.chmod((member.external_attr >> 16) & 0o666 | stat.S_IRUSR)
