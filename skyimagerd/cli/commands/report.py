"""`skyimagerd report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli.batch_options import refuse_to_overwrite
from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()

_OUTPUT = "NAME.csv, NAME.xlsx, NAME.html, or - for CSV on standard output."
_READINGS = "Readings that `process` or `export` wrote. Default: the store."


@app.command()
def report(
    config_path: ConfigOption = DEFAULT_CONFIG,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help=_OUTPUT)] = Path(
        "-"
    ),
    start: Annotated[
        str | None, typer.Option(metavar="DAY", help="The first day, such as 2024-06-01.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DAY", help="The first day that is left out.")
    ] = None,
    readings: Annotated[Path | None, typer.Option(metavar="FILE", help=_READINGS)] = None,
) -> None:
    """Sum irradiation and availability for each local day and month. The daemon may be running.

    Days follow station.timezone. Gaps are filled in, and the report says how much and why.
    """
    from skyimagerd.atomic import output_file
    from skyimagerd.config import load_config
    from skyimagerd.errors import InputError
    from skyimagerd.storage.export.writer import save_csv, write_csv
    from skyimagerd.tools.report.contents import gather
    from skyimagerd.tools.report.tables import cautions, period_table

    kind = "-" if str(output) in ("-", "/dev/stdout") else output.suffix.lower()
    if kind not in ("-", ".csv", ".xlsx", ".html"):
        raise InputError(f"{output}: the name must end in .csv, .xlsx or .html")
    refuse_to_overwrite(output, config_path, readings)
    contents = gather(load_config(config_path), start, end, readings)
    if kind == "-":
        write_csv(sys.stdout, *period_table(contents, contents.days + contents.months))
    elif kind == ".csv":
        save_csv(output, *period_table(contents, contents.days + contents.months))
    else:
        if kind == ".xlsx":
            from skyimagerd.tools.report.workbook import workbook as render
        else:
            from skyimagerd.tools.report.page import page as render
        with output_file(output) as file:
            file.write(render(contents))
    days, zone = contents.days, contents.config.station.zone
    print(f"Reported {days[0].name} to {days[-1].name}, in the zone {zone}.", file=sys.stderr)
    for sentence in cautions(contents):
        print(sentence, file=sys.stderr)
