"""An interline CCD with the flaws that Kurtz & Kleissl (2017) describe."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.records.capture import Capture, Frame
from skyimagerd.records.observation import Window
from skyimagerd.simulation.mosaic import bayer_channels, mosaic_light
from skyimagerd.simulation.optics import Dome, SimulatedOptics, SunImage
from skyimagerd.simulation.scene import SimulatedScene
from skyimagerd.simulation.sensor import colour_response, drift, moment_random, with_noise

_HOT_PIXELS = 12
_SMEAR_LEFT_BY_CROP = 0.25


@dataclass(frozen=True)
class SmearTraits:
    """The properties of a simulated CCD's smear.

    `area` is a red pixel's stripe, summed across, in counts per W/m² of beam.

    The others are shares: a `slope` from edge to edge, a `ripple` of `waves` periods, a `step` at
    the tap boundary, a gain from horizon to zenith, and `jitter` between captures. `colours` are
    those of the green pixels in red columns, and of the blue columns.
    """

    area: float = 0.8
    slope: float = 0.2
    ripple: float = 0.06
    waves: float = 2.5
    step: float = 0.1
    elevation: float = 0.1
    exponent: float = 1.0
    jitter: float = 0.006
    colours: tuple[float, float] = (0.8, 0.55)


@dataclass(frozen=True)
class Ccd:
    """The properties of a simulated CCD.

    `sensitivity` is in counts per µs and W/m²/sr, and `bloom_deg` per decade of overexposure.

    `tap_gain` and `tap_offset` set the right half's converter apart from the left's. Without
    `discards_frame`, the cropping of the bracket reaches into the smear frame.
    """

    size: tuple[int, int] = (1024, 1024)
    optics: SimulatedOptics = field(default_factory=SimulatedOptics)
    smear: SmearTraits = SmearTraits()
    bayer: str = "GRBG"
    bit_depth: int = 12
    exposures_us: tuple[float, ...] = (3000, 12000, 48000)
    smear_exposure_us: float = 75
    crop: Window | None = None
    discards_frame: bool = True
    sensitivity: tuple[float, float, float] = (3.0e-4, 3.5e-4, 2.9e-4)
    crosstalk: float = 0.04
    drift: float = 0.01
    dark_level: float = 40.0
    read_noise: float = 1.6
    electrons_per_count: float = 8.0
    nonlinearity: float = 0.05
    pixel_scatter: float = 0.008
    tap_gain: float = 1.01
    tap_offset: float = 0.0
    bloom_deg: float = 0.35
    seed: int = 0


class CcdCamera:
    """A simulated CCD camera."""

    def __init__(self, ccd: Ccd) -> None:
        self._ccd = ccd
        self.dome = Dome(ccd.optics, ccd.size, step=2, seed=ccd.seed)
        width, height = ccd.size
        self._response = colour_response(ccd.sensitivity, ccd.crosstalk)
        self._channels = bayer_channels(ccd.bayer)
        self._right = np.arange(width) >= width // 2
        random = np.random.default_rng(ccd.seed + 1)
        self._gain = 1 + ccd.pixel_scatter * random.standard_normal((height, width), np.float32)
        self._gain[:, self._right] *= ccd.tap_gain
        self._hot = random.integers(0, height, _HOT_PIXELS), random.integers(0, width, _HOT_PIXELS)
        self._top = 2**ccd.bit_depth - 1

    def settings(self) -> dict[str, Any]:
        """The configuration that the camera's owner would write."""
        ccd = self._ccd
        camera = {
            "exposures_us": list(ccd.exposures_us),
            "smear_exposure_us": ccd.smear_exposure_us,
        }
        return {
            "camera": camera | ({"crop": ccd.crop._asdict()} if ccd.crop else {}),
            "sensor": {
                "bayer": ccd.bayer,
                "bit_depth": ccd.bit_depth,
                "dark_level": round(ccd.dark_level),
            },
        }

    def capture(self, time: datetime, scene: SimulatedScene, soiling: float) -> Capture:
        ccd = self._ccd
        random = moment_random(ccd.seed, time.timestamp())
        response = self._response * drift(time.timestamp(), ccd.drift)
        light, sun = mosaic_light(self.dome, scene, soiling, response, self._channels, self._gain)
        light[self._hot] += self._top * 5e-6
        stripe = np.zeros((2, ccd.size[0]), np.float32)
        if sun:
            wander = drift(time.timestamp() * 1.7, ccd.drift) * random.normal(1, ccd.smear.jitter)
            stripe += self._stripe(sun, scene) * wander
        whole = Window(0, 0, *ccd.size)
        frames = []
        for index, exposure_us in enumerate((*ccd.exposures_us, ccd.smear_exposure_us)):
            last = index == len(ccd.exposures_us)
            window = whole if last else ccd.crop or whole
            counts = self._read_out(light, exposure_us, stripe, random)
            if sun:
                follows_crop = index > 0 and not (last and ccd.discards_frame)
                for band in self._hurried_rows(sun, window != whole, follows_crop):
                    weak = np.roll(stripe, band.start, axis=0) * _SMEAR_LEFT_BY_CROP
                    counts[band] = self._read_out(light[band], exposure_us, weak, random)
                self._bloom(counts, sun, float(light[sun.patch].max()) * exposure_us / self._top)
            x, y, width, height = window
            pixels = np.ascontiguousarray(counts[y : y + height, x : x + width])
            frames.append(Frame(pixels, exposure_us, offset=(x, y)))
        return Capture(time, tuple(frames[:-1]), frames[-1])

    def _stripe(self, sun: SunImage, scene: SimulatedScene) -> Array:
        """Smear counts in even and odd rows. It arises in readout, whatever the exposure."""
        smear, width, blur = self._ccd.smear, self._ccd.size[0], self._ccd.optics.blur_px
        x = np.arange(width)
        across = x / width - 0.5
        by_column = 1 + smear.slope * across + smear.step * self._right
        by_column *= 1 + smear.ripple * np.sin(2 * np.pi * smear.waves * across + self._ccd.seed)
        beam = 800 * (sun.beam / 800) ** smear.exponent * sun.colour[0]
        area = smear.area * beam * (1 + smear.elevation * (scene.sun[2] - 0.5))
        profile = np.exp(-0.5 * ((x - sun.x) / blur) ** 2) / (blur * np.sqrt(2 * np.pi))
        in_red_column = (self._channels == 0).any(axis=0)
        by_colour = np.where(self._channels == 0, 1, np.where(in_red_column, *smear.colours))
        return np.asarray(area * by_column * profile * by_colour[:, x % 2])

    def _hurried_rows(self, sun: SunImage, cropped: bool, follows_crop: bool) -> list[slice]:
        """Rows that pass the sun quickly, and so gain less smear (the paper's appendix A.1)."""
        crop, height, y = self._ccd.crop, self._ccd.size[1], round(sun.y)
        if crop is None:
            return []
        above = y - round(130 * height / 2048)
        bands = [(y, y + crop.y)] if cropped else []
        if follows_crop:
            bands.append((above - (height - crop.y - crop.height), above))
        return [slice(max(start, 0), max(stop, 0)) for start, stop in bands]

    def _read_out(
        self, light: Array, exposure_us: float, stripe: Array, random: np.random.Generator
    ) -> Array:
        ccd = self._ccd
        floor = (stripe + ccd.dark_level + ccd.tap_offset * self._right).astype(np.float32)
        shot = 1 / ccd.electrons_per_count
        return with_noise(
            light, exposure_us, ccd.nonlinearity, ccd.read_noise, shot, floor, self._top, random
        )

    def _bloom(self, counts: Array, sun: SunImage, overexposure: float) -> None:
        """Charge spills along the columns: a pointed tail, twice as long below the sun as above."""
        if overexposure <= 1 or not self._ccd.bloom_deg:
            return
        length = self._ccd.bloom_deg * np.log10(overexposure) * self.dome.fisheye.radius_px / 90
        rows, columns = np.ogrid[sun.patch]
        along = np.where(rows > sun.y, 1, 2) * np.abs(rows - sun.y) / length
        across = np.abs(columns - sun.x) / (3 * self._ccd.optics.blur_px)
        counts[sun.patch][along + across < 1] = self._top
