"""The configuration: one module per group of sections."""

import os
from pathlib import Path

from skyimagerd.config.document import read_document
from skyimagerd.config.schema import Config
from skyimagerd.errors import InputError

__all__ = ["Config", "load_config"]


def load_config(path: str | Path) -> Config:
    """Reads and checks a configuration file. Raises InputError."""
    if not os.path.lexists(path) and os.access(Path(path).parent, os.X_OK):
        raise InputError(
            f"{path}: No such file or directory. Name your configuration with -c, or write one "
            "with `skyimagerd init`"
        )
    return read_document(Path(path), Config)
