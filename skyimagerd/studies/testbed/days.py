"""The testbed's virtual days: a number fixes the weather, the camera and the date."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from skyimagerd.config import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Irradiance, Observation, Reading
from skyimagerd.simulation.cumulus import CumulusSky
from skyimagerd.simulation.cumulus_field import Weather
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import measured
from skyimagerd.simulation.scene import Truth
from skyimagerd.simulation.station import SimulatedStation

SkyKind = Literal["broken", "clear", "overcast"]

# The Southern Great Plains site of the dissertation's large-eddy simulation.
SITE = StationConfig(id="testbed", latitude=36.605, longitude=-97.485, altitude=318)
_NOON = datetime(2017, 3, 20, 18, 30, tzinfo=UTC)
_CAMERAS = (("jpeg-auto", 256), ("ccd-tilted", 384), ("jpeg-fixed", 320))
_SKY_ROWS = 60
_DNI_NOISE = 0.05


class VirtualCapture(NamedTuple):
    """One capture of a virtual day, with its reading and the truth."""

    observation: Observation
    reading: Reading
    truth: Truth


class VirtualDay:
    """One simulated day of the testbed.

    `minutes` round noon, with one capture every `cadence_s`.

    Pictures pass through the simulated camera and `observe`. The readings stand for those of a
    calibrated station: a pyranometer's GHI, and the true DNI with 5 % of noise.
    """

    def __init__(
        self, number: int, kind: SkyKind = "broken", minutes: int = 360, cadence_s: int = 60
    ) -> None:
        self.number, self.cadence_s = number, cadence_s
        random = np.random.default_rng(number)
        start = _NOON + timedelta(days=int(random.integers(185)), minutes=-(minutes // 2))
        self.times = [start + timedelta(seconds=s) for s in range(0, 60 * minutes, cadence_s)]
        weather = _weather(number, kind, random)
        self.sky = CumulusSky(SITE, weather, start.timestamp(), haze=random.uniform(0.05, 0.35))
        self.camera, width = _CAMERAS[number % len(_CAMERAS)]
        self._station = SimulatedStation(SITE, preset(self.camera, width), self.sky, rows=_SKY_ROWS)
        forecast = {"horizons_min": list(range(1, 16))}
        settings = self._station.settings(lens=True) | {"forecast": forecast}
        self.config = Config.model_validate(settings)

    def steps(self) -> Iterator[VirtualCapture]:
        processor, random = Processor(self.config), np.random.default_rng(self.number)
        for time in self.times:
            truth = self._station.truth(time)
            ghi = measured(truth.ghi, time.timestamp())
            dni = truth.dni * (1 + _DNI_NOISE * random.standard_normal())
            values = Irradiance(ghi, dni)
            reading = Reading(time, SITE.id, values, reference_ghi=ghi, camera=values)
            yield VirtualCapture(processor.observe(self._station.capture(time)), reading, truth)


def _weather(seed: int, kind: SkyKind, random: np.random.Generator) -> Weather:
    def vector(least: float, most: float) -> tuple[float, float]:
        length, turn = random.uniform(least, most), random.uniform(0, 2 * np.pi)
        return length * np.sin(turn), length * np.cos(turn)

    return Weather(
        seed,
        cover={"broken": random.uniform(0.2, 0.6), "clear": 0.0, "overcast": 1.0}[kind],
        wind=vector(3, 13),
        shear=vector(1, 4),
        base_m=random.uniform(1000, 2000),
        depth_m=random.uniform(600, 1250),
        size_m=random.uniform(1500, 5000),
        lifetime_s=random.uniform(300, 540),
        extinction=random.uniform(0.015, 0.05),
    )
