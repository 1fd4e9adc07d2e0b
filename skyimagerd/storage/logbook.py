"""The station's log. Each entry is a small file that never changes, so any process may add one.

A mistaken entry is withdrawn by a further file beside it.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import structlog
from pydantic import AwareDatetime

from skyimagerd.atomic import write_whole
from skyimagerd.errors import InputError
from skyimagerd.records.base import Model
from skyimagerd.records.events import Event, Text

log = structlog.get_logger()

M = TypeVar("M", bound=Model)

_FOLDER, _WITHDRAWN = "log", "withdrawn-"


class Withdrawal(Model):
    """The record that cancels an entry of the log."""

    format: Literal[1] = 1
    id: str
    who: Text
    why: Text = ""
    recorded: AwareDatetime


class LogEntry(NamedTuple):
    """An event in the log, with its withdrawal if it has one."""

    event: Event
    withdrawal: Withdrawal | None


class Logbook:
    """The station's log on disk.

    A file that is damaged, or of a newer format, is named in a warning and left alone.
    """

    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / _FOLDER
        self._names: list[str] = []
        self._entries: list[LogEntry] = []

    def entries(self) -> list[LogEntry]:
        """All entries in order of time. The files are read again only when one has come or gone."""
        try:
            names = sorted(path.name for path in self._folder.glob("[!.]*.json"))
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be read: {error.strerror}") from None
        if names != self._names:
            withdrawals = self._read([n for n in names if n.startswith(_WITHDRAWN)], Withdrawal)
            withdrawn = {each.id: each for each in withdrawals}
            events = self._read([n for n in names if not n.startswith(_WITHDRAWN)], Event)
            entries = (LogEntry(each, withdrawn.get(each.id)) for each in events)
            self._names, self._entries = names, sorted(entries, key=lambda each: each.event.time)
        return self._entries

    def events(self) -> tuple[Event, ...]:
        """The events that have not been withdrawn."""
        return tuple(event for event, withdrawal in self.entries() if not withdrawal)

    def add(self, event: Event) -> None:
        """Writes an entry. Raises InputError."""
        self._write(f"{event.recorded:%Y%m%dT%H%M%SZ}-{event.id}.json", event)

    def withdraw(self, withdrawal: Withdrawal) -> Event:
        """Withdraws an entry, and returns its event. Raises InputError."""
        for event, earlier in self.entries():
            if event.id == withdrawal.id:
                if earlier:
                    raise InputError(f"entry {event.id} has been withdrawn already")
                self._write(f"{_WITHDRAWN}{event.id}.json", withdrawal)
                return event
        raise InputError(f"the log has no entry {withdrawal.id[:40]!r}; see `skyimagerd log list`")

    def _read(self, names: list[str], model: type[M]) -> Iterator[M]:
        for path in (self._folder / name for name in names):
            try:
                yield model.model_validate_json(path.read_bytes().decode("utf-8-sig"))
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or "it is damaged, or of a newer format"
                log.warning(f"{path}: this entry of the log is left out: {cause}")

    def _write(self, name: str, content: Model) -> None:
        path = self._folder / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_whole(path, content.model_dump_json(indent=1).encode(), mode=0o644)
            owner = self._folder.parent.stat()
        except OSError as error:
            advice = "; run this as the daemon's user" * isinstance(error, PermissionError)
            raise InputError(f"{path}: cannot be written: {error.strerror}{advice}") from None
        # A folder that root makes must stay writable for the daemon.
        with suppress(PermissionError):
            for each in (self._folder, path):
                os.chown(each, owner.st_uid, owner.st_gid)
