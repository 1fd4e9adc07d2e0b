"""Small files that the daemon rewrites again and again."""

import os
from pathlib import Path

import structlog

log = structlog.get_logger()


def replace_file(path: Path, content: bytes, *, durable: bool) -> None:
    """Readers see the old content or the new. A full disk leaves the old, with a warning."""
    draft = path.with_name(f".{path.name}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        log.warning("cannot write a file", file=path, cause=error.strerror)
