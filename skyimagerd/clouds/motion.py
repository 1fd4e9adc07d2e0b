"""Follows the cloud's motion over the cloud plane, from picture to picture."""

from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.clouds.plane import PLANE_CELL, PLANE_RADIUS, PLANE_REACH, PLANE_SHAPE
from skyimagerd.physics import advection
from skyimagerd.physics.arrays import NEVER, Array, filled

# Pictures that are closer in time show too little movement.
_MIN_STEP_MIN = 0.75
# In pictures that are further apart, the clouds have changed too much.
_MAX_STEP_MIN = 8.0
_STILL_MEMORY_MIN, _MOTION_MEMORY_MIN = 6.0, 6.0
# The velocities that are searched, in cells a minute: up to 1.6 base heights a minute.
_SPEEDS = 129
_SPEED_STEP = 0.025 / PLANE_CELL
_VELOCITIES = (advection.cells((_SPEEDS, _SPEEDS)) - _SPEEDS // 2) * _SPEED_STEP
# Low sky gets less weight, because it is coarse in the picture and shows the clouds' sides.
_TAPER = np.clip((PLANE_REACH - 0.7 - PLANE_RADIUS) / 2.2, 0, 1).astype(np.float32)
_FAINTEST_TEXTURE = 0.001
# With less cloud than this there is nothing to follow, and what moves is glare.
CLEAR_COVER = 0.05


class Motion(NamedTuple):
    """The cloud's motion, in cells of the cloud plane a minute.

    `trust` rises from 0 to 1 with the correlation behind it.
    """

    mean: Array
    perturbation: Array
    trust: float

    @property
    def heights_per_s(self) -> float:
        """The cloud's speed over the height of its base."""
        return float(np.hypot(*self.mean)) * PLANE_CELL / 60

    @property
    def from_deg(self) -> float:
        """The azimuth that the cloud comes from."""
        return float(np.degrees(np.arctan2(*-self.mean)) % 360)

    def is_sure_under(self, cover: float) -> bool:
        """Whether it is sure enough to show, under a sky of this cloud cover."""
        return self.trust >= 0.5 and cover >= CLEAR_COVER


@dataclass
class MotionTracker:
    """Follows the cloud's motion from picture to picture.

    Evidence for each velocity builds up in `evidence`, so one poor pair does not mislead.

    `still` is the running mean of the pictures. Taking it away removes glare, dirt and masts, which
    would otherwise vote for no motion, and leaves a moving pattern moving as it was.
    """

    time: float = NEVER
    texture: Array = field(default_factory=filled(*PLANE_SHAPE, dtype=np.float32))
    still: Array = field(default_factory=filled(*PLANE_SHAPE, dtype=np.float32))
    evidence: Array = field(default_factory=filled(_SPEEDS, _SPEEDS, dtype=np.float32))
    perturbation: Array = field(default_factory=filled(*PLANE_SHAPE, 2, dtype=np.float32))

    def update(self, time: float, picture: Array, known: Array, dense: bool = True) -> Motion:
        """Adds a picture on the plane, and returns the motion.

        `known` weights its cells, from 0 to 1.
        """
        minutes = (time - self.time) / 60
        if not 0 <= minutes <= _MAX_STEP_MIN:
            self.time, self.still = time, _high_pass(picture, known)
            for forgotten in (self.texture, self.evidence, self.perturbation):
                forgotten.fill(0)
        elif minutes >= _MIN_STEP_MIN:
            self.time = time
            self._follow(_high_pass(picture, known), known, minutes, dense)
        return self._motion()

    def _motion(self) -> Motion:
        place, height = advection.peak(self.evidence)
        trust = min(max((height - 0.06) / 0.1, 0.0), 1.0)
        return Motion(place * _SPEED_STEP * (trust > 0), self.perturbation, trust)

    def _follow(self, sharp: Array, known: Array, minutes: float, dense: bool) -> None:
        moving = (sharp - self.still) * known
        self.still += moving * np.float32(minutes / (minutes + _STILL_MEMORY_MIN))
        size = float(np.sqrt(np.mean(np.square(moving * _TAPER))))
        texture = np.tanh(moving / max(4 * size, 1e-9)) * _TAPER * (size > _FAINTEST_TEXTURE)
        before, self.texture = self.texture, texture
        surface = advection.cross_correlation(before, texture)
        share = np.float32(minutes / (minutes + _MOTION_MEMORY_MIN))
        seen = advection.sample(surface, _VELOCITIES * minutes + len(surface) // 2, 0.0)
        self.evidence += (seen - self.evidence) * share
        self.perturbation *= 1 - share
        if dense and (motion := self._motion()).trust:
            flow = advection.flow_perturbation(before, texture, motion.mean * minutes)
            self.perturbation += flow * (share / minutes)


def _high_pass(picture: Array, known: Array) -> Array:
    window = (15, 15)
    smooth = cv2.blur(picture * known, window) / (cv2.blur(known, window) + 1e-3)
    return np.asarray((picture - smooth) * known, np.float32)
