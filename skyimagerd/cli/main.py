"""The `skyimagerd` command."""

import sys
from typing import Annotated

import typer

from skyimagerd import __version__
from skyimagerd.cli.commands import (
    backup,
    bench,
    calibrate,
    calibrations,
    decompose,
    demo,
    doctor,
    export,
    init,
    inspect,
    log,
    process,
    recompute,
    reference,
    report,
    republish,
    run,
    shade,
    simulate,
    status,
    testbed,
    validate,
)
from skyimagerd.errors import InputError

_HELP = ["-h", "--help"]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": _HELP, "max_content_width": 110},
)
# `--help` lists them in this order, which is the order in which a user needs them.
for _module in (
    *(demo, init, doctor, inspect, run, status, shade, log, export, report, backup, republish),
    *(process, calibrate, validate, calibrations, recompute),
    *(reference, decompose, simulate, testbed, bench),
):
    app.add_typer(_module.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"skyimagerd {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Turns an all-sky camera into a solar irradiance station. Try `skyimagerd demo`."""
    if not set(sys.argv) & set(_HELP):
        # Importing structlog would double the time that --help takes.
        from skyimagerd.logs import configure_logging

        configure_logging()


def main() -> None:
    try:
        app(prog_name="skyimagerd")
    except InputError as error:
        print(f"skyimagerd: {error}", file=sys.stderr)
        sys.exit(2)
