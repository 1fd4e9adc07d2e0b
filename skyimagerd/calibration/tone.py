"""Fits a camera's tone curve from its own brackets, after Debevec & Malik (1997).

A patch of sky that reads z₁ and z₂ in exposures t₁ and t₂ gives g(z₂) − g(z₁) = ln(t₂ / t₁), where
g is the logarithm of the light that a code stands for. Where the brackets say little, g
keeps the shape of the configured curve.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import DARKEST_CODE, channel_tables, linear_table
from skyimagerd.records import Capture, Frame
from skyimagerd.records.tone import ToneCurve

MAX_BRACKETS = 24

_CELLS = 200
_MAX_PATCHES = 4000  # For each pair of frames.
_MIN_PATCHES = 300
_KNOTS = np.array(
    [DARKEST_CODE, 18, 26, 36, 48, *range(64, 209, 16), 220, 230, 238, 246, 255], float
)
# The weight that holds the curve to the shape of the configured one.
_SHAPE_WEIGHT = 0.011
# The weight that holds the three channels' curves together.
_CHANNEL_WEIGHT = 0.007
# Log brightness must grow by this much from code to code.
_LEAST_SLOPE = 1e-3
# A fitted curve replaces the configured one only if it removes this share of the disagreement.
_WORTH = 0.3
_USELESS = 0.15


class ToneFit(NamedTuple):
    """RMS disagreement of neighbouring exposures in log brightness, on sky that was held out.

    `curve` is None where the configured curve serves as well, or where no curve serves.
    """

    curve: ToneCurve | None
    configured_error: float
    held_out_error: float

    @property
    def note(self) -> str:
        before, after = f"{self.configured_error:.3f}", f"{self.held_out_error:.3f}"
        if self.curve:
            return (
                f"with the fitted tone curve, neighbouring exposures agree within {after} in log "
                f"brightness on held-out sky ({before} with sensor.gamma)"
            )
        if self.held_out_error > _USELESS:
            return (
                f"no tone curve makes the exposures of a bracket agree ({after} in log "
                "brightness): check the stated exposures, and switch off automatic contrast"
            )
        return f"sensor.gamma suits this camera: exposures agree within {before} in log brightness"


class _Patches(NamedTuple):
    """Codes (patches, 3) in a darker and a brighter frame, and which half of the sky each is in."""

    dark: Array
    bright: Array
    log_ratio: Array
    left: Array


def fit_tone(
    captures: Iterable[Capture], sensor: SensorConfig, present: ToneCurve | None = None
) -> ToneFit | None:
    """Fits the tone curve.

    None if the captures hold too little sky that two exposures both show.

    The `present` curve stays while it is nearly as good, so that stored observations stay usable.
    """
    found = [each for capture in captures for each in _pairs(capture, sensor.saturation_level)]
    if not found:
        return None
    patches = _Patches(*map(np.concatenate, zip(*found, strict=True)))
    if min(patches.left.sum(), (~patches.left).sum()) < _MIN_PATCHES:
        return None
    start = np.log(np.maximum(linear_table(sensor.gamma).astype(float), 1e-6))
    held_out = [
        _misfit(_solve(patches, ~half, start, sensor.saturation_level), patches)[half]
        for half in (patches.left, ~patches.left)
    ]
    before, after = _rms(_misfit(np.tile(start, (3, 1)), patches)), _rms(np.concatenate(held_out))
    if present is not None:
        error = _rms(
            _misfit(np.log(np.maximum(channel_tables(present, sensor.gamma), 1e-6)), patches)
        )
        if after > (1 - _WORTH) * error and error < _USELESS:
            return ToneFit(present, before, error)
    if after > min((1 - _WORTH) * before, _USELESS):
        return ToneFit(None, before, after)
    logs = _solve(patches, np.ones(len(patches.left), bool), start, sensor.saturation_level)
    red, green, blue = (
        tuple(float(f"{value:.5g}") for value in np.exp(each[_KNOTS.astype(int)])) for each in logs
    )
    curve = ToneCurve(codes=_KNOTS.astype(int).tolist(), red=red, green=green, blue=blue)
    return ToneFit(curve, before, after)


def _pairs(capture: Capture, saturation_level: int) -> Iterator[_Patches]:
    frames = sorted(capture.bracket, key=lambda frame: frame.exposure)
    if any(frame.pixels.ndim != 3 or not frame.exposure_us for frame in frames):
        return
    for (first, dark), (second, bright) in pairwise(zip(frames, map(_cells, frames), strict=True)):
        usable = _is_even(dark) & _is_even(bright) & (dark.min(axis=2) >= DARKEST_CODE)
        usable &= cv2.dilate(bright.max(axis=2), np.ones((3, 3))) < saturation_level
        rows, columns = (at[:: 1 + usable.sum() // _MAX_PATCHES] for at in np.nonzero(usable))
        if len(rows):
            log_ratio = np.full(len(rows), np.log(second.exposure / first.exposure))
            left = columns < np.median(columns)
            yield _Patches(dark[rows, columns], bright[rows, columns], log_ratio, left)


def _cells(frame: Frame) -> Array:
    step = max(1, max(frame.pixels.shape) // _CELLS)
    codes = frame.pixels.astype(np.float32)
    return cv2.resize(codes, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)


def _is_even(cells: Array) -> Array:
    """Which cells lie in an even part of the sky.

    Edges are of no use: the curve is not linear across them, and cloud moves between frames.
    """
    green = np.ascontiguousarray(cells[..., 1])
    return np.asarray(cv2.morphologyEx(green, cv2.MORPH_GRADIENT, np.ones((3, 3))) < 3 + green / 12)


def _solve(patches: _Patches, rows: Array, start: Array, anchor: int) -> Array:
    """g (3, 256) by robust least squares. The channels are held together, and meet at `anchor`."""
    from scipy.optimize import lsq_linear

    count = len(_KNOTS)
    at_knots, weights = np.interp(_KNOTS, np.arange(256), start), np.eye(count)
    slopes = np.diff(weights, axis=0) / np.diff(at_knots)[:, None]
    # The unknowns are the rises of g from knot to knot, which keeps the curve monotonic.
    from_rises = np.tril(np.ones((count, count - 1)), -1)
    from_rises -= _hats(np.array([anchor])) @ from_rises
    bend, each = np.diff(slopes, axis=0) @ from_rises, np.eye(3)
    priors = np.vstack(
        [
            np.kron(each, bend) * _SHAPE_WEIGHT,
            np.kron(each - 1 / 3, from_rises) * _CHANNEL_WEIGHT,
        ]
    )
    designs = [
        (_hats(patches.bright[rows, c]) - _hats(patches.dark[rows, c])) @ from_rises
        for c in range(3)
    ]
    target, trust = patches.log_ratio[rows], np.ones((3, rows.sum()))
    least = np.tile(_LEAST_SLOPE * np.diff(_KNOTS), 3)
    for _ in range(4):
        normal, moment = priors.T @ priors, np.zeros(3 * (count - 1))
        for channel, design in enumerate(designs):
            block = np.s_[channel * (count - 1) : (channel + 1) * (count - 1)]
            weighted = design.T * trust[channel] / len(target)
            normal[block, block] += weighted @ design
            moment[block] = weighted @ target
        root = np.linalg.cholesky(normal + 1e-12 * np.eye(len(normal))).T
        solved = lsq_linear(root, np.linalg.solve(root.T, moment), (least, np.inf), "bvls")
        rises = solved.x.reshape(3, -1)
        misfit = np.array([d @ r - target for d, r in zip(designs, rises, strict=True)])
        trust = 1 / (1 + (misfit / max(4 * np.median(np.abs(misfit)), 0.01)) ** 2)
    return np.asarray(start[anchor] + rises @ from_rises.T @ _hats(np.arange(256.0)).T)


def _hats(codes: Array) -> Array:
    """Weights (codes, knots) that interpolate in the logarithm of the code, as `ToneCurve` does."""
    logs, knots = np.log(np.maximum(codes, 1)), np.log(_KNOTS)
    return np.column_stack([np.interp(logs, knots, hat) for hat in np.eye(len(knots))])


def _misfit(logs: Array, patches: _Patches) -> Array:
    def light(codes: Array) -> Array:
        return np.column_stack([np.interp(codes[:, c], np.arange(256), logs[c]) for c in range(3)])

    return np.asarray(light(patches.bright) - light(patches.dark) - patches.log_ratio[:, None])


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
