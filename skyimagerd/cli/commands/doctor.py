"""`skyimagerd doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()


@app.command()
def doctor(
    config_path: ConfigOption = DEFAULT_CONFIG,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="CHECK", help="Run just this check, such as camera. May be repeated."),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep the test capture's frames and its sheet there."),
    ] = None,
) -> None:
    """Check each part of the station, and say what to do.

    Exits 1 if it finds a fault, and 0 if it finds only warnings.
    """
    from skyimagerd.config import load_config
    from skyimagerd.errors import InputError
    from skyimagerd.logs import configure_logging

    config = load_config(config_path)
    configure_logging("error")

    from skyimagerd.cli.columns import print_row
    from skyimagerd.tools.doctor.checks import CHECKS, examine

    if unknown := set(only or ()) - set(CHECKS):
        raise InputError(
            f"--only: there is no check {min(unknown)!r}; there are {', '.join(CHECKS)}"
        )
    if save:
        if config.camera is None or "camera" not in (only or CHECKS):
            raise InputError("--save needs a `camera` in the configuration, and the camera check")
        try:
            save.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--save {save}: cannot be made a folder: {error.strerror}") from None
    levels = []
    for name in only or CHECKS:
        for level, text in examine(config, name, save):
            print_row(level, name, text)
            levels.append(level)
    print(f"\nFaults: {levels.count('fault')}. Warnings: {levels.count('warning')}.")
    raise typer.Exit(int("fault" in levels))
