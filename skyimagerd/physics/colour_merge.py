"""Merges 8-bit colour pictures into a small map of linear brightness, in one pass."""

import numpy as np
from numba import njit

from skyimagerd.physics.arrays import Array, read_only
from skyimagerd.physics.colour import DARKEST_CODE


def merge_colour(
    frames: Array, exposures: Array, linear: Array, clip_level: int, block: int
) -> tuple[Array, Array]:
    """Block means of RGB pictures (frames, rows, columns, 3), shortest exposure first.

    Each pixel is Σ light / Σ exposure over the frames in which it neither clips nor is nearly
    black. `linear` (3, 256) maps a code to light. A pixel counts as clipped where two channels
    reach `clip_level`. Returns RGB per unit of exposure, and each block's clipped share.
    """
    shape = (-(-frames.shape[1] // block), -(-frames.shape[2] // block))
    sums, clipped = np.zeros((*shape, 3), np.float32), np.zeros(shape, np.float32)
    _merge_colour(
        read_only(frames),
        exposures.astype(np.float32),
        read_only(linear),
        clip_level,
        block,
        sums,
        clipped,
    )
    return sums, clipped


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _merge_colour(
    frames: Array,
    exposures: Array,
    linear: Array,
    clip_level: int,
    block: int,
    sums: Array,
    clipped: Array,
) -> None:
    count, height, width = frames.shape[:3]
    share, per_shortest = np.float32(1 / block**2), np.float32(1) / exposures[0]
    # Columns are summed down a band first, so that the loop over pixels needs no cell indices.
    light = np.zeros((width, 4), np.float32)
    for band in range(sums.shape[0]):
        light[:] = 0
        for y in range(band * block, min((band + 1) * block, height)):
            for x in range(width):
                r, g, b = frames[0, y, x, 0], frames[0, y, x, 1], frames[0, y, x, 2]
                red, green, blue, per_exposure = (
                    linear[0, r],
                    linear[1, g],
                    linear[2, b],
                    per_shortest,
                )
                highest = max(r, g, b)
                if highest >= clip_level:
                    light[x, 3] += max(min(r, g), min(max(r, g), b)) >= clip_level
                elif count > 1:
                    exposure = exposures[0]
                    for k in range(1, count):
                        r, g, b = frames[k, y, x, 0], frames[k, y, x, 1], frames[k, y, x, 2]
                        if max(r, g, b) >= clip_level:
                            break
                        if highest < DARKEST_CODE:
                            red = green = blue = exposure = np.float32(0)
                        red, green, blue = (
                            red + linear[0, r],
                            green + linear[1, g],
                            blue + linear[2, b],
                        )
                        exposure, highest = exposure + exposures[k], max(r, g, b)
                    per_exposure = np.float32(1) / exposure
                light[x, 0] += red * per_exposure
                light[x, 1] += green * per_exposure
                light[x, 2] += blue * per_exposure
        for cell in range(sums.shape[1]):
            for x in range(cell * block, min((cell + 1) * block, width)):
                for channel in range(3):
                    sums[band, cell, channel] += light[x, channel] * share
                clipped[band, cell] += light[x, 3] * share
