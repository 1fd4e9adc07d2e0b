"""Options that several commands share."""

import os.path
from pathlib import Path
from typing import Annotated

import typer

LOCAL_CONFIG = Path("config.yaml")
_SERVICE_CONFIG = Path("/etc/skyimagerd/config.yaml")


def _default_config() -> Path:
    """config.yaml in the working folder, or else the installed service's configuration."""
    exists = os.path.lexists  # Unlike Path.exists, it does not raise in a forbidden folder.
    is_installed = exists(_SERVICE_CONFIG.parent)
    return _SERVICE_CONFIG if is_installed and not exists(LOCAL_CONFIG) else LOCAL_CONFIG


DEFAULT_CONFIG = _default_config()

ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config", "-c", envvar="SKYIMAGERD_CONFIG", metavar="FILE", help="The configuration."
    ),
]
