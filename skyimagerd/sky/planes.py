"""Irradiance on fixed and tracking planes."""

from collections.abc import Callable, Iterable

import numpy as np
import pvlib

from skyimagerd.config.site import PlaneConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction, elevation_azimuth
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Irradiance, PlaneIrradiance
from skyimagerd.sky.scene import Scene


def on_planes(
    scene: Scene, values: Irradiance, planes: Iterable[PlaneConfig]
) -> dict[str, PlaneIrradiance]:
    """The picture gives the sky's shape; its sum on the horizontal is the method's own DHI."""
    ghi, dni, dhi = values.numbers()
    level = dhi / max(scene.sky(dni), 1e-9)
    return {
        plane.name: plane_irradiance(
            plane, scene.sun, ghi, dni, lambda n: level * scene.sky(dni, n)
        )
        for plane in planes
    }


def on_modelled_planes(
    sun: Sun, values: Irradiance, planes: Iterable[PlaneConfig]
) -> dict[str, PlaneIrradiance]:
    """With no picture, the sky has the shape of Perez et al. (1990)."""
    ghi, dni, dhi = values.numbers()
    zenith = 90 - float(sun.elevation)

    def sky_on(normal: Array) -> float:
        if dhi <= 0:
            return 0.0
        elevation, azimuth = elevation_azimuth(normal)
        light = (dhi, dni, sun.extraterrestrial, zenith, sun.azimuth)
        air_mass = pvlib.atmosphere.get_relative_airmass(zenith)
        return float(pvlib.irradiance.perez(90 - elevation, azimuth, *light, air_mass))

    return {plane.name: plane_irradiance(plane, sun, ghi, dni, sky_on) for plane in planes}


def plane_irradiance(
    plane: PlaneConfig, sun: Sun, ghi: float, dni: float, sky_on: Callable[[Array], float]
) -> PlaneIrradiance:
    """Beam, measured sky and isotropic ground reflection; Blum et al. (2022), eqs. 19 and 20."""
    normal = plane_normal(plane, sun)
    if not np.isfinite(normal).all():
        return PlaneIrradiance()
    beam = dni * max(float(normal @ sun.direction), 0.0)
    sky = sky_on(normal)
    ground = plane.albedo * max(ghi, 0.0) * (1 - float(normal[2])) / 2
    return PlaneIrradiance(beam + sky + ground, beam, sky, ground)


def plane_normal(plane: PlaneConfig, sun: Sun) -> Array:
    """The direction that a plane faces; NaN for a tracker while the sun is down."""
    if plane.tracker is None:
        return direction(90 - (plane.tilt or 0.0), plane.azimuth or 0.0)
    pose = pvlib.tracking.singleaxis(
        np.array([90 - sun.elevation]), np.array([sun.azimuth]), **plane.tracker.model_dump()
    )
    return direction(90 - pose["surface_tilt"][0], pose["surface_azimuth"][0])
