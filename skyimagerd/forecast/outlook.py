"""Estimates the coming cloud from the sky upwind of the sun."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skyimagerd.clouds import plane
from skyimagerd.clouds.motion import CLEAR_COVER, Motion, MotionTracker
from skyimagerd.clouds.plane import (
    PLANE_CELL,
    PLANE_CELLS,
    PLANE_RADIUS,
    PLANE_REACH,
    PLANE_SHAPE,
    LevelClouds,
)
from skyimagerd.config.forecast import MAX_HORIZON_MIN, ForecastConfig
from skyimagerd.physics.advection import departures, sample, shifted
from skyimagerd.physics.arrays import NEVER, Array, filled

MINUTES = np.arange(1, MAX_HORIZON_MIN + 1)
# The cloudiness at which the beam begins to dim,
_DIMS = 0.25
# and that at which it is gone.
_BLOCKS = 0.85
_MEMORY_MIN, _GLOW_MEMORY_MIN = 4.0, 40.0
_CENTRE = np.full(2, (PLANE_CELLS - 1) / 2)
_MIDDLE, _EDGE = complex(*_CENTRE), (PLANE_REACH - 0.2) / PLANE_CELL
_OVERHEAD = (PLANE_RADIUS < 2).astype(np.float32)
_NOTHING, _EMPTY = np.zeros(len(MINUTES)), np.zeros(PLANE_SHAPE, np.float32)
_STILL = Motion(np.zeros(2), np.zeros((*PLANE_SHAPE, 2), np.float32), 0.0)
# Points along and across the wind, in standard deviations, and their Gaussian weights.
_OFFSETS = np.mgrid[-2:2:11j, -2:2:9j].reshape(2, -1).astype(np.float32)
_WEIGHTS = np.exp(-np.square(_OFFSETS).sum(0) / 2)
_WEIGHTS /= _WEIGHTS.sum()


class Outlook(NamedTuple):
    """The sky that the wind will bring before the sun.

    For each of `MINUTES`, the opacity from 0 to 1 of the sky that will be before the sun.

    `narrow` is that of the place itself and `broad` that of its surroundings. `glow` is the change
    in the log brightness of the sky overhead. `upwind` is where that sky is now on the
    plane, whose `opacity` and `known` are those of `CloudPlane`.
    """

    narrow: Array
    broad: Array
    glow: Array
    cover: float
    motion: Motion
    upwind: Array
    opacity: Array
    known: Array


@dataclass
class CloudPlane:
    """The cloud's `opacity`, and how well each cell is `known`.

    Cloud that drifts into the sun's glare or behind a mast is remembered for some minutes.
    """

    tracker: MotionTracker = field(default_factory=MotionTracker)
    time: float = NEVER
    opacity: Array = field(default_factory=filled(*PLANE_SHAPE, dtype=np.float32))
    known: Array = field(default_factory=filled(*PLANE_SHAPE, dtype=np.float32))
    usual_brightness: Array = field(default_factory=filled(*PLANE_SHAPE, dtype=np.float32))
    brightness_minutes: float = 0.0

    def update(
        self, time: float, clouds: LevelClouds, suns: Array, settings: ForecastConfig
    ) -> Outlook:
        """Takes in a new cloud mask, and returns the outlook.

        `suns` are the directions of the sun at `MINUTES`.
        """
        if clouds.cover < CLEAR_COVER:
            none, upwind = _NOTHING, _plane_points(suns)
            return Outlook(none, none, none, clouds.cover, _STILL, upwind, _EMPTY, _EMPTY)
        minutes, self.time = (time - self.time) / 60, time
        seen, brightness = clouds.seen, clouds.log_brightness
        motion = self.tracker.update(time, brightness, seen, settings.motion != "frozen")
        opacity = np.clip((clouds.cloudiness - _DIMS) / (_BLOCKS - _DIMS), 0, 1)
        self._remember(opacity, seen, motion, minutes)
        upwind = upwind_points(suns, motion, settings)
        narrow, broad = opacity_ahead(self.opacity, self.known, upwind, motion)
        glow = self._glow(brightness, seen, motion, minutes)
        return Outlook(narrow, broad, glow, clouds.cover, motion, upwind, self.opacity, self.known)

    def _remember(self, opacity: Array, seen: Array, motion: Motion, minutes: float) -> None:
        if not 0 < minutes < 3 * _MEMORY_MIN:
            self.opacity, self.known = opacity, seen
            return
        earlier, known = (
            shifted(each, motion.mean * minutes) for each in (self.opacity, self.known)
        )
        fading = np.float32(np.exp(-minutes / _MEMORY_MIN) * motion.trust)
        self.opacity = np.where(seen > 0, opacity, earlier)
        self.known = np.maximum(seen, known * fading)

    def _glow(self, brightness: Array, seen: Array, motion: Motion, minutes: float) -> Array:
        """How much brighter the sky is upwind.

        Under a closed deck, a brighter patch upwind means more light to come.
        """
        if not 0 < minutes < _GLOW_MEMORY_MIN:
            minutes, self.brightness_minutes = 1.0, 0.0
        self.brightness_minutes = min(self.brightness_minutes + minutes, _GLOW_MEMORY_MIN)
        unusual = brightness - self.usual_brightness
        unusual = (unusual - np.float32(np.vdot(unusual, seen) / max(seen.sum(), 1))) * seen
        self.usual_brightness += unusual * np.float32(minutes / self.brightness_minutes)
        overhead = _CENTRE - np.arange(MAX_HORIZON_MIN + 1)[:, None] * motion.mean
        spread = np.full(len(overhead), 0.6 / PLANE_CELL)
        means = _means(unusual, seen, overhead, motion, spread, spread, 0.0)
        return np.asarray(means[1:] - means[0])


def upwind_points(suns: Array, motion: Motion, settings: ForecastConfig) -> Array:
    """Where on the plane the cloud is now that will be before the sun at each of `MINUTES`."""
    arrivals = _plane_points(suns)
    points = departures(
        arrivals, motion.mean, motion.perturbation, len(MINUTES), settings.motion, settings.iterated
    )
    return np.asarray(points[MINUTES - 1, MINUTES - 1])


def _plane_points(suns: Array) -> Array:
    return plane.plane_points(np.maximum(suns, (-1, -1, 0.05)))


def opacity_ahead(
    opacity: Array, known: Array, upwind: Array, motion: Motion
) -> tuple[Array, Array]:
    """The narrow and the broad mean opacity round each upwind point.

    Both widen with time, as cloud grows and decays, and with distance, as the motion is never exact
    and higher parts of a cloud seem to move more slowly.
    """
    overhead = known * _OVERHEAD
    overall = float(np.vdot(opacity, overhead) / max(overhead.sum(), 1))
    travel = np.hypot(*motion.mean) * MINUTES
    growth = (0.02 + 0.01 * MINUTES) / PLANE_CELL
    along, across = growth + 0.08 * travel, growth + 0.025 * travel
    widths = np.vstack([1, 3.5])
    narrow, broad = _means(opacity, known, upwind, motion, widths * along, widths * across, overall)
    return narrow, broad


def _means(
    values: Array,
    known: Array,
    centres: Array,
    motion: Motion,
    along: Array,
    across: Array,
    otherwise: float,
) -> Array:
    """Gaussian means of the known values. What is out of sight is taken to be like the far edge."""
    # With complex numbers, a rotation and a distance are one operation each.
    turn = np.exp(1j * np.arctan2(motion.mean[1], motion.mean[0]))
    axes = (np.stack([along, 1j * across], -1) * turn).astype(np.complex64)
    places = axes @ _OFFSETS + (centres @ (1, 1j) - _MIDDLE).astype(np.complex64)[:, None]
    in_sight = _EDGE / np.maximum(np.abs(places), _EDGE)
    points = (places * in_sight + _MIDDLE)[..., None].view(np.float32)
    weights = sample(known, points) * _WEIGHTS * np.square(np.square(in_sight))
    total = np.vecdot(sample(values, points), weights)
    return np.asarray((total + 0.05 * otherwise) / (weights.sum(-1) + 0.05))
