"""`doctor --save`: the test capture's frames, and the sheet that shows how they are seen."""

from contextlib import suppress
from pathlib import Path

from skyimagerd.atomic import output_file
from skyimagerd.config import Config
from skyimagerd.devices.pyranometer import measure_once
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.formats.pictures.encoding import encode_capture
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Reference
from skyimagerd.records.reading import iso_time
from skyimagerd.service.lock import is_running
from skyimagerd.storage.calibrations import CalibrationCatalogue

SHEET = "sheet.png"


def save_capture(capture: Capture, config: Config, folder: Path) -> int:
    """Saves the frames and then the sheet, and returns the number of frames."""
    from skyimagerd.batch.inspection.sheet import draw_sheet

    reference = _reference_now(config)
    frames = encode_capture(capture)
    for name, content in frames.items():
        with output_file(folder / name) as file:
            file.write(content)
    processor = Processor(config, CalibrationCatalogue(config).current())
    sheet = draw_sheet(
        capture, processor, reference, f"{config.station.id} {iso_time(capture.time)}"
    )
    with output_file(folder / SHEET) as file:
        file.write(sheet)
    return len(frames)


def _reference_now(config: Config) -> Reference | None:
    """The pyranometer's present value, if it can be read and belongs to the capture.

    A folder's capture is of another time, and a running daemon holds the sensor.
    """
    is_live = config.camera is not None and config.camera.kind != "folder"
    with suppress(DeviceError, InputError):
        if config.pyranometer and is_live and not is_running(config.state_dir):
            return Reference(ghi=measure_once(config.pyranometer).ghi)
    return None
