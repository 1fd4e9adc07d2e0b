"""Three-dimensional cumulus that drifts, leans, grows and decays, and the rays through it.

It stands in for the large-eddy simulation and the SHDOM radiative transfer of Kurtz (2017),
chapter 3, and solves neither. Cloud fills the space from a flat base up to a height set by a
random field of updraughts, whose Fourier modes each turn at their own rate, small ones fastest.
Lumps carried by the wind at their own height roughen it. Lengths are in metres.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
from scipy import fft, special

from skyimagerd.physics.arrays import Array

_CELLS, _CELL_M = 512, 100.0
_LUMPS, _LUMP_M = 32, 170.0
_UPDRAUGHT_M_S = 2.0
_STEP_M, _MAX_STEPS = 50.0, 48
# 0.75·(1 − g) of the two-stream transmittance 1 / (1 + 0.75·(1 − g)·τ), with g = 0.85.
_TWO_STREAM = 0.1125


@dataclass(frozen=True)
class Weather:
    """One day's cloud.

    `cover` is the share of the ground with cloud straight above it; 1 is overcast. `size_m` is the
    updraughts' typical wavelength, and `lifetime_s` the time in which those 1 km long lose their
    likeness to 1/e. `wind` is towards east and north at the base, in m/s, and `shear` its change
    per km of height. `extinction` is per metre in a cloud's core.
    """

    seed: int
    cover: float
    wind: tuple[float, float]
    shear: tuple[float, float] = (0.0, 0.0)
    base_m: float = 1400.0
    depth_m: float = 800.0
    size_m: float = 2500.0
    lifetime_s: float = 420.0
    extinction: float = 0.03


class Cloud(NamedTuple):
    """The cloud at one moment, as the kernels take it."""

    tops: Array
    lumps: Array
    drift: Array
    lean: Array
    lump_lean: Array
    base_m: float
    depth_m: float
    extinction: float


class CumulusField:
    """The cloud of a `Weather` at any time, in seconds from its start."""

    def __init__(self, weather: Weather) -> None:
        self.weather = weather
        random = np.random.default_rng(weather.seed)
        per_m = np.hypot(*np.meshgrid(fft.rfftfreq(_CELLS, _CELL_M), fft.fftfreq(_CELLS, _CELL_M)))
        # Von Kármán's spectrum: flat at large scales and Kolmogorov's below `size_m`.
        amplitude = (1 + (per_m * weather.size_m) ** 2) ** (-11 / 12) * (per_m > 0)
        modes = amplitude * fft.rfft2(random.standard_normal((_CELLS, _CELLS)))
        self._modes = (modes / fft.irfft2(modes).std()).astype(np.complex64)
        rate = np.sqrt(2) / weather.lifetime_s * (per_m * 1000) ** (2 / 3)
        self._rates = (rate * random.standard_normal(rate.shape)).astype(np.float32)
        self._lumps = random.standard_normal((_LUMPS,) * 3).astype(np.float32)

    def at(self, seconds: float) -> Cloud:
        weather = self.weather
        turn = self._rates * np.float32(seconds)
        updraught = fft.irfft2(self._modes * (np.cos(turn) + 1j * np.sin(turn)))
        if weather.cover >= 1:
            tops = 0.6 + 0.12 * updraught
        else:
            tops = (updraught - float(special.ndtri(1 - max(weather.cover, 1e-12)))) / 2
        shear = np.array(weather.shear) / 1000
        return Cloud(
            tops.astype(np.float32),
            self._lumps,
            np.array(weather.wind) * seconds,
            # A thermal is displaced by the shear for as long as it rises.
            shear * weather.depth_m / _UPDRAUGHT_M_S / 2,
            shear * seconds,
            weather.base_m,
            weather.depth_m,
            weather.extinction,
        )


@numba.njit(cache=True, nogil=True, fastmath=True)
def optical_depth(cloud: Cloud, starts: Array, directions: Array) -> Array:
    """The optical depth along rays that rise from points (east, north) on the cloud base."""
    depths = np.zeros(len(starts))
    for ray in range(len(starts)):
        east, north, up = directions[ray]
        length = cloud.depth_m / up
        steps = min(int(length / _STEP_M) + 1, _MAX_STEPS)
        depths[ray] = _march(
            cloud, starts[ray, 0], starts[ray, 1], 0.0, east, north, up, length, steps
        )
    return depths


@numba.njit(cache=True, nogil=True, fastmath=True)
def light_along(cloud: Cloud, directions: Array, sun: Array) -> Array:
    """What the cloud does to each ray from the camera, as rows of three.

    The transmittance; the share of the sun's beam that is scattered once into the ray, still to be
    multiplied by the phase function; and the radiance of light scattered many times, as a share of
    clear-sky GHI / π, from the two-stream transmittance of the cloud towards the sun.
    """
    light = np.zeros((len(directions), 3))
    for ray in range(len(directions)):
        east, north, up = directions[ray]
        steps = min(int(cloud.depth_m / up / _STEP_M) + 1, _MAX_STEPS)
        rise = cloud.depth_m / steps
        through, once, often = 1.0, 0.0, 0.0
        for step in range(steps):
            z = (step + 0.5) * rise
            x, y = (cloud.base_m + z) * east / up, (cloud.base_m + z) * north / up
            local = _extinction(cloud, x, y, z)
            if local > 0:
                length = (cloud.depth_m - z) / sun[2]
                shade = _march(cloud, x, y, z, sun[0], sun[1], sun[2], length, 6)
                stopped = through * (1 - np.exp(-local * rise / up))
                # Light gathers only where there is cloud enough to scatter it again.
                gathered = 1 - np.exp(-(shade + 150 * local) / 3)
                once += stopped * np.exp(-shade)
                often += stopped * gathered / (1 + _TWO_STREAM * shade * sun[2])
                through -= stopped
                if through < 0.003:
                    through = 0.0
                    break
        light[ray] = through, once, often
    return light


@numba.njit(cache=True, nogil=True, fastmath=True)
def _march(
    cloud: Cloud,
    x: float,
    y: float,
    z: float,
    east: float,
    north: float,
    up: float,
    length: float,
    steps: int,
) -> float:
    total = 0.0
    for step in range(steps):
        along = (step + 0.5) * length / steps
        total += _extinction(cloud, x + along * east, y + along * north, z + along * up)
    return total * length / steps


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _extinction(cloud: Cloud, x: float, y: float, z: float) -> float:
    """Per metre, at `z` above the base."""
    x, y = x - cloud.drift[0], y - cloud.drift[1]
    column, row = (x - cloud.lean[0] * z) / _CELL_M, (y - cloud.lean[1] * z) / _CELL_M
    inside = _bilinear(cloud.tops, column, row) - z / cloud.depth_m
    if inside < -0.1:
        return 0.0
    # Each layer of lumps moves as a whole, so that shear does not smear them out.
    layer = int(z / _LUMP_M)
    column = (x - cloud.lump_lean[0] * layer * _LUMP_M) / _LUMP_M
    row = (y - cloud.lump_lean[1] * layer * _LUMP_M) / _LUMP_M
    inside += 0.05 * _bilinear(cloud.lumps[layer % _LUMPS], column, row)
    return cloud.extinction * min(max(inside / 0.1, 0.0), 1.0)


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _bilinear(values: Array, column: float, row: float) -> float:
    """Between the cells of a periodic square whose side is a power of two."""
    wrap = len(values) - 1
    j, i = int(np.floor(column)), int(np.floor(row))
    across, down = column - j, row - i
    j0, j1, i0, i1 = j & wrap, (j + 1) & wrap, i & wrap, (i + 1) & wrap
    upper = values[i0, j0] * (1 - across) + values[i0, j1] * across
    lower = values[i1, j0] * (1 - across) + values[i1, j1] * across
    return float(upper * (1 - down) + lower * down)
