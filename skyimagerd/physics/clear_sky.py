"""A cloudless sky of chosen turbidity, and the class of a measured sky against it."""

import numpy as np
import pvlib

from skyimagerd.physics.arrays import Values
from skyimagerd.physics.sun import Sun
from skyimagerd.records import SkyClass

# Linke turbidities: a clean sky, and the most that each class of sunny sky may have.
_CLEAN = 2.0
_SUNNY_CLASSES = ((2.8, SkyClass.VERY_CLEAR), (4.5, SkyClass.CLEAR), (9.0, SkyClass.HAZY))


def ineichen(sun: Sun, altitude: float, turbidity: Values) -> tuple[Values, Values, Values]:
    """GHI, DNI and DHI in W/m² at a Linke turbidity; Ineichen & Perez (2002)."""
    zenith = 90 - np.asarray(sun.elevation)
    air_mass = pvlib.atmosphere.get_absolute_airmass(
        pvlib.atmosphere.get_relative_airmass(zenith), pvlib.atmosphere.alt2pres(altitude)
    )
    sky = pvlib.clearsky.ineichen(zenith, air_mass, turbidity, altitude, sun.extraterrestrial)
    return sky["ghi"], sky["dni"], sky["dhi"]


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
