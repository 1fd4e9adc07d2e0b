"""Finds and measures the stripe that the sun smears down a CCD's columns.

Kurtz & Kleissl (2017), section 3.3.2. A frame is first cut into bands of rows and reduced to
each band's column means. A stripe shows in every band, which a pole, a cloud's edge, a hot pixel
or burned-in text does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numba import njit

from skyimagerd.physics.arrays import Array, read_only

_BANDS = 16
# The paper's figures hold for its sensor of 2048 px, and are scaled to others.
_PAPER_SIZE_PX = 2048
_ROWS_ABOVE, _ROWS_BELOW = 300, 200
_TEMPLATE_SIGMA_PX, _TEMPLATE_REACH_PX = 1.07, 19
# A stripe counts as found at this many standard deviations. Noise alone averages −2 on this scale,
# because the lower quartile of the bands is scored.
_SURE = 3.5
# This many are enough where a stripe is expected.
_LIKELY = 2.2
# A hot column stands out by at least this many counts,
_HOT_COUNTS = 5.0
# and by this many standard deviations.
_HOT_DEVIATIONS = 10
# Its neighbours stand out by less than this share of that.
_HOT_SHOULDER = 0.12
_MAX_HOT = 32


class StripeProfile(NamedTuple):
    """The stripe's counts above the background (planes, columns), from column `start` on."""

    start: int
    excess: Array
    noise: float


def band_rows(height: int, sun_row: float) -> Array:
    """First and past-the-last row of each band (bands, 2), leaving out the rows round the sun.

    Those hold the sun itself, its blooming and the cropping artefact (appendix A.1).
    """
    rows = max(2, int(0.75 * height / _BANDS) // 2 * 2)
    gap_top = sun_row - _ROWS_ABOVE * height / _PAPER_SIZE_PX
    gap_bottom = sun_row + _ROWS_BELOW * height / _PAPER_SIZE_PX
    above = range(0, min(int(gap_top), height) - rows + 1, rows)
    below = range(height // 2 * 2 - rows, max(int(gap_bottom), -1), -rows)
    return np.array([(top, top + rows) for top in (*above, *reversed(below))], np.int64)


def mosaic_bands(pixels: Array, bands: Array) -> Array:
    """Column means (bands, 2, columns) of a mosaic, for its even and its odd rows."""
    means = np.empty((len(bands), 2, pixels.shape[1]), np.float32)
    _mosaic_bands(read_only(pixels), bands, means)
    return means


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _mosaic_bands(pixels: Array, bands: Array, means: Array) -> None:
    sums = np.empty((2, pixels.shape[1]), np.uint32)
    for band in range(len(bands)):
        sums[:] = 0
        for y in range(bands[band, 0], bands[band, 1]):
            row, total = pixels[y], sums[y & 1]
            for x in range(row.size):
                total[x] += row[x]
        share = np.float32(2 / (bands[band, 1] - bands[band, 0]))
        for parity in range(2):
            for x in range(pixels.shape[1]):
                means[band, parity, x] = np.float32(sums[parity, x]) * share


def colour_bands(pixels: Array, bands: Array, linear: Array) -> Array:
    """Column means (bands, 3, columns) of an 8-bit RGB picture, in linear light."""
    means = np.zeros((len(bands), pixels.shape[1] * 3), np.float32)
    _colour_bands(read_only(pixels).reshape(len(pixels), -1), bands, read_only(linear), means)
    return means.reshape(len(bands), -1, 3).transpose(0, 2, 1)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _colour_bands(codes: Array, bands: Array, linear: Array, means: Array) -> None:
    for band in range(len(bands)):
        total = means[band]
        share = np.float32(1 / (bands[band, 1] - bands[band, 0]))
        for y in range(bands[band, 0], bands[band, 1]):
            row = codes[y]
            for x in range(row.size):
                total[x] += linear[row[x]] * share


def hot_columns(means: Array, green_row: int) -> dict[int, Array]:
    """The excess in each band of every column that is bright while its neighbours are not.

    A stripe is blurred by the lens, and a fault of the sensor is not. `means` is a mosaic's, whose
    column 0 has its green pixels in rows of parity `green_row`.
    """
    green = means[:, green_row].copy()
    green[:, 1::2] = means[:, 1 - green_row, 1::2]
    overall = green.mean(axis=0)
    rise = overall[2:-2] - np.maximum(overall[1:-3], overall[3:-1])
    least = max(_HOT_COUNTS, _HOT_DEVIATIONS * float(np.sort(np.abs(rise))[len(rise) // 2]))
    found = {}
    for column in 2 + np.flatnonzero(rise > least)[:_MAX_HOT]:
        far_left, left, middle, right, far_right = green[:, column - 2 : column + 3].T
        height, before, after = np.sort(
            [middle - np.maximum(left, right), left - far_left, right - far_right]
        )[:, len(green) // 2]
        if height > least and min(before, after) < _HOT_SHOULDER * height:
            # On a stripe's flank the light falls faster than along a straight line.
            found[int(column)] = middle - np.minimum(left, right) - 0.2 * np.abs(left - right)
    return found


def half_window(width: int) -> int:
    """Columns on each side of the stripe that belong to it, on a sensor of this width."""
    return max(6, round(width / 200))


def locate(means: Array, expected: Sequence[float], anywhere: bool) -> int | None:
    """The stripe's column in band means (bands, planes, columns), or None if there is none.

    It is sought near each `expected` column in turn, and only then `anywhere`, since a stripe
    far from the sun may be a faulty column.
    """
    width = means.shape[2]
    reach = half_window(width)
    # The root evens out shot noise, so that bright cloud does not drown a faint stripe.
    evened = np.sqrt(np.maximum(means.sum(axis=1), 0))
    narrow = cv2.GaussianBlur(evened, (2 * reach + 1, 1), max(1.0, reach / 8))
    side = max(3, reach // 2)
    left, middle, right = narrow[:, : -2 * side], narrow[:, side:-side], narrow[:, 2 * side :]
    # A stripe must show in three of four bands. An edge does not count, since its two sides differ.
    strength = np.sort((middle - (left + right) / 2).T, axis=1)[:, len(means) // 4]
    low, high = np.sort(strength)[[len(strength) // 4, 3 * len(strength) // 4]]
    # The floor keeps a picture without noise from making every bump significant.
    spread = max(0.74 * (high - low), 4e-3)
    strong = np.flatnonzero(strength > _LIKELY * spread)
    step = np.sort(right[:, strong] - left[:, strong], axis=0)[len(means) // 2]
    score = np.zeros(width)
    score[side + strong] = np.where(
        np.abs(step) > 2 * strength[strong], 0, strength[strong] / spread
    )
    score[: 2 * reach] = score[-2 * reach :] = 0

    for column in expected:
        near = np.where(np.abs(np.arange(width) - column) <= 0.015 * width, score, 0)
        if near.max() > max(_LIKELY, 0.2 * score.max() * anywhere):
            return int(near.argmax())
    return int(score.argmax()) if anywhere and score.max() > _SURE else None


def profile(means: Array, column: int) -> StripeProfile:
    """The stripe round `column`, with a background taken from the columns on both sides.

    Odd and even columns have their own backgrounds, as their colours differ. The highest and
    lowest quarter of the bands are left out.
    """
    reach = half_window(means.shape[2])
    window = means[:, :, column - 2 * reach : column + 2 * reach + 1].astype(float)
    offset = np.arange(-2 * reach, 2 * reach + 1)
    inside = np.abs(offset) <= reach
    for parity in (0, 1):
        same = offset % 2 == parity
        window[:, :, same] -= window[:, :, same & ~inside].mean(axis=2, keepdims=True)
    excess = window[:, :, inside]
    areas = excess.mean(axis=1).sum(axis=1)
    trim = len(areas) // 4
    kept = np.argsort(areas)[trim : len(areas) - trim]
    noise = 2 * float(areas[kept].std()) / np.sqrt(len(kept))
    return StripeProfile(column - reach, excess[kept].mean(axis=0), noise)


def centre_and_width(stripe: StripeProfile) -> tuple[float, float]:
    """The stripe's centre column, and the σ of a Gaussian with its area and height, in px."""
    counts = np.convolve(stripe.excess.mean(axis=0), [0.25, 0.5, 0.25], "same")
    top = counts.max()
    if top <= 0:
        return stripe.start + (len(counts) - 1) / 2, 0.0
    core = np.maximum(counts - 0.15 * top, 0)
    centre = stripe.start + float(np.average(np.arange(len(counts)), weights=core))
    smoothed_sigma = counts.sum() / (top * np.sqrt(2 * np.pi))
    return centre, float(np.sqrt(max(smoothed_sigma**2 - 0.5, 0)))


def template_peak(columns: Array, red_means: Array, near: float, width: int) -> float:
    """The smear intensity h: the best match of a Gaussian template to the red column means.

    Kurtz & Kleissl (2017), eqs. 5 and 6: h = max Σ v(x)·(T(x − x₀) − ⟨T⟩) over x₀, which is
    tried in steps of 0.1 px within 2 px of `near`.
    """
    scale = max(1.0, width / _PAPER_SIZE_PX)
    close = np.abs(columns - near) <= _TEMPLATE_REACH_PX * scale + 2
    distance = columns[close] - (near + np.arange(-20, 21) / 10)[:, None]
    within = np.abs(distance) <= _TEMPLATE_REACH_PX * scale
    template = np.exp(-0.5 * (distance / (_TEMPLATE_SIGMA_PX * scale)) ** 2) * within
    template -= within * (template.sum(axis=1) / within.sum(axis=1))[:, None]
    return float((template @ red_means[close]).max())
