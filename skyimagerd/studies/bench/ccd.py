"""Times one capture's processing against the memory floor, plain NumPy and OpenCV."""

import platform
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from statistics import median

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from skyimagerd.config import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics import hdr, smear
from skyimagerd.physics.arrays import Array
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Reference
from skyimagerd.simulation.ccd import Ccd
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation

SITE = StationConfig(id="bench", latitude=46.815, longitude=6.944, altitude=491)
TIME = datetime(2016, 6, 23, 9, tzinfo=UTC)
_PLANES = [
    {"name": "south", "tilt": 30, "azimuth": 180},
    {"name": "west", "tilt": 60, "azimuth": 270},
]
_CALIBRATION = {
    "diffuse": {"scale": 1000, "stray_fraction": 0.03},
    "smear": {"factor": 0.5, "by_column": [(0, 0.9), (700, 1.1), (1400, 1), (2047, 0.9)]},
}
# Larger than any processor's last-level cache.
_EVICTION_BYTES = 256 * 2**20


def run_benchmark(repeats: int = 15) -> dict[str, float]:
    """Median milliseconds for four 2048 × 2048 frames, on one thread and with cold caches."""
    camera = preset("ccd-usi")
    assert isinstance(camera, Ccd)
    station = SimulatedStation(SITE, replace(camera, crop=None), CloudSky(SITE, "clear"))
    capture = station.capture(TIME)
    settings = station.settings(lens=True) | {"methods": ["smear"], "planes": _PLANES}
    processor = Processor(Config.model_validate(settings), Calibration.model_validate(_CALIBRATION))
    return cold_medians(_tasks(capture, processor), repeats)


def cold_medians(tasks: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    timings: dict[str, list[float]] = {name: [] for name in tasks}
    eviction = np.ones(_EVICTION_BYTES, np.uint8)
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        # The tasks take turns, so that any other load on the machine affects them all alike.
        for _ in range(repeats + 1):
            for name, task in tasks.items():
                eviction += 1
                start = time.perf_counter()
                task()
                timings[name].append(1e3 * (time.perf_counter() - start))
    # The first round compiled the kernels.
    return {name: round(median(times[1:]), 2) for name, times in timings.items()}


def processor_name() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _tasks(capture: Capture, processor: Processor) -> dict[str, Callable[[], object]]:
    assert capture.smear is not None
    short, middle, long = (frame.pixels for frame in capture.bracket)
    first, second, third = (frame.exposure for frame in capture.bracket)
    bracket, exposures, stripe = (short, middle, long), (first, second, third), capture.smear.pixels
    weights = np.full(short.shape, 1e-6, np.float32)
    eight_bit = [(frame >> 4).astype(np.uint8) for frame in bracket]
    seconds = count()

    def kernels() -> object:
        sky = hdr.merge_mosaic(bracket, exposures, 40.0, 3480, 8, "GRBG")
        bands = smear.mosaic_bands(stripe, smear.band_rows(len(stripe), len(stripe) / 2))
        return sky, bands

    def cycle() -> object:
        later = replace(capture, time=capture.time + timedelta(seconds=next(seconds)))
        reading = processor.estimate(processor.observe(later), Reference(800.0))
        if None in (plane.total for plane in reading.planes.values()):
            raise RuntimeError(f"the benchmark's capture gave no full reading: {reading.flags}")
        return reading

    return {
        "floor_ms": lambda: [frame.max() for frame in (*bracket, stripe)],
        "kernel_ms": kernels,
        "cycle_ms": cycle,
        "numpy_ms": lambda: _plain_numpy(bracket, exposures, weights),
        "opencv_ms": lambda: cv2.createMergeDebevec().process(
            eight_bit, np.array(exposures, np.float32)
        ),
    }


def _plain_numpy(frames: tuple[Array, ...], exposures: tuple[float, ...], weights: Array) -> float:
    """The HDR merge and weighted sum as one would first write them."""
    total = np.zeros(weights.shape, np.float32)
    used = np.zeros(weights.shape, np.float32)
    for frame, exposure in zip(frames, exposures, strict=True):
        counts = frame.astype(np.float32)
        linear = counts < 3480
        total += np.where(linear, (counts - 40) / np.float32(exposure), np.float32(0))
        used += linear
    return float((total / np.maximum(used, 1) * weights).sum())
