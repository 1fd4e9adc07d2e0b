"""A cloudless sky of chosen turbidity, and the class of a measured sky against it."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pvlib

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.fisheye import direction
from skyimagerd.physics.sun import Sun
from skyimagerd.records import SkyClass

# Linke turbidities: a clean sky, and the most that each class of sunny sky may have.
_CLEAN = 2.0
_SUNNY_CLASSES = ((2.8, SkyClass.VERY_CLEAR), (4.5, SkyClass.CLEAR), (9.0, SkyClass.HAZY))
_RATIO_ELEVATIONS = np.linspace(0, 90, 19)


def ineichen(sun: Sun, altitude: float, turbidity: Values) -> tuple[Values, Values, Values]:
    """GHI, DNI and DHI in W/m² under a clear sky of a Linke turbidity; Ineichen & Perez (2002)."""
    zenith = 90 - np.asarray(sun.elevation)
    air_mass = pvlib.atmosphere.get_absolute_airmass(
        pvlib.atmosphere.get_relative_airmass(zenith), pvlib.atmosphere.alt2pres(altitude)
    )
    sky = pvlib.clearsky.ineichen(zenith, air_mass, turbidity, altitude, sun.extraterrestrial)
    return sky["ghi"], sky["dni"], sky["dhi"]


def clean_sky_dni(sun: Sun, altitude: float) -> float:
    """DNI in W/m² at a Linke turbidity of 2, which real skies hardly ever exceed."""
    return float(ineichen(sun, altitude, _CLEAN)[1])


def near_sun_ratio(elevation: Array) -> Array:
    """DHI from 2.5° to 25° off the sun over DHI from beyond, in the CIE standard clear sky."""
    near, far = _near_and_far(_standard_clear_sky)
    return np.asarray(np.interp(elevation, _RATIO_ELEVATIONS, near / far))


def near_sun_glare(elevation: Array) -> Array:
    """The share of a dome's stray light on the horizontal that comes from within 25° of the sun."""
    near, far = _near_and_far(_scattered_by_glass)
    return np.asarray(np.interp(elevation, _RATIO_ELEVATIONS, near / (near + far)))


def _standard_clear_sky(chi: Array, sine: Array) -> Array:
    """The relative radiance of sky type 12 of CIE S 011, at `chi` radians from the sun."""
    scattering = 1 + 10 * (np.exp(-3 * chi) - np.exp(-1.5 * np.pi)) + 0.45 * np.cos(chi) ** 2
    return np.asarray(scattering * (1 - np.exp(-0.32 / sine)))


def _scattered_by_glass(chi: Array, sine: Array) -> Array:
    """Harvey's law of scattering, with the usual slope of −2 and a shoulder at 4°."""
    return np.asarray(1 / (1 + (chi / np.radians(4)) ** 2))


@cache
def _near_and_far(radiance: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """The light on the horizontal from within and beyond 25° of a sun at `_RATIO_ELEVATIONS`."""
    height, azimuth = np.meshgrid(np.arange(0.5, 90), np.arange(0.5, 180))
    cells = direction(height, azimuth).reshape(-1, 3)
    chi = np.arccos(np.clip(cells @ direction(_RATIO_ELEVATIONS, 0.0).T, -1, 1))
    sine = cells[:, 2:]
    light = radiance(chi, sine) * sine * np.sqrt(1 - sine**2)
    far, outside_cone = chi >= np.radians(25), chi >= np.radians(2.5)
    return (light * (outside_cone & ~far)).sum(axis=0), (light * far).sum(axis=0)


def broadband_sky_class(ghi: float, dni: float | None, sun: Sun, altitude: float) -> SkyClass:
    """The class of Tatsiankou et al., table III, from broadband irradiance.

    GHI over that of a clean sky stands in for their infrared clearness index, with the same
    limits. The Linke turbidity that DNI implies stands in for their ultraviolet index; without
    DNI every sunny sky is `clear`.
    """
    turbidities = np.array([_CLEAN, *(limit for limit, _ in _SUNNY_CLASSES)])
    clear_ghi, clear_dni, clear_dhi = ineichen(sun, altitude, turbidities)
    clearness = ghi / clear_ghi[0]
    # The model runs low with a low sun, so lensing also needs cloud to brighten the sky.
    has_cloud = dni is None or ghi - dni * sun.direction[2] > clear_dhi[2]
    if clearness > 1.05 and has_cloud:
        return SkyClass.LENSING
    if dni is None and clearness >= 0.75:
        return SkyClass.CLEAR
    for (_, sky_class), least_dni in zip(_SUNNY_CLASSES, clear_dni[1:], strict=True):
        if dni is not None and dni >= least_dni and clearness >= 0.5:
            return sky_class
    if clearness >= 0.5:
        return SkyClass.THIN_CLOUDS
    return SkyClass.THICK_CLOUDS if clearness >= 0.25 else SkyClass.OVERCAST
