"""Times `process` on a folder of large JPEGs, beside decoding the same files."""

import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import cv2
import pandas as pd

from skyimagerd.batch.inputs import Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import FolderStream
from skyimagerd.config import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.formats.stations import ReferenceSeries
from skyimagerd.methods.calibration import Calibration
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage.calibrations import CalibrationCatalogue

_SITE = StationConfig(id="bench", latitude=46.815, longitude=6.944, altitude=491)
_START = datetime(2016, 6, 23, 9, tzinfo=UTC)
_PICTURES, _WARM_UP = 20, 4
# Simulating every pixel would take far longer than the benchmark, so the pictures are enlarged.
_SIMULATED_PX, _ENLARGED = 512, 4


def time_jpeg_path() -> dict[str, float]:
    """Median milliseconds of processor time for a picture of 2048 × 2048 px under broken cloud."""
    station = SimulatedStation(_SITE, preset("jpeg-auto", _SIMULATED_PX), CloudSky(_SITE, "broken"))
    times = [_START + timedelta(seconds=30 * step) for step in range(_PICTURES)]
    with tempfile.TemporaryDirectory(prefix="skyimagerd-") as name:
        folder = Path(name)
        for each in times:
            rgb = station.capture(each).bracket[0].pixels
            large = cv2.resize(rgb, None, fx=_ENLARGED, fy=_ENLARGED, interpolation=cv2.INTER_CUBIC)
            cv2.imwrite(
                str(folder / f"{each:%Y%m%dT%H%M%SZ}.jpg"),
                large[..., ::-1],
                [cv2.IMWRITE_JPEG_QUALITY, 80],
            )
        settings = station.settings(lens=True)
        lens = settings["lens"]
        lens["centre"] = [(value + 0.5) * _ENLARGED - 0.5 for value in lens["centre"]]
        lens["radius_px"] *= _ENLARGED
        config = Config.model_validate(settings | {"state_dir": folder / "state"})
        catalogue = CalibrationCatalogue(config)
        catalogue.save(Calibration.model_validate({"created": _START, "diffuse": {"scale": 0.5}}))
        ghi = pd.DataFrame({"ghi": [station.truth(each).ghi for each in times]}, times)
        inputs = Inputs(config, folder, ReferenceSeries(ghi))
        captures = inputs.captures()
        stream = FolderStream(inputs, catalogue.timeline(), nowcast=True)
        readings = stream.readings(captures, Workers(1))
        ours, plain, began = [], [], time.process_time()
        for reading, files in zip(readings, captures, strict=True):
            if reading is None or reading.headline.dni is None or reading.cloud_cover is None:
                raise RuntimeError(
                    f"the benchmark's picture gave no full reading: {reading and reading.flags}"
                )
            between = time.process_time()
            cv2.imread(files.names[0])
            ours.append(between - began)
            plain.append((began := time.process_time()) - between)
    timings = {"jpeg_decode_ms": plain, "jpeg_process_ms": ours}
    return {name: round(1e3 * median(values[_WARM_UP:]), 2) for name, values in timings.items()}
