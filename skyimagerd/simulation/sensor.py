"""What every simulated image sensor shares: colour filters, drift and noise."""

from functools import cache

import numba
import numpy as np

from skyimagerd.physics.arrays import Array

_NOISE_POOL = 1 << 17
MAX_SIDE_PX = 4096


def colour_response(sensitivity: tuple[float, float, float], crosstalk: float) -> Array:
    """The matrix from the scene's colours to the sensor's; each filter leaks into the others."""
    leaky = (1 - 3 * crosstalk) * np.eye(3) + crosstalk
    return (np.array(sensitivity)[:, None] * leaky).astype(np.float32)


def drift(unix_time: float, size: float) -> float:
    """A factor that wanders round 1 over hours and days, with standard deviation `size`.

    It stands for temperature, and for water vapour, which dims only light that the camera misses.
    """
    return float(1 + size * (np.sin(unix_time / 5_300) + np.sin(unix_time / 47_000)))


def moment_random(seed: int, unix_time: float) -> np.random.Generator:
    """Random numbers that depend on the time alone, so that a capture can be repeated."""
    return np.random.default_rng([seed, abs(round(unix_time * 1000))])


def with_noise(
    signal: Array, scale: float, bend: float, read_noise: float, shot: float, floor: Array,
    top: float, random: np.random.Generator, by_row: Array | float = 0.0,
) -> Array:  # fmt: skip
    """Counts from 0 to `top` for a 2-D `signal` times `scale`.

    The response sags by `bend` at full scale. The variance is read_noise² + shot × counts. `floor`
    (2, columns) is added to even and odd rows, and `by_row` to each row.
    """
    counts = np.empty(signal.shape, np.uint16)
    starts = random.integers(0, _NOISE_POOL, len(signal))
    numbers = np.array([scale, bend / top, read_noise**2, shot, top], np.float32)
    shifts = (by_row + np.zeros(len(signal))).astype(np.float32)
    _digitise(signal, floor, shifts, numbers, _noise(), starts, counts)
    return counts


@cache
def _noise() -> Array:
    """A table of noise, drawn once. Each row reads from its own offset, which is far quicker."""
    noise = np.random.default_rng(0).standard_normal(_NOISE_POOL + 3 * MAX_SIDE_PX, np.float32)
    return noise - noise.mean()


@numba.njit(cache=True, nogil=True, fastmath=True)
def _digitise(
    signal: Array, floor: Array, shifts: Array, numbers: Array, noise: Array, starts: Array,
    counts: Array,
) -> None:  # fmt: skip
    scale, bend, variance, shot, top = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for row in range(signal.shape[0]):
        light, base, draws, out = signal[row], floor[row & 1], noise[starts[row] :], counts[row]
        rounding = half + shifts[row]
        for column in range(signal.shape[1]):
            ideal = min(light[column] * scale, top + top)
            value = ideal * (one - bend * ideal) + base[column]
            value += draws[column] * np.sqrt(variance + shot * max(value - base[0], zero))
            out[column] = np.int32(min(max(value + rounding, zero), top))
