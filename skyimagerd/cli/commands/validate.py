"""`skyimagerd validate`."""

from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli import batch_options as shared
from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption
from skyimagerd.service.resource_use import quick_imports

app = typer.Typer()


@app.command()
def validate(
    folder: shared.FolderOrStore = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    reference: shared.ReferenceOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="REPORT.html",
            help="The report. Default: validation.html in state_dir.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    as_stored: Annotated[
        bool, typer.Option("--as-stored", help="Score the stored readings, not a new estimate.")
    ] = False,
    start: shared.StartOption = None,
    end: shared.EndOption = None,
    nowcast: shared.NowcastOption = True,
    workers: shared.WorkersOption = None,
    scheduler: shared.SchedulerOption = None,
) -> None:
    """Compare the camera with a reference: error tables and an HTML report."""
    with quick_imports():
        from skyimagerd.batch.parallel import Workers
        from skyimagerd.batch.resume import journal
        from skyimagerd.batch.validation import tables
        from skyimagerd.batch.validation.report import html_report
        from skyimagerd.batch.validation.validate import validate as validate_inputs
        from skyimagerd.cli.progress import progress_display
        from skyimagerd.cli.tables import print_table

    inputs = shared.read_inputs(config_path, folder, reference, start, end)
    output = output or inputs.config.state_dir / "validation.html"
    shared.refuse_to_overwrite(output, config_path, *reference or ())
    images = f"Images: {folder.resolve().name}." if folder else "From the store."
    names = ", ".join(path.name for path in reference or ())
    source = f"{images} Reference: {names or 'the pyranometer'}."
    # Opened first, so that a report that cannot be written is refused before the work.
    with journal(output, "", keep=True) as report, progress_display() as progress:
        validation = validate_inputs(
            inputs, Workers(workers, scheduler), progress, nowcast, as_stored
        )
        progress.stage("Drawing the report")
        page = html_report(validation, inputs.config.station, source)
        report.file.write(page.encode(errors="replace"))
    if as_json:
        print(tables.as_json(validation, report=str(output)))
        return
    for verdict in tables.verdicts(validation):
        print(verdict.text, end="\n\n")
    for table in tables.tables(validation):
        print(table.title)
        print_table(table.head, table.rows, table.labels)
        print()
    print(*validation.notes, f"Report: {output}", sep="\n")
