"""A CMOS camera that delivers one JPEG: white balance, gamma, a ceiling and no smear."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.records.capture import Capture, Frame
from skyimagerd.simulation.optics import Dome, SimulatedOptics
from skyimagerd.simulation.scene import SimulatedScene
from skyimagerd.simulation.sensor import colour_response, drift, moment_random, with_noise

_TOP = 4095
_METERED_SHARE = 0.2
_EXPOSURE_RANGE_US = (20.0, 2000.0)
_MAX_GAIN = 16.0


@dataclass(frozen=True)
class Cmos:
    """The properties of a simulated JPEG camera.

    `sensitivity` is the share of full scale per µs and W/m²/sr, after white balance.

    With no `exposure_us` the camera meters the sky, and raises its gain in poor light. `ceiling`
    is the value of a saturated pixel. `caption` burns the time into the picture. `bracket`
    multiplies the exposure, once for each picture. `contrast`, from 0 to 1, bends the tone curve
    into an S.
    """

    size: tuple[int, int] = (512, 512)
    optics: SimulatedOptics = field(default_factory=SimulatedOptics)
    exposure_us: float | None = None
    bracket: tuple[float, ...] = (1.0,)
    sensitivity: tuple[float, float, float] = (1.0e-5, 1.0e-5, 1.0e-5)
    crosstalk: float = 0.02
    drift: float = 0.01
    nonlinearity: float = 0.03
    gamma: Literal["srgb"] | float = "srgb"
    contrast: float = 0.0
    ceiling: int = 255
    caption: bool = False
    quality: int = 90
    seed: int = 0


class CmosCamera:
    """A simulated JPEG camera."""

    def __init__(self, cmos: Cmos) -> None:
        self._cmos = cmos
        self.dome = Dome(cmos.optics, cmos.size, step=1, seed=cmos.seed)
        self._response = colour_response(cmos.sensitivity, cmos.crosstalk)
        linear = np.arange(_TOP + 1) / _TOP
        if cmos.gamma == "srgb":
            curve = np.where(
                linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055
            )
        else:
            curve = linear ** (1 / cmos.gamma)
        curve += cmos.contrast * (curve**2 * (3 - 2 * curve) - curve)
        self._tones = np.minimum(np.rint(255 * curve), cmos.ceiling).astype(np.uint8)

    def settings(self) -> dict[str, Any]:
        """The configuration that the camera's owner would write."""
        return {"camera": {}}

    def capture(self, time: datetime, scene: SimulatedScene, soiling: float) -> Capture:
        cmos = self._cmos
        response = self._response * drift(time.timestamp(), cmos.drift)
        light = self.dome.sky(scene, soiling, response)
        light *= cv2.cvtColor(self.dome.transmission(soiling), cv2.COLOR_GRAY2RGB)
        exposure_us, gain = self._meter(light, soiling)
        if sun := self.dome.sun(scene, soiling):
            light[sun.patch] += sun.radiance[..., None] * (response @ sun.colour)
        rows = light.reshape(len(light), -1)
        floor = np.zeros((2, rows.shape[1]), np.float32)
        random = moment_random(cmos.seed, time.timestamp())
        frames = []
        for each_us in (exposure_us * multiple for multiple in cmos.bracket):
            scale = each_us * gain * _TOP
            counts = with_noise(rows, scale, cmos.nonlinearity, gain, gain / 4, floor, _TOP, random)
            picture = self._tones.take(counts).reshape(light.shape)
            if cmos.caption:
                _burn_in(picture, f"{time:%Y-%m-%d %H:%M:%S} UTC")
            frames.append(Frame(_through_jpeg(picture, cmos.quality), each_us, gain))
        return Capture(time, tuple(frames))

    def _meter(self, light: Array, soiling: float) -> tuple[float, float]:
        """Exposure and gain, in the steps in which cameras report them."""
        if self._cmos.exposure_us is not None:
            return self._cmos.exposure_us, 1.0
        inside = self.dome.transmission(soiling)[::8, ::8] > 0
        mean = float(light[::8, ::8, 1].sum()) / max(int(inside.sum()), 1)
        wanted = _METERED_SHARE / max(mean, 1e-12)
        exposure_us = float(np.clip(round(wanted), *_EXPOSURE_RANGE_US))
        return exposure_us, round(float(np.clip(wanted / exposure_us, 1, _MAX_GAIN)), 1)


def _burn_in(picture: Array, text: str) -> None:
    width = picture.shape[1]
    place, scale = (width // 60, width // 22), width / 900
    weight = max(round(width / 500), 1)
    cv2.putText(picture, text, place, cv2.FONT_HERSHEY_SIMPLEX, scale, (255, 255, 255), weight)


def _through_jpeg(rgb: Array, quality: int) -> Array:
    bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
    _, encoded = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_COLOR_RGB))
