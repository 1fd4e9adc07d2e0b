"""`skyimagerd reference`."""

import os.path
import sys
from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()

_ZONE = 'Zone of times that carry none: Europe/Zurich, "+01:00".'
_COLUMN = "Name or number of the column."


@app.command()
def reference(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Station files, or folders of them.")
    ],
    config_path: ConfigOption = DEFAULT_CONFIG,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help=_ZONE)] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="day_first, month_first or year_first.")
    ] = None,
    time_format: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="An unusual spelling: %Y%m%d%H:%M.")
    ] = None,
    repeated_hour: Annotated[
        str | None, typer.Option(metavar="PASS", help="first or second, as summer time ends.")
    ] = None,
    stamp: Annotated[
        str | None, typer.Option(metavar="PLACE", help="instant, start, middle or end.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="point or comma.")] = None,
    time_column: Annotated[str | None, typer.Option(metavar="COLUMN", help=_COLUMN)] = None,
    ghi_column: Annotated[str | None, typer.Option(metavar="COLUMN", help=_COLUMN)] = None,
    dni_column: Annotated[str | None, typer.Option(metavar="COLUMN", help=_COLUMN)] = None,
    dhi_column: Annotated[str | None, typer.Option(metavar="COLUMN", help=_COLUMN)] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="If none is stated: kW/m2, J/cm2.")
    ] = None,
    missing_value: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="Marks a missing value; repeatable.")
    ] = None,
) -> None:
    """Print how station files are understood, as CSV in UTC.

    The options override the keys of the same names in the configuration's `files` section.
    The configuration itself is optional.
    """
    from pydantic import ValidationError

    from skyimagerd.config import load_config
    from skyimagerd.config.files import FilesConfig
    from skyimagerd.errors import InputError
    from skyimagerd.formats.stations import read_station_file
    from skyimagerd.formats.stations.rows import write_numbers

    absent = config_path == DEFAULT_CONFIG and not os.path.lexists(config_path)
    config = None if absent else load_config(config_path)
    given = {
        "timezone": timezone,
        "date_order": date_order and date_order.replace("-", "_"),
        "time_format": time_format,
        "repeated_hour": repeated_hour,
        "stamp": stamp,
        "decimal": decimal,
        "time_column": time_column,
        "ghi_column": ghi_column,
        "dni_column": dni_column,
        "dhi_column": dhi_column,
        "unit": unit,
        "missing_values": missing_value,
    }
    keys = config.files.model_dump(exclude_unset=True) if config else {}
    try:
        files = FilesConfig.model_validate(keys | {k: v for k, v in given.items() if v})
    except ValidationError as error:
        problem = error.errors()[0]
        flag = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {problem['msg'].removeprefix('Value error, ')}") from None
    series = read_station_file(
        paths,
        files,
        config.station if config else None,
        require_zone=absent,
        sensors=config.sensors if config else (),
    )
    truth = series.as_truth(config.sensors if config else ())
    write_numbers(sys.stdout, truth.frame.join(series.sensors))
    print(series.summary(), file=sys.stderr)
