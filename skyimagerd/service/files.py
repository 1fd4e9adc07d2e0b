"""Small files that the daemon rewrites again and again."""

from pathlib import Path

import structlog

from skyimagerd.atomic import write_whole

log = structlog.get_logger()


def save_or_warn(path: Path, content: bytes, *, durable: bool) -> None:
    """Saves a file. If that fails, it logs a warning and leaves the old content."""
    try:
        write_whole(path, content, durable=durable)
    except OSError as error:
        log.warning("cannot write a file", file=path, cause=error.strerror)
