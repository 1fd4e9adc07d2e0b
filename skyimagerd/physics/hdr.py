"""Merges a bracket of exposures into a small map of linear brightness, in one pass.

Kurtz & Kleissl (2017), section 3: each pixel is the average of its readings in the sensor's
linear range. Here that average is Σ signal / Σ exposure, which is the best estimate under shot
noise. (Their eq. 3 prints v·t for v / t.) A pixel with no linear reading keeps its shortest one.
"""

import numpy as np
from numba import njit

from skyimagerd.physics.arrays import Array, read_only


def merge_mosaic(
    frames: tuple[Array, Array, Array],
    exposures: tuple[float, float, float],
    baseline: Array,
    linear_limit: int,
    clip_level: int,
    block: int,
) -> tuple[Array, Array]:
    """Block means of a Bayer bracket, shortest exposure first, in counts per unit of exposure.

    `baseline` (2, columns) holds the counts that do not grow with exposure, dark level and smear,
    for even and odd rows. Returns the mean at each of the mosaic's four sites
    (rows, columns, 2, 2) and each block's clipped share. `block` is even; part blocks at the far
    edges are padded with black.
    """
    height, width = frames[0].shape
    shape = (-(-height // block), -(-width // block))
    sums, clipped = np.zeros((*shape, 2, 2), np.float32), np.zeros(shape, np.float32)
    _merge_mosaic(
        read_only(frames[0]),
        read_only(frames[1]),
        read_only(frames[2]),
        (1 / np.cumsum(exposures)).astype(np.float32),
        np.ascontiguousarray(baseline, np.float32),
        np.int32(linear_limit),
        np.int32(clip_level),
        block,
        sums,
        clipped,
    )
    return sums, clipped


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _merge_mosaic(
    short: Array,
    middle: Array,
    long: Array,
    per_exposure: Array,
    baseline: Array,
    linear_limit: np.int32,
    clip_level: np.int32,
    block: int,
    sums: Array,
    clipped: Array,
) -> None:
    height, width = short.shape
    padded = sums.shape[1] * block
    # Rows are summed column by column first, so that the loop over pixels has no reduction and
    # vectorises; these buffers stay in the first-level cache.
    light = np.zeros((2, padded), np.float32)
    for band in range(sums.shape[0]):
        light[:] = 0
        top, bottom = band * block, min((band + 1) * block, height)
        for y in range(top, bottom):
            brightest = _merge_row(
                short[y], middle[y], long[y], per_exposure, baseline[y & 1], linear_limit,
                light[y & 1],
            )  # fmt: skip
            if brightest >= clip_level:
                for x in range(width):
                    if short[y, x] >= clip_level:
                        clipped[band, x // block] += np.float32(1 / block**2)
        _sum_sites(light, block, sums[band])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _merge_row(
    short: Array,
    middle: Array,
    long: Array,
    per_exposure: Array,
    baseline: Array,
    linear_limit: np.int32,
    light: Array,
) -> np.int32:
    """Adds one merged row to `light`, and returns the row's highest count in `short`."""
    of_one, of_two, of_three = per_exposure[0], per_exposure[1], per_exposure[2]
    limit = np.float32(linear_limit)
    brightest = np.uint16(0)
    for x in range(short.size):
        first, second, third = np.float32(short[x]), np.float32(middle[x]), np.float32(long[x])
        one = first - baseline[x]
        two = one + second - baseline[x]
        three = two + third - baseline[x]
        merged = three * of_three if third < limit else two * of_two
        light[x] += merged if second < limit else one * of_one
        brightest = max(brightest, short[x])
    return np.int32(brightest)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sum_sites(light: Array, block: int, sums: Array) -> None:
    """Folds two rows of column sums into the mean of each block's four sites. Spoils `light`."""
    per_site = np.float32(4 / block**2)
    for parity in range(2):
        row = light[parity]
        for x in range(sums.shape[0]):
            even, odd = np.float32(0), np.float32(0)
            start = np.uint64(x * block)
            for step in range(np.uint64(block // 2)):
                at = start + np.uint64(2) * np.uint64(step)
                even += row[at]
                odd += row[at + np.uint64(1)]
            sums[x, parity, 0], sums[x, parity, 1] = even * per_site, odd * per_site


def merge_colour(
    frames: Array, exposures: Array, linear: Array, baseline: Array, clip_level: int, block: int
) -> tuple[Array, Array]:
    """Block means of 8-bit RGB pictures (frames, rows, columns, 3), shortest exposure first.

    `linear` maps a code to linear light, and `baseline` (columns, 3) is the smear in those
    units. A pixel counts as clipped where two channels reach `clip_level`. Returns RGB per unit
    of exposure, and each block's clipped share.
    """
    shape = (-(-frames.shape[1] // block), -(-frames.shape[2] // block))
    sums, clipped = np.zeros((*shape, 3), np.float32), np.zeros(shape, np.float32)
    _merge_colour(
        read_only(frames),
        (1 / np.cumsum(exposures)).astype(np.float32),
        read_only(linear),
        np.ascontiguousarray(baseline, np.float32),
        clip_level,
        block,
        sums,
        clipped,
    )
    return sums, clipped


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _merge_colour(
    frames: Array,
    per_exposure: Array,
    linear: Array,
    baseline: Array,
    clip_level: int,
    block: int,
    sums: Array,
    clipped: Array,
) -> None:
    count, height, width = frames.shape[:3]
    share = np.float32(1 / block**2)
    for y in range(height):
        for cell in range(sums.shape[1]):
            reds = greens = blues = np.float32(0)
            for x in range(cell * block, min((cell + 1) * block, width)):
                red = green = blue = np.float32(0)
                used = 0
                for k in range(count):
                    r, g, b = frames[k, y, x, 0], frames[k, y, x, 1], frames[k, y, x, 2]
                    if max(r, g, b) >= clip_level:
                        if k > 0:
                            break
                        if max(min(r, g), min(max(r, g), b)) >= clip_level:
                            clipped[y // block, cell] += share
                    red += linear[r] - baseline[x, 0]
                    green += linear[g] - baseline[x, 1]
                    blue += linear[b] - baseline[x, 2]
                    used = k
                reds += red * per_exposure[used]
                greens += green * per_exposure[used]
                blues += blue * per_exposure[used]
            sums[y // block, cell, 0] += reds * share
            sums[y // block, cell, 1] += greens * share
            sums[y // block, cell, 2] += blues * share
