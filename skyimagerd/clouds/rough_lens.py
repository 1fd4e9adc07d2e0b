"""A lens guessed from the pictures alone, for a station that has none yet."""

from dataclasses import dataclass, field

import numpy as np

from skyimagerd.clouds.circle import SkyCircle
from skyimagerd.physics.arrays import Array, filled
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Lens, SunSpot

_CIRCLE_MEMORY_MIN, _NORTH_MEMORY_MIN = 120.0, 20.0
# The weight of a bright patch that is no clean disc, relative to one that is.
_VAGUE_SPOT = 0.03


@dataclass
class RoughLens:
    """Equidistant and level, on the sky's circle, and turned so that the sun falls on its spot.

    Whether the picture is mirrored stays unknown, so directions on the compass mean nothing.
    """

    circle: Array = field(default_factory=filled(3))
    circle_weight: float = 0.0
    north: Array = field(default_factory=filled(2))

    def update(self, seen: SkyCircle, spot: SunSpot, sun: Sun, minutes: float) -> Lens:
        """Adds a picture that represents `minutes` of time, and returns the guess."""
        circle = np.array(seen)
        if np.abs(circle - self.circle).max() > 0.25 * seen.radius:
            self.circle_weight /= 2
        self.circle_weight = min(self.circle_weight + minutes, _CIRCLE_MEMORY_MIN)
        self.circle += (circle - self.circle) * minutes / self.circle_weight
        x, y, radius = self.circle
        right, above = spot.x - x, y - spot.y
        misfit_deg = 90 * np.hypot(right, above) / radius - (90 - sun.elevation)
        is_disc = spot.is_bright and spot.roundness > 0.6 and abs(misfit_deg) < 12
        share = min(minutes / _NORTH_MEMORY_MIN, 1) * (1 if is_disc else _VAGUE_SPOT)
        if is_disc:
            self.north *= 1 - min(minutes / 3, 1)
        turn = np.radians(sun.azimuth) + np.arctan2(right, above)
        self.north += share * (np.array([np.sin(turn), np.cos(turn)]) - self.north)
        north_deg = float(np.degrees(np.arctan2(*self.north)))
        return SkyCircle(x, y, radius).as_lens(north_deg)
