"""What a raw bracket shows of its own sensor: dark levels, hot pixels and the true exposures."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numba import njit

from skyimagerd.physics.arrays import Array, read_only
from skyimagerd.physics.hdr import UNCOUNTED

_MAX_HOT_PIXELS = 20_000
# Dark current raises the corners by less than this share of full scale, and evenly.
_MOST_DARK_CURRENT = 0.05
# Corners that differ by more than this share,
_UNEVEN = 0.1
# plus this share of full scale, hold light and not dark current.
_NOISE = 2e-4
# Such light is tolerated up to this share of the light in the middle.
_VEIL = 0.3

# The prior standard deviation of the lag that all exposures share.
_LAG_US = 20.0
# That of each exposure's rounding to the sensor's clock.
_ROUNDING_US = 2.0
# That of the sag, which is the response's departure from a straight line.
_SAG = 0.04
# The read noise, as a share of full scale.
_READ_NOISE = 5e-4
# One electron, in the same unit.
_ELECTRON = 5e-5
# The shares of full scale at which the dim and the bright pixels begin.
_LEVELS = (0.04, 0.4)
# The sun moves a little between frames, which changes one pixel by this share.
_PIXEL_ERROR = 0.02
# It changes a sum of many pixels by this share.
_LEAST_ERROR = 0.004


def dark_levels(frames: Sequence[Array], span: float, top_count: int) -> Array | None:
    """Each frame's dark level under the sky; None if light falls on the corners.

    Behind a dense filter the sky is a few dozen counts, so a fraction of a count matters. The two
    darkest corners, outside a fisheye's image circle, show how the level wanders from frame to
    frame. The shortest frame, `span` times shorter than the longest, shows how the middle differs.
    """
    height, width = frames[0].shape
    side = max(4, min(height, width) // 32 * 2)
    ends = (np.s_[:side], np.s_[-side:])
    corners = [(rows, columns) for rows in ends for columns in ends]
    darkest = sorted(corners, key=lambda corner: cv2.mean(frames[-1][corner])[0])[:2]
    levels = np.mean([[cv2.mean(frame[each])[0] for each in darkest] for frame in frames], axis=1)

    step = max(height // 128, 1) | 1
    middle = np.s_[height // 4 : -height // 4 : step, width // 4 : -width // 4 : step]
    short, long = (frame[middle].ravel() - levels[0] for frame in (frames[0], frames[-1]))
    gained, sky = levels[-1] - levels[0], float(np.median(long))
    if gained > _MOST_DARK_CURRENT * top_count:
        return None
    if gained > _VEIL * sky:
        longest = [frames[-1][each].reshape(side // 2, 2, -1, 2) for each in darkest]
        if np.ptp(np.mean(longest, axis=(1, 3))) > _UNEVEN * max(gained, 0) + _NOISE * top_count:
            return None
    # This leaves out the sun and hot pixels.
    dim = long < top_count / 2
    return np.asarray(levels + (np.mean(short[dim] - long[dim] / span) if dim.any() else 0.0))


def hot_pixels(
    frames: Sequence[Array], darks: Array, top_count: int, longer: int
) -> tuple[Array, Array]:
    """The rows and columns of pixels that are far brighter than all their neighbours.

    A lens spreads light over several pixels, and dark current stays in one. The longest frame
    shows hot pixels. A stuck one may hide there in bright sky, but its shortest reading outshines
    its neighbours in frame `longer`, as not even a sharp sun's does.
    """
    last, margin = len(frames) - 1, max(8, top_count // 128)
    found = []
    for own, beside in ((last, last), (0, longer)):
        places = np.empty(_MAX_HOT_PIXELS, np.int64)
        offset = round(darks[own] - 2 * darks[beside]) + margin
        floor = round(darks[own]) + margin
        count = _spikes(read_only(frames[own]), read_only(frames[beside]), floor, offset, places)
        found.append(places[:count])
    return np.divmod(np.union1d(*found), frames[0].shape[1])


@njit(**UNCOUNTED)
def _spikes(frame: Array, beside: Array, floor: int, offset: int, places: Array) -> int:
    """Lists the pixels above `floor`, and above twice their neighbours in `beside` + `offset`."""
    height, width = frame.shape
    count = 0
    for y in range(2, height - 2):
        row, other = frame[y, 2:], beside[y]
        if not _exceeds(row, floor) or not _stands_out(row, other, np.int32(offset)):
            continue
        for x in range(width - 4):
            if row[x] <= floor or row[x] <= 2 * max(other[x + 1], other[x + 3]) + offset:
                continue
            # Those two pixels away have the same colour.
            most = max(other[x], other[x + 1], other[x + 3], other[x + 4])
            for step in (-2, -1, 1, 2):
                most = max(most, beside[y + step, x + 2])
            if row[x] > 2 * most + offset and count < len(places):
                places[count] = y * width + x + 2
                count += 1
    return count


@njit(**UNCOUNTED)
def _exceeds(row: Array, floor: int) -> bool:
    highest = np.uint16(0)
    for x in range(row.size):
        highest = max(highest, row[x])
    return bool(highest > floor)


@njit(**UNCOUNTED)
def _stands_out(row: Array, other: Array, offset: np.int32) -> bool:
    """The test of `_spikes` along one row, without branches, so that it vectorises."""
    excess = offset
    for x in range(other.size - 4):
        most = np.int32(max(max(other[x], other[x + 1]), max(other[x + 3], other[x + 4])))
        excess = max(excess, np.int32(row[x] - most - most))
    return bool(excess > offset)


class Response(NamedTuple):
    """The true exposures of a bracket, and its sensor's non-linearity.

    `stretch` is each exposure's true length over its stated one; see `records.Readout`.
    """

    stretch: Array
    lag_us: float
    sag: float
    misfit: float


def straightened(signals: Array, sag: float) -> Array:
    """Signals, in shares of full scale, as a linear sensor would give them."""
    return signals * np.exp(sag * signals)


def fit_response(signals: Array, linear: Array, exposures_us: Array, gains: Array) -> Response:
    """The true exposures and the sag, from pixels (frames, pixels) in shares of full scale.

    The flanks of the sun's disc are in the linear range of two neighbouring frames at once:

        ln(Σ longer / Σ shorter) = ln(T_longer / T_shorter) − sag·(level_longer − level_shorter)

    with T = (stated exposure + lag + rounding)·gain. Dim and bright pixels are summed apart, which
    tells the sag from the lag.
    """
    count = len(exposures_us)
    design, measured, error = _ratios(signals, linear, exposures_us * gains)
    # The unknowns: ln stretch of each frame, the sag, and the lag.
    values, identity = np.zeros(count + 2), np.eye(count + 2)
    for _ in range(6):
        true_us = exposures_us * np.exp(values[:count])
        rounding = true_us - exposures_us - values[-1]
        slopes = np.vstack(
            [
                design / error[:, None],
                (true_us[:, None] * identity[:count] - identity[-1]) / _ROUNDING_US,
                identity[-2:] / [[_SAG], [_LAG_US]],
            ]
        )
        residuals = np.concatenate(
            [
                (design @ values - measured) / error,
                rounding / _ROUNDING_US,
                values[-2:] / [_SAG, _LAG_US],
            ]
        )
        values = values - np.clip(
            np.linalg.lstsq(slopes, residuals)[0], -_steps(count), _steps(count)
        )
    # Near the lower limit, noise decides which pixels are counted, which biases them upwards.
    level = np.maximum(-design[:, count], _LEVELS[0])
    picked = np.sqrt(_READ_NOISE**2 + _ELECTRON * level) / level
    left_over = np.abs(design @ values - measured) - 3 * np.hypot(error, picked)
    # A frame that held no light says nothing of its exposure.
    is_lit = design[:, :count].any(axis=0)
    untimely = ((np.abs(rounding) - _ROUNDING_US) / true_us)[is_lit]
    misfit = np.r_[left_over, untimely].max(initial=0.0)
    stretch = np.where(is_lit, np.exp(values[:count]), 1.0)
    return Response(stretch, float(values[-1]), float(values[-2]), float(misfit))


def _steps(count: int) -> Array:
    """The longest step of each unknown, which keeps a blank frame from overflowing the fit."""
    return np.r_[np.ones(count + 1), np.inf]


def _ratios(signals: Array, linear: Array, exposures: Array) -> tuple[Array, Array, Array]:
    """For each pair of frames and level: the model's row, ln ratio beyond the stated, its error."""
    count, rows = len(signals), []
    for k in range(count - 1):
        level = np.searchsorted(_LEVELS, signals[k + 1]) * (linear[k] & linear[k + 1])
        for chosen in filter(np.any, (level == 1, level == 2)):
            short, long = signals[k, chosen], signals[k + 1, chosen]
            ratio = exposures[k + 1] / exposures[k]
            expected = long / ratio
            variance = _READ_NOISE**2 + _ELECTRON * expected + (_PIXEL_ERROR * expected) ** 2
            row = np.zeros(count + 4)
            row[k : k + 2] = -1, 1
            row[count] = -(long @ long) / long.sum() * (1 - 1 / ratio)
            row[-2] = -np.log(max(short.sum() / expected.sum(), 0.01))
            row[-1] = np.hypot(np.sqrt(variance.sum()) / expected.sum(), _LEAST_ERROR)
            rows.append(row)
    table = np.reshape(rows, (-1, count + 4))
    return table[:, :-2], table[:, -2], table[:, -1]
