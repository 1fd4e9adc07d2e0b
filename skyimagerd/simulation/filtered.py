"""A global-shutter CMOS camera behind a dense filter: raw frames, no smear and an unclipped sun."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from skyimagerd.records.capture import Capture, Frame
from skyimagerd.simulation.mosaic import bayer_channels, mosaic_light
from skyimagerd.simulation.optics import Dome, SimulatedOptics
from skyimagerd.simulation.scene import SimulatedScene
from skyimagerd.simulation.sensor import colour_response, drift, moment_random, with_noise


@dataclass(frozen=True)
class Filtered:
    """The properties of a simulated CMOS camera behind a dense filter.

    A sun of 1000 W/m² reaches `sun_peak` of full scale in the shortest frame. Each exposure lasts
    `lag_us` longer than asked, give or take `jitter_us`. The dark level wanders from frame to frame
    and from row to row by so many counts, and is `dark_shading` higher in the middle rows.
    `dark_current` adds counts per second. `hot` and `stuck` are shares of all pixels.
    """

    size: tuple[int, int] = (1024, 1024)
    optics: SimulatedOptics = field(default_factory=SimulatedOptics)
    bayer: str = "RGGB"
    bit_depth: int = 12
    exposures_us: tuple[float, ...] = (16, 80, 400, 2000, 10_000, 50_000, 250_000)
    sun_peak: float = 0.55
    colours: tuple[float, float, float] = (0.85, 1.0, 0.7)
    crosstalk: float = 0.05
    drift: float = 0.01
    lag_us: float = 6.5
    jitter_us: float = 0.05
    dark_level: float = 60.0
    dark_wander: float = 0.5
    row_noise: float = 0.2
    dark_shading: float = 0.6
    dark_current: float = 2.0
    hot: float = 4e-5
    stuck: float = 0.0
    read_noise: float = 1.1
    electrons_per_count: float = 5.0
    nonlinearity: float = 0.02
    pixel_scatter: float = 0.008
    seed: int = 0


class FilteredCamera:
    """A simulated CMOS camera behind a dense filter."""

    def __init__(self, camera: Filtered) -> None:
        self._camera = camera
        self.dome = Dome(camera.optics, camera.size, step=2, seed=camera.seed)
        self._top = 2**camera.bit_depth - 1
        image_sr = 2 * np.pi * camera.optics.blur_px**2 * self.dome.fisheye.pixel_solid_angle(0.5)
        shortest_us = min(camera.exposures_us) + camera.lag_us
        self.sensitivity = camera.sun_peak * self._top * image_sr / 1000 / shortest_us
        self._response = self.sensitivity * colour_response(camera.colours, camera.crosstalk)
        random, shape = np.random.default_rng(camera.seed + 1), camera.size[::-1]
        self._gain = 1 + camera.pixel_scatter * random.standard_normal(shape, np.float32)
        lot = random.random(shape, np.float32)
        self._hot, self._stuck = np.nonzero(lot < camera.hot), np.nonzero(1 - lot < camera.stuck)
        self._hot_per_us = self._top * 1e-6 * random.lognormal(0, 1.2, len(self._hot[0]))

    def settings(self) -> dict[str, Any]:
        """The configuration that the camera's owner would write, who knows no dark level."""
        camera = self._camera
        return {
            "camera": {"exposures_us": list(camera.exposures_us), "smear_exposure_us": None},
            "sensor": {"bayer": camera.bayer, "bit_depth": camera.bit_depth},
        }

    def capture(self, time: datetime, scene: SimulatedScene, soiling: float) -> Capture:
        camera = self._camera
        random = moment_random(camera.seed, time.timestamp())
        response = self._response * drift(time.timestamp(), camera.drift)
        channels = bayer_channels(camera.bayer)
        light, _ = mosaic_light(self.dome, scene, soiling, response, channels, self._gain)
        warmth = drift(time.timestamp() * 1.3, 0.3)
        light[self._hot] += warmth * self._hot_per_us
        noise, shot = camera.read_noise, 1 / camera.electrons_per_count
        shading = camera.dark_shading * (1 - np.linspace(-1, 1, len(light)) ** 2)
        frames = []
        for exposure_us in camera.exposures_us:
            true_us = random.normal(exposure_us + camera.lag_us, camera.jitter_us)
            dark = random.normal(camera.dark_level, camera.dark_wander)
            dark += warmth * camera.dark_current * true_us / 1e6
            floor = np.full((2, camera.size[0]), dark, np.float32)
            by_row = random.normal(shading, camera.row_noise)
            counts = with_noise(
                light, true_us, camera.nonlinearity, noise, shot, floor, self._top, random, by_row
            )
            counts[self._stuck] = self._top
            frames.append(Frame(counts, exposure_us))
        return Capture(time, tuple(frames))
