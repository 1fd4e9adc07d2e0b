"""The configuration: one module per group of sections."""

from pathlib import Path

from skyimagerd.config.document import read_document
from skyimagerd.config.schema import Config

__all__ = ["Config", "load_config"]


def load_config(path: str | Path) -> Config:
    """Reads and checks a configuration file. Raises InputError."""
    return read_document(Path(path), Config)
