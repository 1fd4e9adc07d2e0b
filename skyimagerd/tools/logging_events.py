"""Turns what a person types into an entry of the log, and an entry into words."""

import getpass
import os
import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from pydantic import ValidationError

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.records.events import Event, EventKind
from skyimagerd.storage.export.query import parse_time
from skyimagerd.storage.logbook import Withdrawal

RECOMPUTE = (
    "To apply this to stored readings, run `skyimagerd recompute --start {:%Y-%m-%dT%H:%MZ}`. "
    "For readings that you made from files, run `process` again."
)
_JUST_NOW = timedelta(minutes=5)


def new_event(
    config: Config,
    kind: str,
    names: Sequence[str],
    time: str | None,
    end: str | None,
    who: str | None,
    why: str,
) -> Event:
    """An entry for the log, from what a person typed. Raises InputError."""
    if kind not in list(EventKind):
        raise InputError(f"{kind[:40]!r} is no event; give one of {', '.join(EventKind)}")
    now = datetime.now(UTC).replace(microsecond=0)
    began, ended = parse_time("--time", time) or now, parse_time("--end", end)
    if not all(1970 <= each.year < 2200 for each in (began, ended or began)):
        raise InputError("--time and --end must lie between the years 1970 and 2200")
    if kind == EventKind.INVALID and ended is None:
        raise InputError("an invalid period needs --end, which may lie in the future")
    if kind != EventKind.INVALID and began > now + _JUST_NOW:
        raise InputError(f"--time: {time} is still to come; a time with no offset is in UTC")
    if kind in (EventKind.SWAP, EventKind.RECALIBRATION) and not names:
        raise InputError(f"a {kind} needs --sensor, to say which instrument it was")
    try:
        return Event(
            id=secrets.token_hex(4),
            kind=EventKind(kind),
            time=began,
            end=ended,
            instruments=tuple(dict.fromkeys(_instrument(config, name) for name in names)),
            who=who or _login_name(),
            why=why,
            recorded=now,
        )
    except ValidationError as error:
        raise _refusal(error) from None


def new_withdrawal(entry: str, who: str | None, why: str) -> Withdrawal:
    now = datetime.now(UTC).replace(microsecond=0)
    try:
        return Withdrawal(id=entry, who=who or _login_name(), why=why, recorded=now)
    except ValidationError as error:
        raise _refusal(error) from None


def described(entry: tuple[Event, Withdrawal | None], config: Config) -> str:
    """One line, in the station's zone. Control characters in people's text show as spaces."""
    event, withdrawal = entry
    times = (each.astimezone(config.station.zone) for each in (event.time, event.end) if each)
    when = " to ".join(each.isoformat(timespec="minutes") for each in times)
    line = f"{event.id}: {when}, {event.kind}, {instruments_in_words(event)}, by {event.who}"
    line += f": {event.why}" if event.why else ""
    line += f" (withdrawn by {withdrawal.who})" if withdrawal else ""
    return "".join(letter if letter.isprintable() else " " for letter in line)


def instruments_in_words(event: Event) -> str:
    return " ".join(each.removeprefix("sensor_") for each in event.instruments) or "all instruments"


def advice(event: Event, config: Config) -> Iterator[str]:
    """What is left to do after such an event."""
    if PYRANOMETER in event.instruments and config.sensors and not config.pyranometer:
        names = ", ".join(each.name for each in config.sensors)
        yield (
            f"`pyranometer` is none of your sensors ({names}). If you meant one of them, run "
            f"`skyimagerd log withdraw {event.id}` and give its name."
        )
    if event.time < event.recorded - _JUST_NOW:
        yield RECOMPUTE.format(event.time)
    if event.kind is EventKind.SWAP and CAMERA in event.instruments:
        yield "Another camera needs its own calibration: run `skyimagerd calibrations new-period`."
    elif event.kind in (EventKind.SWAP, EventKind.RECALIBRATION) and any(
        name not in (CAMERA, PYRANOMETER) for name in event.instruments
    ):
        yield "Bring its serial_number, calibration_date and correction_factor up to date too."


def _instrument(config: Config, name: str) -> str:
    """The key of the instrument with this name.

    A folder's camera and a station file's pyranometer are in no configuration.
    """
    known = {CAMERA: CAMERA, PYRANOMETER: PYRANOMETER} | {s.name: s.key for s in config.sensors}
    if name not in known:
        raise InputError(f"--sensor: there is no {name[:40]!r}; give one of {', '.join(known)}")
    return known[name]


def _login_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        raise InputError("your login name is not known; give --who") from None


def _refusal(error: ValidationError) -> InputError:
    problem = error.errors()[0]
    option = f"--{problem['loc'][0]}: " if problem["loc"] else ""
    return InputError(option + problem["msg"].removeprefix("Value error, "))
