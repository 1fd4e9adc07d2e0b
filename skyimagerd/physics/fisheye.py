"""The fisheye lens: from a direction in the sky to a pixel, and back.

A direction is a unit vector (east, north, up) along the last axis. With θ its angle from the
optical axis and φ its azimuth about that axis:

    g = θ / 90° (equidistant)  or  √2·sin(θ/2) (equisolid)
    r = radius·g·(1 + distortion·(g² − 1))
    x = cx + r·sin(north − φ),  y = cy − r·cos(north − φ)

A mirrored picture has x = cx − r·sin(north − φ).
"""

from functools import lru_cache

import numpy as np

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.records.lens import Horizon, Lens


def direction(elevation: Values, azimuth: Values) -> Array:
    """The unit vector at an elevation and an azimuth (clockwise from north), in degrees."""
    up, around = np.radians(elevation), np.radians(azimuth)
    level = np.cos(up)
    east = level * np.sin(around)
    vectors = np.empty((*np.shape(east), 3))
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = east, level * np.cos(around), np.sin(up)
    return vectors


def elevation_azimuth(directions: Array) -> tuple[Array, Array]:
    """The inverse of `direction`."""
    east, north, up = _components(directions)
    elevation = np.degrees(np.arctan2(up, np.hypot(east, north)))
    return elevation, np.degrees(np.arctan2(east, north)) % 360


def project(lens: Lens, directions: Array) -> tuple[Array, Array]:
    """The x and y, in full-sensor pixels, at which directions appear."""
    east, north, up = _components(directions @ _tilt(lens))
    theta = np.arctan2(np.hypot(east, north), up)
    g = theta / (np.pi / 2) if lens.projection == "equidistant" else np.sqrt(2) * np.sin(theta / 2)
    radius = lens.radius_px * g * (1 + lens.distortion * (g * g - 1))
    turn = np.radians(lens.north_deg) - np.arctan2(east, north)
    handed = -1.0 if lens.mirrored else 1.0
    return lens.centre[0] + handed * radius * np.sin(turn), lens.centre[1] - radius * np.cos(turn)


def unproject(lens: Lens, x: Values, y: Values) -> tuple[Array, Array]:
    """The direction that each pixel sees, and the solid angle that it covers in sr.

    Pixels far outside the image circle look below the horizon and cover no solid angle.
    """
    right = (np.asarray(x, float) - lens.centre[0]) * (-1.0 if lens.mirrored else 1.0)
    above = lens.centre[1] - np.asarray(y, float)
    reach = np.hypot(right, above) / lens.radius_px
    k = lens.distortion
    # Past this the distortion polynomial may fold back on itself.
    limit = min(1.3, 0.98 * np.sqrt((1 - k) / (-3 * k))) if k < 0 else 1.3
    target = np.clip(reach, 1e-9, limit * (1 + k * (limit**2 - 1)))
    g = np.minimum(target, limit)
    for _ in range(8 if k else 0):
        g = g - (g * (1 + k * (g * g - 1)) - target) / (1 - k + 3 * k * g * g)
    if lens.projection == "equidistant":
        theta, theta_per_g = g * np.pi / 2, np.pi / 2
    else:
        theta, theta_per_g = 2 * np.arcsin(g / np.sqrt(2)), 2 / np.sqrt(2 - g * g)
    solid_angle = np.sin(theta) * theta_per_g / ((1 - k + 3 * k * g * g) * target)
    imaged = reach <= target
    azimuth = lens.north_deg - np.degrees(np.arctan2(right, above))
    seen = direction(np.where(imaged, 90 - np.degrees(theta), -90), azimuth) @ _tilt(lens).T
    return seen, np.where(imaged, solid_angle, 0.0) / lens.radius_px**2


def skyline(horizon: Horizon, azimuth: Values) -> Array:
    """The elevation of the skyline at each azimuth, in degrees; 0 where none is given."""
    if not horizon:
        return np.zeros(np.shape(azimuth))
    azimuths, elevations = np.array(horizon).T
    return np.asarray(np.interp(azimuth, azimuths, elevations, period=360))


def _components(vectors: Array) -> tuple[Array, Array, Array]:
    return vectors[..., 0], vectors[..., 1], vectors[..., 2]


@lru_cache(maxsize=16)
def _tilt(lens: Lens) -> Array:
    """The shortest rotation that carries the zenith to the optical axis (Rodrigues)."""
    towards = np.radians(lens.tilt_azimuth_deg)
    east, north = np.sin(towards), np.cos(towards)
    cross = np.array([[0, 0, east], [0, 0, north], [-east, -north, 0]])
    tilt = np.radians(lens.tilt_deg)
    return np.eye(3) + np.sin(tilt) * cross + (1 - np.cos(tilt)) * cross @ cross
