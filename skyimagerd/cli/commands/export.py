"""`skyimagerd export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()


@app.command()
def export(
    config_path: ConfigOption = DEFAULT_CONFIG,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="NAME.csv, NAME.parquet, NAME.nc, or - for standard output.",
        ),
    ] = Path("-"),
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this time, such as 2016-06-23T09:00.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Up to this time, which is left out.")
    ] = None,
    interval: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Average over 30s, 10min, 1h, 1d...")
    ] = None,
    min_completeness: Annotated[
        float, typer.Option(metavar="SHARE", help="Withhold means less complete than this, 0 to 1.")
    ] = 0.0,
    stamp: Annotated[
        str, typer.Option(metavar="PLACE", help="Stamp a mean with its interval's start or end.")
    ] = "start",
    local: Annotated[
        bool, typer.Option("--local", help="Read and write times in station.timezone.")
    ] = False,
    only_good: Annotated[
        bool, typer.Option("--only-good", help="Leave out values whose quality is not good.")
    ] = False,
    pyranometer: Annotated[
        bool, typer.Option("--pyranometer", help="The pyranometer's 1-minute statistics instead.")
    ] = False,
) -> None:
    """Write the stored readings as CSV, Parquet or netCDF. The daemon may be running.

    Times are UTC unless they carry an offset, or you give --local.
    """
    from skyimagerd.config import load_config
    from skyimagerd.errors import InputError
    from skyimagerd.storage.export.query import Query
    from skyimagerd.storage.export.writer import save_table, write_csv
    from skyimagerd.storage.store.history import History

    config = load_config(config_path)
    zone = config.station.zone if local else None
    query = Query.parse(start, end, interval, min_completeness, stamp, zone, only_good)
    history = History(config.state_dir)
    span = history.span()
    for precious in (history.path, config_path):
        if str(output.resolve()).removesuffix("-wal") == str(precious.resolve()):
            raise InputError(f"{output}: the export would overwrite its own input")
    table = query.minutes(history) if pyranometer else query.readings(history, config.cadence_s)
    is_piped = output == Path("-")
    rows = write_csv(sys.stdout, *table) if is_piped else save_table(output, *table, config)
    note = f"Exported {rows} {'row' if rows == 1 else 'rows'}."
    if span and not rows:
        note += " The readings run from {:%Y-%m-%d %H:%M} to {:%Y-%m-%d %H:%M} UTC.".format(*span)
    print(note, file=sys.stderr)
