"""Merges a bracket of exposures into a small map of linear brightness, in one pass.

Kurtz & Kleissl (2017), section 3: each pixel is the average of its readings in the sensor's
linear range. Here that average is Σ signal / Σ exposure, which is the best estimate under shot
noise. (Their eq. 3 prints v·t for v / t.) A pixel with no linear reading keeps its shortest one.

In a wide bracket most frames hold nothing of the sky but read noise and the dark level's error, so
each is weighted by its exposure: Σ t·signal / Σ t².
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numba.extending import overload

from skyimagerd.physics.arrays import Array, read_only

MAX_FRAMES = 12
# The ratio of the longest exposure to the shortest from which a bracket can measure the sun's disc.
# The sun is 10⁵ times as bright as the sky, and one frame spans 10³.
WIDE_RANGE = 100
# Numba's options for kernels that allocate nothing. Without reference counts, taking a row or
# picking a frame from a tuple costs nothing.
UNCOUNTED: Any = {
    "cache": True,
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "_nrt": False,
}
_INLINED: Any = {"fastmath": True, "forceinline": True, "_nrt": False}
# Of one frame: its weight, then Σ weight·dark and 1 / Σ weight·exposure up to it.
_Terms = tuple[np.float32, np.float32, np.float32]


def is_wide(exposures: Sequence[float] | Array) -> bool:
    """Whether a bracket, shortest first, may span both the sun's disc and the sky."""
    return bool(exposures[-1] >= WIDE_RANGE * exposures[0])


def frame_weights(exposures: Sequence[float] | Array) -> Array:
    return np.divide(exposures, exposures[0]) if is_wide(exposures) else np.ones(len(exposures))


def merge_mosaic(
    frames: Sequence[Array],
    exposures: Sequence[float],
    dark: Array | float,
    linear_limit: int,
    block: int,
    bayer: str,
) -> tuple[Array, Array]:
    """Block means of a Bayer bracket, shortest exposure first, in counts per unit of exposure.

    `dark` is one level, or one for each frame. Returns RGB (rows, columns, 3) and the share of
    each block that has no linear reading. `block` is even; part blocks at the far edges are padded
    with black.
    """
    height, width = frames[0].shape
    shape = (-(-height // block), -(-width // block))
    sums, clipped = np.empty((*shape, 3), np.float32), np.zeros(shape, np.float32)
    weights = frame_weights(exposures)
    terms = np.array([weights, (weights * dark).cumsum(), 1 / (weights * exposures).cumsum()])
    # A tuple's length is part of its type, so each length of bracket gets its own unrolled kernel.
    _merge_mosaic(
        tuple(map(read_only, frames)),
        tuple(map(tuple, terms.T.astype(np.float32))),
        np.int32(linear_limit),
        block,
        bayer.index("R"),
        np.zeros((2, shape[1] * block), np.float32),
        sums,
        clipped,
    )
    return sums, clipped


def merge_pixels(signals: Array, exposures: Array, linear: Array) -> Array:
    """The same merge for a few pixels (frames, ...), given which of their readings are linear."""
    used = np.logical_and.accumulate(np.concatenate([np.ones_like(linear[:1]), linear[1:]]))
    weighted = (used.T * frame_weights(exposures)).T
    return np.asarray((signals * weighted).sum(axis=0) / np.tensordot(exposures, weighted, 1))


@njit(**UNCOUNTED)
def _merge_mosaic(
    frames: tuple[Array, ...],
    terms: tuple[_Terms, ...],
    linear_limit: np.int32,
    block: int,
    red_site: int,
    light: Array,
    sums: Array,
    clipped: Array,
) -> None:
    short = frames[0]
    height, width = short.shape
    # Rows are summed column by column into `light` first, so that the loop over pixels has no
    # reduction and vectorises; that buffer stays in the first-level cache.
    for band in range(sums.shape[0]):
        light[:] = 0
        for y in range(band * block, min((band + 1) * block, height)):
            brightest = _merge_row(frames, y, terms, linear_limit, light[y & 1])
            if brightest >= linear_limit:
                for x in range(width):
                    if short[y, x] >= linear_limit:
                        clipped[band, x // block] += np.float32(1 / block**2)
        _sum_colours(light, block, red_site, sums[band])


@njit(**UNCOUNTED)
def _merge_row(
    frames: tuple[Array, ...],
    y: int,
    terms: tuple[_Terms, ...],
    linear_limit: np.int32,
    light: Array,
) -> np.int32:
    """Adds one merged row to `light`, and returns the row's highest count in the first frame."""
    limit, row = np.float32(linear_limit), np.uint64(y)
    brightest = np.uint16(0)
    for x in range(frames[0].shape[1]):
        count = frames[0][row, x]
        light[x] += _merge_pixel(frames, row, x, np.float32(count), terms, limit)
        brightest = max(brightest, count)
    return np.int32(brightest)


def _merge_pixel(*_: Any) -> np.float32:
    """A pixel's merged light, given its weighted `total` up to the first of `frames`."""
    raise NotImplementedError("only compiled code can call this")


@overload(_merge_pixel, jit_options=_INLINED)
def _unrolled(frames, y, x, total, terms, limit):  # type: ignore[no-untyped-def]
    """Recurs over the frames while compiling, as LLVM would not unroll a loop over twelve."""

    def last(frames, y, x, total, terms, limit):  # type: ignore[no-untyped-def]
        return (total - terms[0][1]) * terms[0][2]

    def more(frames, y, x, total, terms, limit):  # type: ignore[no-untyped-def]
        count = np.float32(frames[1][y, x])
        longer = _merge_pixel(frames[1:], y, x, total + terms[1][0] * count, terms[1:], limit)
        so_far = (total - terms[0][1]) * terms[0][2]
        return longer if count < limit else so_far

    return last if len(frames) == 1 else more


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sum_colours(light: Array, block: int, red_site: int, sums: Array) -> None:
    """Folds the column sums of the even and the odd rows into each block's mean RGB."""
    # Unsigned indices spare the test for negative ones.
    red_row, blue_row = light[red_site >> 1], light[1 - (red_site >> 1)]
    red_column, blue_column = np.uint64(red_site & 1), np.uint64(1 - (red_site & 1))
    per_site = np.float32(4 / block**2)
    at = np.uint64(0)
    for cell in range(sums.shape[0]):
        red = green = blue = np.float32(0)
        for _ in range(block // 2):
            red += red_row[at + red_column]
            green += red_row[at + blue_column] + blue_row[at + red_column]
            blue += blue_row[at + blue_column]
            at += np.uint64(2)
        sums[cell, 0] = red * per_site
        sums[cell, 1] = green * per_site * np.float32(0.5)
        sums[cell, 2] = blue * per_site


def without_smear(
    merged: Array, smear: Array, exposures: Array, weights: Array, linear_signal: float
) -> Array:
    """Merged brightness less `smear`, the counts that every frame holds whatever its exposure.

    A merge of n frames holds smear·Σ weight / Σ weight·exposure, so this equals taking it out of
    each frame first, and saves waiting for the stripe before the merge can start.
    """
    last = (merged[..., None] * exposures[1:] < linear_signal).sum(axis=-1)
    return np.asarray(merged - smear * (weights.cumsum() / (weights * exposures).cumsum())[last])
