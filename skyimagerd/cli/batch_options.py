"""Options that process, calibrate, validate and recompute share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skyimagerd.errors import InputError

if TYPE_CHECKING:
    from skyimagerd.batch.inputs import Inputs

FolderOrStore = Annotated[
    Path | None,
    typer.Argument(metavar="[FOLDER]", help="Images, subfolders included. Default: the store."),
]
ReferenceOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--reference", metavar="FILE", help="A station file, or a folder of them; repeatable."
    ),
]
StartOption = Annotated[
    str | None,
    typer.Option(
        "--start", "--from", metavar="TIME", help="The first time: 2016-06-23 or 2016-06-23T09:00Z."
    ),
]
EndOption = Annotated[
    str | None,
    typer.Option("--end", "--to", metavar="TIME", help="The first time that is left out."),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers", "-j", min=1, max=512, metavar="N", help="Processes. Default: one per core."
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead."),
]
NowcastOption = Annotated[
    bool,
    typer.Option("--nowcast/--no-nowcast", help="Cloud cover and forecasts."),
]


def read_inputs(
    config_path: Path,
    folder: Path | None,
    reference: list[Path] | None,
    start: str | None,
    end: str | None,
) -> "Inputs":
    from skyimagerd.batch.inputs import open_inputs
    from skyimagerd.config import load_config

    times = read_time("--start", start), read_time("--end", end)
    return open_inputs(load_config(config_path), folder, reference, *times)


def read_time(option: str, text: str | None) -> datetime | None:
    from skyimagerd.storage.export.query import parse_time

    return parse_time(option, text)


def refuse_to_overwrite(output: Path, *inputs: Path | None) -> None:
    if any(path and path.resolve() == output.resolve() for path in inputs):
        raise InputError(f"{output}: is an input of this command; give -o another name")
