"""Irradiance on fixed and tracking planes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pvlib

from skyimagerd.config.site import PlaneConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction, elevation_azimuth
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Irradiance, PlaneIrradiance
from skyimagerd.sky.scene import Scene
from skyimagerd.sky.trackers import tracker_angle, tracker_normal


class Daylight(NamedTuple):
    """All the light of one moment, in W/m². `sky_on` gives the sky's on a plane of some normal."""

    sun: Sun
    ghi: float
    dni: float
    sky_on: Callable[[Array], float]

    def on(self, normal: Array, albedo: float) -> PlaneIrradiance:
        """Beam, sky and isotropic ground reflection; Blum et al. (2022), eqs. 19 and 20."""
        if not np.isfinite(normal).all():
            return PlaneIrradiance()
        beam = self.dni * max(float(normal @ self.sun.direction), 0.0)
        sky = self.sky_on(normal)
        ground = albedo * max(self.ghi, 0.0) * (1 - float(normal[2])) / 2
        return PlaneIrradiance(beam + sky + ground, beam, sky, ground)


def pictured_daylight(scene: Scene, values: Irradiance) -> Daylight:
    """The light on any plane, from the picture's distribution scaled to the method's own DHI."""
    ghi, dni, dhi = values.numbers()
    level = dhi / max(scene.sky(dni), 1e-9)
    return Daylight(scene.sun, ghi, dni, lambda normal: level * scene.sky(dni, normal))


def modelled_daylight(sun: Sun, values: Irradiance) -> Daylight:
    """The light on any plane when there is no picture, by the sky of Perez et al. (1990)."""
    ghi, dni, dhi = values.numbers()
    zenith = 90 - float(sun.elevation)

    def sky_on(normal: Array) -> float:
        if dhi <= 0:
            return 0.0
        elevation, azimuth = elevation_azimuth(normal)
        light = (dhi, dni, sun.extraterrestrial, zenith, sun.azimuth)
        air_mass = pvlib.atmosphere.get_relative_airmass(zenith)
        return float(pvlib.irradiance.perez(90 - elevation, azimuth, *light, air_mass))

    return Daylight(sun, ghi, dni, sky_on)


def plane_normal(plane: PlaneConfig, sun: Sun) -> Array:
    """The direction that a plane faces; NaN for a tracker while the sun is down."""
    if plane.tracker is None:
        return direction(90 - (plane.tilt or 0.0), plane.azimuth or 0.0)
    return tracker_normal(plane.tracker, tracker_angle(plane.tracker, sun))


def isotropic_shares(plane: PlaneConfig, sun: Sun) -> tuple[Array, Array]:
    """The plane's irradiance for each W/m² of DNI and of DHI, under an even sky (Liu & Jordan)."""
    normal = np.broadcast_to(plane_normal(plane, sun), sun.direction.shape)
    ground = plane.albedo * (1 - normal[..., 2]) / 2
    beam = np.maximum(np.vecdot(normal, sun.direction), 0) + ground * sun.direction[..., 2]
    return beam, (1 + normal[..., 2]) / 2 + ground
