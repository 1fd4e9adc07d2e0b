"""The irradiance on each configured plane."""

import math
from collections.abc import Sequence

from skyimagerd.config.site import PlaneConfig
from skyimagerd.physics.sun import Sun
from skyimagerd.records import PlaneIrradiance
from skyimagerd.records.reading import TrackerAngles
from skyimagerd.sky.planes import Daylight, plane_normal
from skyimagerd.sky.trackers import best_angle, tracker_angle

# In dimmer light than this, in W/m², the sensors' offsets would decide the albedo.
_LEAST_GHI = 20.0


def on_planes(
    planes: Sequence[PlaneConfig], daylight: Daylight | None, reflected: float | None
) -> dict[str, PlaneIrradiance]:
    """The irradiance on each plane.

    `reflected` is the measured light from the ground, which replaces the planes' albedo.
    """
    if daylight is None:
        return {plane.name: PlaneIrradiance() for plane in planes}
    return {
        each.name: daylight.on(plane_normal(each, daylight.sun), _albedo(each, daylight, reflected))
        for each in planes
    }


def tracker_angles(
    planes: Sequence[PlaneConfig], sun: Sun, daylight: Daylight | None, reflected: float | None
) -> dict[str, TrackerAngles]:
    """Each tracker's angle and best angle. With no `daylight`, the best angle is not known."""
    return {each.name: _angles(each, sun, daylight, reflected) for each in planes if each.tracker}


def _angles(
    plane: PlaneConfig, sun: Sun, daylight: Daylight | None, reflected: float | None
) -> TrackerAngles:
    assert plane.tracker
    angle = float(tracker_angle(plane.tracker, sun)) if sun.elevation > 0 else math.nan
    if daylight is None or math.isnan(angle):
        return TrackerAngles(angle)
    albedo = _albedo(plane, daylight, reflected)
    best = best_angle(plane.tracker, angle, lambda n: daylight.on(n, albedo).total or 0.0)
    return TrackerAngles(angle, best)


def _albedo(plane: PlaneConfig, daylight: Daylight, reflected: float | None) -> float:
    if reflected is None or daylight.ghi < _LEAST_GHI:
        return plane.albedo
    return min(reflected / daylight.ghi, 1.0)
