"""Logs: one line per event on standard error, with repeats damped."""

import logging
import os
import re
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

_FIRST_PAUSE_S = 60.0
_LONGEST_PAUSE_S = 3600.0
_REMEMBERED = 1000
_NUMBER = re.compile(r"0x[0-9a-f]+|-?\d+(\.\d+)?")
_SYSLOG_PRIORITY = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}


@dataclass(slots=True)
class _Pause:
    """How long a repeated message is held back, and how many repeats have been."""

    until: float
    length: float
    withheld: int = 0


class Damper:
    """Withholds the repeats of a message for a pause that doubles from a minute to an hour.

    The next line that passes counts them in `repeats`. With `ignore_numbers`, messages that
    differ only in their numbers are repeats too.
    """

    def __init__(self, ignore_numbers: bool, now: Callable[[], float] = time.monotonic) -> None:
        self._ignore_numbers = ignore_numbers
        self._now = now
        self._pauses: OrderedDict[str, _Pause] = OrderedDict()
        self._lock = threading.RLock()

    def __call__(self, logger: WrappedLogger, level: str, event: EventDict) -> EventDict:
        if level == "debug":
            return event
        message = repr(sorted(event.items()))
        if self._ignore_numbers:
            message = _NUMBER.sub("", message)
        with self._lock:
            now, last = self._now(), self._pauses.get(message)
            if last and now < last.until:
                last.withheld += 1
                raise structlog.DropEvent
            length = _FIRST_PAUSE_S
            if last and last.withheld:
                event["repeats"] = last.withheld
            if last and now < last.until + _LONGEST_PAUSE_S:
                length = min(2 * last.length, _LONGEST_PAUSE_S)
            self._pauses[message] = _Pause(now + length, length)
            self._pauses.move_to_end(message)
            if len(self._pauses) > _REMEMBERED:
                self._pauses.popitem(last=False)
        return event


class _Stderr:
    """Writes to the present sys.stderr, which progress bars replace. It never raises."""

    def _write(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass  # A log on a full disk must not stop the measurements.

    debug = info = warning = error = critical = _write


class _LibraryHandler(logging.Handler):
    """Sends what libraries log the same way as our own events."""

    def emit(self, record: logging.LogRecord) -> None:
        level = logging.ERROR if record.levelno >= logging.ERROR else logging.WARNING
        structlog.get_logger().log(
            level, record.getMessage().strip(), library=record.name, exc_info=record.exc_info
        )


def configure_logging(level: str = "info", *, service: bool = False) -> None:
    """Sets up logging.

    For a `service`, messages that differ only in their numbers count as repeats and are damped. In
    a batch job they are not, since each skipped file needs its own line.
    """
    processors: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.format_exc_info,
        Damper(ignore_numbers=service),
    ]
    if _writes_to_journal():
        processors.append(_journal_line)
    else:
        processors += [structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ"), _terminal_line]
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Stderr(),
    )
    logging.basicConfig(handlers=[_LibraryHandler()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)


def log_as_library() -> None:
    """Sends messages to the standard `skyimagerd` logger, for use in another program."""
    if not structlog.is_configured():
        structlog.configure(
            processors=[Damper(ignore_numbers=False), lambda _, __, event: _line(event)],
            logger_factory=lambda *_: logging.getLogger("skyimagerd"),
        )


def _terminal_line(logger: WrappedLogger, level: str, event: EventDict) -> str:
    return f"{event.pop('timestamp')} {event.pop('level'):<7} {_line(event)}"


def _journal_line(logger: WrappedLogger, level: str, event: EventDict) -> str:
    """The journal stamps each line itself and reads its priority from a prefix."""
    prefix = f"<{_SYSLOG_PRIORITY[event.pop('level')]}>"
    return prefix + _line(event).replace("\n", "\n" + prefix)


def _line(event: EventDict) -> str:
    traceback = event.pop("exception", None)
    words = [_printable(str(event.pop("event")))]
    for key, value in event.items():
        text = _printable(str(value))
        words.append(f'{key}="{text}"' if " " in text else f"{key}={text}")
    return " ".join(words) + (f"\n{traceback}" if traceback else "")


def _printable(text: str) -> str:
    """Escapes control characters, so that a file name or a peer's reply cannot forge a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _writes_to_journal() -> bool:
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
