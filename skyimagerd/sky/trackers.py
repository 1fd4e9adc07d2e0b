"""Where a single-axis tracker stands, and where it would get the most light."""

from collections.abc import Callable

import numpy as np
import pvlib

from skyimagerd.config.site import TrackerConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction
from skyimagerd.physics.sun import Sun

# The light is smooth in the angle, so a parabola through the best three of so many finds its peak.
_TRIED_ANGLES = 9


def tracker_angle(tracker: TrackerConfig, sun: Sun) -> Array:
    """A tracker's angle in degrees, as pvlib's `tracker_theta`.

    It is positive to the west on an axis that points south.

    It has a value for each of the sun's positions, which is NaN while the sun is down.
    """
    zenith, azimuth = np.atleast_1d(90 - sun.elevation, sun.azimuth)
    pose = pvlib.tracking.singleaxis(zenith, azimuth, **tracker.model_dump())
    return np.reshape(pose["tracker_theta"], np.shape(sun.elevation))


def tracker_normal(tracker: TrackerConfig, angle_deg: Array | float) -> Array:
    """The direction that the modules face: their flat one, turned about the axis."""
    flat = direction(90 - tracker.axis_tilt, tracker.axis_azimuth)
    across = direction(0.0, tracker.axis_azimuth + 90)
    turn = np.radians(np.asarray(angle_deg))[..., None]
    return np.asarray(np.cos(turn) * flat + np.sin(turn) * across)


def best_angle(tracker: TrackerConfig, angle: float, light_on: Callable[[Array], float]) -> float:
    """The angle in degrees at which `light_on` the modules' normal is greatest.

    A backtracking tracker stays between flat and its usual `angle`, because a steeper row would
    shade the next. Any other may use its whole range.
    """
    limits = (0.0, angle) if tracker.backtrack else (-tracker.max_angle, tracker.max_angle)
    angles = np.linspace(limits[0], limits[1], _TRIED_ANGLES)
    light = [light_on(normal) for normal in tracker_normal(tracker, angles)]
    middle = min(max(int(np.argmax(light)), 1), _TRIED_ANGLES - 2)
    before, peak, after = light[middle - 1 : middle + 2]
    if (bend := before - 2 * peak + after) >= 0:
        return float(angles[np.argmax(light)])
    step = angles[1] - angles[0]
    vertex = float(angles[middle] + step * (before - after) / (2 * bend))
    return min(max(vertex, min(limits)), max(limits))
