"""What one picture says about the sun's shining, as a row of numbers.

All cues but `glow` and `brightness` are ratios within the picture or shares of its white, which
an unknown exposure leaves alone. They come from the grids that every stored observation has.
"""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.methods.luminance.equations import cosine_sampled_mean, relative_luminance
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Lens, Observation, SkyGrid
from skyimagerd.sky.first_lens import first_lens

# Soft rings round the sun: radius and width in degrees.
_RINGS = {0: 4, 8: 3, 15: 4, 26: 7, 45: 12, 80: 25}
_RADII, _WIDTHS = np.array(list(_RINGS.items()), float).T[..., None]


def _in_rings(name: str, *spreads: float) -> dict[str, float]:
    return {f"{name}_{radius}": spread for radius, spread in zip(_RINGS, spreads, strict=True)}


# How much each cue usually varies under broken cloud. Priors and distances are in these units.
# Calibrations refer to cues by their index, so add new ones at the end and redefine none. A fit
# uses nine of them. The others are needed by calibrations of earlier formats.
_SPREADS = {
    "aureole": 0.5,  # The sky within 8° of the sun, over the far sky.
    "falloff": 0.22,  # The same, over a ring at 22°.
    "peak": 0.5,  # The spot, over the whole sky.
    "core": 0.2,  # The spot, over a ring at 6°.
    "blueness": 0.15,
    "texture": 0.12,  # The whole sky's contrast.
    "saturation": 1.3,  # The clipped area within 25° of the sun.
    "disc": 0.28,  # Whether the spot is large, round and in place.
    "in_place": 0.3,
    "glow": 0.4,  # The sky round the sun, per unit of exposure and of clear sky.
    "level": 0.3,  # How bright the camera made the picture.
    **_in_rings("level", 0.4, 0.35, 0.3, 0.25, 0.25, 0.4),
    **_in_rings("redness", 0.08, 0.1, 0.12, 0.15, 0.25, 0.3),
    **_in_rings("roughness", 0.4, 0.35, 0.45, 0.5, 0.5, 0.55),  # From one cell to the next.
    **_in_rings("clipped", 0.26, 0.2, 0.13, 0.1, 0.1, 0.1),
    "roundness": 0.23,
    "brightness": 0.4,  # The whole sky, per unit of exposure and of clear sky.
    "sine": 0.2,  # The sine of the sun's elevation.
}
CUES, CUE_SPREAD = tuple(_SPREADS), np.array(list(_SPREADS.values()))
FORMAT_1_CUES = 11

_MAX_SATURATED_SHARE = 0.8
_SUN_DISC_SR, _BLOOMED_SUN_SR = 3e-4, 2e-3
# The rings leave out trees and buildings, which stand below this sine of the elevation.
_SKYLINE = 0.12


class Light(NamedTuple):
    """What the method takes from one picture, or from many as arrays.

    `luminance` is Dev's L and `diffuse` the cosine-weighted mean of the sky, both per unit of
    exposure. `cues` holds CUES along its last axis. `clear` is the clear sky's GHI in W/m².
    `astray` is the share by which that changes if a sun seen out of its place is really there.
    """

    luminance: Values
    diffuse: Values
    cues: Array
    elevation: Values
    clear: Values
    astray: Values


def measure_light(
    observation: Observation,
    lens: Lens | None,
    sun: Sun,
    follows_spot: bool,
    is_sun_elsewhere: bool = False,
) -> Light | None:
    """Measures a picture's brightness and cues.

    None at night, and for a picture that has no light or is nearly all saturated.

    With `follows_spot` the brightest spot stands for the sun, as it does if screening has found
    it out of place (`is_sun_elsewhere`).
    """
    if sun.elevation <= 0:
        return None
    lens = lens or first_lens(observation.window)
    sky = _VisibleCells.of(observation.sky, lens)
    diffuse = float(sky.upward @ sky.luminance)
    if not (diffuse > 0 and sky.upward @ sky.saturated < _MAX_SATURATED_SHARE):
        return None

    patch = _Patch.of(observation, lens)
    if patch.pixel_sr == 0:
        # The brightest thing is outside the sky: a caption, or a sun beyond the guessed circle.
        patch = patch._replace(spot=sky.directions[np.argmax(sky.luminance)])
    sine, clear = float(sun.direction[2]), max(float(sun.clear_ghi), 1e-3)
    centre, astray = patch.spot if follows_spot else sun.direction, 0.0
    distance = _degrees(sky.directions, centre)
    if is_sun_elsewhere and not follows_spot:
        # The rings are centred on the bright spot, since rings that miss the sun would suggest
        # cloud.
        centre, distance = patch.spot, _degrees(sky.directions, patch.spot)
        astray = min(abs(float(centre[2]) / sine - 1), 1.0)
    named = _sky_cues(sky, distance, diffuse, sine / clear)
    named |= _spot_cues(observation, patch, centre, diffuse)
    named |= _ring_cues(sky, distance, diffuse, observation.full_scale)
    named |= {"level": np.log(diffuse / observation.full_scale), "sine": sine}
    cues = np.array([named[name] for name in CUES])
    if not np.isfinite(cues).all():
        return None
    # Dev et al. (2019) sample round the spot (section 3.1) and weight by the sun's height (3.3).
    sampled = cosine_sampled_mean(sky.luminance, sky.directions, sky.solid_angle, patch.spot)
    return Light(sine * sampled, diffuse, cues, float(sun.elevation), clear, astray)


class _VisibleCells(NamedTuple):
    """The cells above the horizon, which have the places `shown` in a grid of `shape`.

    `upward` is each one's share of the light on a level plane under an even sky.
    """

    shape: tuple[int, ...]
    shown: Array
    directions: Array
    solid_angle: Array
    upward: Array
    rgb: Array
    luminance: Array
    saturated: Array

    @classmethod
    def of(cls, grid: SkyGrid, lens: Lens) -> "_VisibleCells":
        shape = grid.saturated.shape
        shown, directions, solid_angle, upward = _geometry(lens, grid.origin, grid.cell_px, shape)
        rgb = grid.rgb.reshape(-1, 3).take(shown, axis=0)
        values = rgb, relative_luminance(rgb), grid.saturated.take(shown)
        return cls(shape, shown, directions, solid_angle, upward, *values)


class _Patch(NamedTuple):
    """The fine cells round the spot; then the spot's direction, and a pixel's size there."""

    directions: Array
    solid_angle: Array
    luminance: Array
    spot: Array
    pixel_sr: float

    @classmethod
    def of(cls, observation: Observation, lens: Lens) -> "_Patch":
        grid, spot = observation.around_sun, observation.spot
        x, y = _centres(grid.origin, grid.cell_px, grid.saturated.shape)
        seen, per_pixel = fisheye.unproject(lens, np.append(x, spot.x), np.append(y, spot.y))
        solid_angle = per_pixel[:-1] * grid.cell_px**2 * (seen[:-1, 2] > 0)
        luminance = relative_luminance(grid.rgb.reshape(-1, 3))
        return cls(seen[:-1], solid_angle, luminance, seen[-1], float(per_pixel[-1]))


def _centres(origin: tuple[int, int], cell_px: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    rows, columns = np.indices(shape).reshape(2, -1) * cell_px + (cell_px - 1) / 2
    return origin[0] + columns, origin[1] + rows


@lru_cache(maxsize=8)
def _geometry(
    lens: Lens, origin: tuple[int, int], cell_px: int, shape: tuple[int, ...]
) -> tuple[Array, Array, Array, Array]:
    directions, per_pixel = fisheye.unproject(lens, *_centres(origin, cell_px, shape))
    shown = np.flatnonzero(directions[:, 2] > 0)
    solid_angle = per_pixel[shown] * cell_px**2
    upward = solid_angle * directions[shown, 2]
    return shown, directions[shown], solid_angle, upward / max(upward.sum(), 1e-30)


def _degrees(directions: Array, centre: Array) -> Array:
    return np.asarray(np.degrees(np.arccos(np.minimum(np.maximum(directions @ centre, -1), 1))))


def _ring(
    cells: _VisibleCells | _Patch, distance: Array, radius: float, width: float, sky: float
) -> float:
    """The mean luminance in a soft ring, in degrees; never far below that of the whole `sky`."""
    weights = cells.solid_angle * np.exp(-0.5 * ((distance - radius) / width) ** 2)
    return _mean(cells.luminance, weights, sky)


def _mean(luminance: Array, weights: Array, sky: float) -> float:
    total = weights.sum()
    return max(float(weights @ luminance / total), 0.05 * sky) if total > 1e-9 else sky


def _sky_cues(
    sky: _VisibleCells, distance: Array, diffuse: float, per_clear_sky: float
) -> dict[str, float]:
    near, further = _ring(sky, distance, 0, 8, diffuse), _ring(sky, distance, 22, 7, diffuse)
    far = _mean(sky.luminance, sky.upward * (distance > 40), diffuse)
    red, _, blue = np.maximum(sky.upward @ sky.rgb, 0.05 * diffuse)
    shades = np.log(np.maximum(sky.luminance / diffuse, 0.05))
    saturated_sr = (sky.solid_angle * sky.saturated) @ (distance < 25)
    return {
        "aureole": np.log(near / far),
        "falloff": np.log(near / further),
        "blueness": np.log(blue / red),
        "texture": np.sqrt(sky.upward @ (shades - sky.upward @ shades) ** 2),
        "saturation": np.log1p(saturated_sr / 1e-3),
        "glow": np.log(near * per_clear_sky),
        "brightness": np.log(diffuse * per_clear_sky),
    }


def _spot_cues(
    observation: Observation, patch: _Patch, centre: Array, diffuse: float
) -> dict[str, float]:
    """The cues of the bright spot. They fade with the spot's distance from the sun."""
    spot, distance = observation.spot, _degrees(patch.directions, patch.spot)
    core, rim = _ring(patch, distance, 0, 1.5, diffuse), _ring(patch, distance, 6, 1.5, diffuse)
    in_place = float(np.exp(-0.5 * (_degrees(patch.spot, centre) / 6) ** 2))
    area_sr = spot.area_px * patch.pixel_sr
    return {
        "peak": in_place * np.log(core / diffuse),
        "core": in_place * np.log(core / rim),
        "disc": in_place * spot.roundness * area_sr / (area_sr + _SUN_DISC_SR),
        "in_place": in_place,
        "roundness": spot.roundness * spot.is_bright,
    }


def _ring_cues(
    sky: _VisibleCells, distance: Array, diffuse: float, full_scale: float
) -> dict[str, float]:
    darkest = 0.02 * diffuse
    shades = np.log(np.maximum(sky.luminance, darkest) / diffuse)
    picture = np.zeros(sky.shape, np.float32)
    picture.flat[sky.shown] = shades
    edges = np.abs(cv2.Laplacian(picture, -1).take(sky.shown))
    redness = np.log(np.maximum(sky.rgb[:, 0], darkest) / np.maximum(sky.rgb[:, 2], darkest))

    steps = ((distance - _RADII) / _WIDTHS).astype(np.float32)
    weights = np.exp(np.maximum(-0.5 * steps * steps, -30))
    weights = weights * (sky.solid_angle * ((sky.directions[:, 2] > _SKYLINE) + 1e-6))
    sums = np.array([shades, redness, edges, sky.saturated]) @ weights.T
    shade, red, edge, clipped = sums / weights.sum(axis=1)
    rings = {
        "level": shade + np.log(diffuse / full_scale),
        "redness": red,
        "roughness": np.log(edge + 0.02),
        "clipped": np.sqrt(np.maximum(clipped, 0)),
    }
    return {
        f"{name}_{radius}": value
        for name, values in rings.items()
        for radius, value in zip(_RINGS, values.tolist(), strict=True)
    }
