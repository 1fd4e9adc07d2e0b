"""`skyimagerd inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from skyimagerd.cli import batch_options as shared
from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption
from skyimagerd.errors import InputError
from skyimagerd.service.resource_use import quick_imports

app = typer.Typer()


@app.command()
def inspect(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="One file of a capture, or a folder.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SHEET.png", help="The sheet to write.")
    ] = Path("sheet.png"),
    config_path: ConfigOption = DEFAULT_CONFIG,
    reference: shared.ReferenceOption = None,
    time: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="TIME", help="Which capture of a folder. Default: the highest sun."
        ),
    ] = None,
    keogram: Annotated[
        bool, typer.Option("--keogram/--no-keogram", help="For a folder, also draw each day.")
    ] = True,
    workers: shared.WorkersOption = None,
) -> None:
    """Draw one capture as the product sees it, with or without a calibration.

    For a folder it also draws a keogram of each day, or of the day of --time, beside the sheet.
    """
    with quick_imports():
        from skyimagerd.atomic import output_file
        from skyimagerd.batch.inputs import open_inputs
        from skyimagerd.batch.inspection.choice import choose_capture, with_folder
        from skyimagerd.batch.inspection.keogram import keograms
        from skyimagerd.batch.inspection.sheet import draw_sheet
        from skyimagerd.batch.parallel import Workers
        from skyimagerd.cli.progress import progress_display
        from skyimagerd.config import Config, load_config
        from skyimagerd.formats.pictures import read_capture
        from skyimagerd.processor.pipeline import Processor
        from skyimagerd.storage.calibrations import CalibrationCatalogue

    if output.suffix.lower() != ".png":
        raise InputError(f"{output}: the sheet is a PNG, so give -o a name that ends in .png")
    unknown = None
    if config_path == DEFAULT_CONFIG and not config_path.exists():
        config = Config.model_validate(
            {"station": {"id": "unknown", "latitude": 0, "longitude": 0}}
        )
        unknown = "There is no configuration, so the sun's place is unknown; see `skyimagerd init`."
    else:
        config = load_config(config_path)
    inputs = open_inputs(config, None, reference)
    near = shared.read_time("--time", time)
    inputs = with_folder(inputs, path)
    files, is_dated = choose_capture(path, inputs, near)
    shared.refuse_to_overwrite(output, *files.paths)
    catalogue = CalibrationCatalogue(config)
    calibration = catalogue.for_time(files.time) if is_dated else catalogue.current()
    if not is_dated:
        unknown = "The files tell no time, so the sun's place is unknown."
    title = files.paths[0].name + f" and {len(files.names) - 1} more" * (len(files.names) > 1)
    capture, processor = read_capture(files, config), Processor(config, calibration)
    sheet = draw_sheet(capture, processor, inputs.reference(files.time), title, unknown)
    with output_file(output) as file:
        file.write(sheet)
    print(f"Drew {title} on {output}")
    if keogram and inputs.folder and not unknown:
        drawn = []
        with progress_display() as progress:
            for day, picture in keograms(inputs, near, Workers(workers), progress):
                drawn.append(output.with_name(f"{output.stem}-keogram-{day}.png"))
                with output_file(drawn[-1]) as file:
                    file.write(picture)
        print("".join(f"Drew a keogram on {each}\n" for each in drawn), end="")
