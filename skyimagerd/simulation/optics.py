"""Dome and fisheye lens: from a scene to the light on the sensor.

These equations are deliberately not those of `physics.fisheye`, which they put to the test.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.records.lens import Projection
from skyimagerd.simulation.scene import SimulatedScene

_GROUND_ALBEDO = 0.08
_FLARE_SHARE = 0.01
_FLARE_WIDTH_DEG = 0.35
_PATCH_DEG = 3.0


@dataclass(frozen=True)
class SimulatedOptics:
    """The properties of a simulated dome and lens.

    `centre` is in shares of the sensor's width and height, `radius` (at 90°) of its width.

    `rolloff` is the light lost at 90°, `stray_fraction` the glare's DHI over DNI, `specks` the
    loss behind the worst marks on the dome and `blur_px` the σ of the sun's image.
    """

    projection: Projection = "equisolid"
    centre: tuple[float, float] = (0.5, 0.5)
    radius: float = 0.42
    north_deg: float = 0.0
    tilt_deg: float = 0.0
    tilt_azimuth_deg: float = 0.0
    distortion: float = 0.0
    mirrored: bool = False
    field_deg: float = 180.0
    rolloff: float = 0.12
    stray_fraction: float = 0.03
    glare_width_deg: float = 4.0
    specks: float = 0.1
    blur_px: float = 1.07


class Fisheye:
    """The geometry of `optics` on a sensor of `size` (width, height)."""

    def __init__(self, optics: SimulatedOptics, size: tuple[int, int]) -> None:
        self.centre = optics.centre[0] * size[0], optics.centre[1] * size[1]
        self.radius_px = optics.radius * size[0]
        self._theta = np.radians(np.linspace(0, 110, 2201))
        share = self._theta / (np.pi / 2)
        ideal = np.sin(self._theta / 2) * 2**0.5 if optics.projection == "equisolid" else share
        self._reach = self.radius_px * ideal * (1 + optics.distortion * (share**2 - 1))
        towards, north = np.radians([optics.tilt_azimuth_deg, optics.north_deg])
        hinge = np.array([-np.cos(towards), np.sin(towards), 0]) * np.radians(optics.tilt_deg)
        # The rows are the sensor's right, its down and the optical axis, in east, north and up.
        level = np.array(
            [[-np.cos(north), np.sin(north), 0], [-np.sin(north), -np.cos(north), 0], [0, 0, 1]]
        )
        level[0] *= -1 if optics.mirrored else 1
        self._axes = level @ cv2.Rodrigues(hinge)[0].T

    def pixel(self, directions: Array) -> tuple[Array, Array]:
        right, down, along = np.moveaxis(directions @ self._axes.T, -1, 0)
        across = np.maximum(np.hypot(right, down), 1e-12)
        reach = np.interp(np.arctan2(across, along), self._theta, self._reach)
        return self.centre[0] + reach * right / across, self.centre[1] + reach * down / across

    def off_axis(self, x: Array, y: Array) -> Array:
        """The angle from the optical axis, in radians."""
        return np.interp(np.hypot(x - self.centre[0], y - self.centre[1]), self._reach, self._theta)

    def direction(self, x: Array, y: Array) -> Array:
        theta, turn = self.off_axis(x, y), np.arctan2(y - self.centre[1], x - self.centre[0])
        across = np.sin(theta)
        return (
            np.stack([across * np.cos(turn), across * np.sin(turn), np.cos(theta)], -1) @ self._axes
        )

    def reach_px(self, theta: float) -> float:
        return float(np.interp(theta, self._theta, self._reach))

    def pixel_solid_angle(self, theta: float) -> float:
        inner, outer = max(theta - 0.005, 0.0), theta + 0.005
        ring = self.reach_px(outer) ** 2 - self.reach_px(inner) ** 2
        return float(2 * (np.cos(inner) - np.cos(outer)) / ring)


class SunImage(NamedTuple):
    """The sun at `x`, `y`: `radiance` covers `patch`; `beam` is what passed the optics, in W/m²."""

    x: float
    y: float
    beam: float
    colour: Array
    patch: tuple[slice, slice]
    radiance: Array


class Dome:
    """Projects a scene onto a sensor. The sky is sampled once in `step` pixels each way."""

    def __init__(
        self, optics: SimulatedOptics, size: tuple[int, int], step: int, seed: int
    ) -> None:
        self.fisheye = Fisheye(optics, size)
        self._optics, self._size = optics, size
        x, y = np.meshgrid(*(np.arange(0, side, step) + (step - 1) / 2 for side in size))
        east, north, up = np.moveaxis(self.fisheye.direction(x, y), -1, 0)
        # In quarter turns, so that they serve a hemisphere of any number of rows.
        self._azimuth = (np.arctan2(east, north) / (np.pi / 2) % 4).astype(np.float32)
        self._zenith = (np.arccos(np.clip(up, -1, 1)) / (np.pi / 2)).astype(np.float32)
        self._maps: dict[int, tuple[Array, Array]] = {}
        random = np.random.default_rng(seed)
        self._clean = self._lens_transmission() * (1 - optics.specks * _specks(size, random))
        self._grime = np.clip(1 + 0.3 * random.standard_normal((12, 12), np.float32), 0.3, 1.7)
        self._soiling, self._transmission = 0.0, self._clean

    def transmission(self, soiling: float) -> Array:
        """The share of light that reaches each pixel when dirt takes `soiling` on average."""
        if soiling != self._soiling:
            grime = cv2.resize(self._grime / self._grime.mean(), self._size)
            self._soiling = soiling
            self._transmission = self._clean * np.maximum(1 - np.float32(soiling) * grime, 0)
        return self._transmission

    def sky(self, scene: SimulatedScene, soiling: float, response: Array) -> Array:
        """Sky, ground and glare through the colour matrix `response`, before `transmission`."""
        rows = len(scene.radiance)
        glare = self._glare(scene, soiling)
        lit = scene.radiance + cv2.merge([glare * share for share in _sun_colour(scene)])
        padded = np.empty((rows + 2, 4 * rows, 3), np.float32)
        padded[1:-1], padded[0] = lit, lit[0]
        padded[-1] = _GROUND_ALBEDO * scene.truth.ghi / np.pi
        if rows not in self._maps:
            self._maps[rows] = cv2.convertMaps(
                self._azimuth * rows - 0.5,
                # The horizon stays sharp: the last half row of sky is not blended with the ground.
                np.where(self._zenith > 1, rows + 1, np.minimum(self._zenith * rows + 0.5, rows)),
                cv2.CV_16SC2,
            )
        sensed = cv2.transform(padded, response)
        return cv2.remap(sensed, *self._maps[rows], cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)

    def sun(self, scene: SimulatedScene, soiling: float) -> SunImage | None:
        """The sun's disc and the flare round it; None if it is hidden or off the sensor."""
        x, y = (float(value) for value in self.fisheye.pixel(scene.sun))
        width, height = self._size
        if scene.beam <= 0 or not (0 <= x <= width - 1 and 0 <= y <= height - 1):
            return None
        beam = scene.beam * float(self.transmission(soiling)[round(y), round(x)])
        solid_angle = self.fisheye.pixel_solid_angle(
            float(self.fisheye.off_axis(*np.array([x, y])))
        )
        px_per_deg = np.radians(1) / np.sqrt(solid_angle)
        blur, flare = self._optics.blur_px, _FLARE_WIDTH_DEG * px_per_deg
        reach = int(max(_PATCH_DEG * px_per_deg, 7 * blur))
        rows = slice(max(round(y) - reach, 0), min(round(y) + reach + 1, height))
        columns = slice(max(round(x) - reach, 0), min(round(x) + reach + 1, width))
        down, across = np.ogrid[rows, columns]
        squared = (across - x) ** 2 + (down - y) ** 2
        core = np.exp(-squared / (2 * blur**2)) / (2 * np.pi * blur**2)
        halo = np.maximum((1 + squared / flare**2) ** -2 - (1 + (reach / flare) ** 2) ** -2, 0)
        radiance = beam / solid_angle * (core + _FLARE_SHARE * halo / (np.pi * flare**2))
        return SunImage(x, y, beam, _sun_colour(scene), (rows, columns), radiance)

    def _glare(self, scene: SimulatedScene, soiling: float) -> Array:
        """A halo, a veil and a ghost opposite the sun, which add the stray fraction to DHI."""
        grid = scene.grid
        ghost = grid.cosine_to(scene.sun * np.array([-1, -1, 1]))
        spread = 1 + (scene.from_sun_deg / self._optics.glare_width_deg) ** 2
        shape = spread**-1.25 + 0.002 + 0.04 * np.exp(np.maximum(1500 * (ghost - 1), -30))
        on_level = (shape * scene.outside_cone * grid.directions[..., 2] * grid.solid_angle).sum()
        # Dirt scatters part of what it takes, and a low sun lights less of the dome.
        stray = (self._optics.stray_fraction + 0.15 * soiling) * (0.85 + 0.2 * scene.sun[2])
        return shape * np.float32(stray * scene.beam / on_level)

    def _lens_transmission(self) -> Array:
        y, x = np.ogrid[: self._size[1], : self._size[0]]
        reach = np.hypot(x - self.fisheye.centre[0], y - self.fisheye.centre[1])
        rim = self.fisheye.reach_px(np.radians(self._optics.field_deg / 2))
        rolloff = 1 - self._optics.rolloff * (reach / self.fisheye.radius_px) ** 2.6
        return (np.maximum(rolloff, 0) * np.clip((rim - reach) / 2 + 0.5, 0, 1)).astype(np.float32)


def _sun_colour(scene: SimulatedScene) -> Array:
    """The colour of the beam, which reddens with air mass."""
    air_mass = 1 / max(float(scene.sun[2]), 0.08)
    rgb = np.exp(-air_mass * np.array([0.0, 0.03, 0.08]))
    return (rgb / rgb.mean()).astype(np.float32)


def _specks(size: tuple[int, int], random: np.random.Generator) -> Array:
    """Blurred marks about a degree wide, between 0 and 1."""
    marks = random.random((256, 256), np.float32) * (random.random((256, 256)) < 0.012)
    blurred = cv2.GaussianBlur(marks, (0, 0), 1.2)
    return cv2.resize(np.minimum(blurred * 9, 1), size)
