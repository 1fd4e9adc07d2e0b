"""`skyimagerd process`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli import batch_options as shared
from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption
from skyimagerd.service.resource_use import quick_imports

app = typer.Typer()


@app.command()
def process(
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUT.csv", help="A .csv, .parquet or .nc file, or -."
        ),
    ],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Images, subfolders included.")
    ] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    reference: shared.ReferenceOption = None,
    start: shared.StartOption = None,
    end: shared.EndOption = None,
    nowcast: shared.NowcastOption = True,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
    masks: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write each picture's cloud mask here, as a PNG."),
    ] = None,
) -> None:
    """Turn a folder of images into a table of readings.

    With no folder, the readings come from the sensors of the station file alone.

    After an interruption, the same command goes on from where it was.
    """
    with quick_imports():
        from skyimagerd.batch.advice import advice
        from skyimagerd.batch.parallel import Workers
        from skyimagerd.batch.process import process_inputs
        from skyimagerd.cli.progress import progress_display

    shared.refuse_to_overwrite(output, config_path, *reference or ())
    inputs = shared.read_inputs(config_path, folder, reference, start, end)
    target = None if str(output) in ("-", "/dev/stdout") else output
    with progress_display() as progress:
        tally = process_inputs(
            inputs, target, Workers(workers, scheduler), progress, nowcast, masks
        )
    summary = f"Readings written to {target or 'standard output'}: {tally.readings}."
    if tally.skipped:
        summary += f" Captures skipped: {tally.skipped}."
    summary += "".join(f" {sentence}" for sentence in advice(tally, inputs))
    print(summary, file=sys.stderr)
