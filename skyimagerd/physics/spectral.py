"""DNI and DHI from nine channels of spectral GHI; Tatsiankou et al., section IV."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pvlib

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.records import SkyClass

# Section III: the coefficients were fitted only above this elevation.
MIN_ELEVATION_DEG = 10.0

# α₁, α₂, β₁ to β₆, β₈ and β₉. Under an overcast sky DNI is zero.
TABLE_IV: Mapping[SkyClass, Sequence[float]] = {
    SkyClass.VERY_CLEAR:
        (1.104, -0.357, -812.1, 557.9, 1345.6, -2828.2, 3796.9, -3898.7, -179.4, 2070.9),
    SkyClass.CLEAR:
        (0.447, -0.368, -1042.6, 1362.2, 3039.6, -5446.7, 5138.8, -2897.2, -1228.3, 1949.9),
    SkyClass.HAZY:
        (0.707, -0.806, -174.2, 779.4, 1672.6, -6004.2, 8345.3, -4876.0, 360.0, 888.5),
    SkyClass.THIN_CLOUDS:
        (0.850, -0.647, -287.1, -123.7, 1766.2, -4047.3, 4234.6, -2205.3, 698.5, 387.0),
    SkyClass.THICK_CLOUDS:
        (0.086, -0.097, 242.0, -490.8, 660.8, -970.3, 741.7, -404.2, 436.7, -51.0),
    SkyClass.LENSING:
        (0.475, 0.501, -1473.6, 1453.1, 1682.9, 1303.6, -2802.0, 262.0, -1151.1, 629.1),
}  # fmt: skip

WATER_CHANNEL = 6

_AOD_500 = 0.05
_ANGSTROM = (0.98, 1.22)
_ELEVATIONS = np.linspace(5, 90, 341)


class Atmosphere(NamedTuple):
    """The state of the atmosphere for a clear-sky spectrum."""

    pressure_pa: float
    precipitable_water_cm: float
    ozone_atm_cm: float
    albedo: float


class ClearSpectrum(NamedTuple):
    """The spectrum of a clear sky.

    `channels` is the spectral GHI in W/m²/nm, and `dni` the integral of the beam in W/m².

    `bands` is the GHI in W/m² that each channel stands for, by its nearness in wavelength.
    """

    channels: Array
    bands: Array
    dni: Array


def air_mass(elevation: Values) -> Array:
    """The relative optical air mass m at an apparent elevation in degrees (Kasten & Young)."""
    return np.asarray(pvlib.atmosphere.get_relative_airmass(90 - np.asarray(elevation)))


def clear_spectrum(
    wavelengths_nm: tuple[float, ...], elevation: Array, extraterrestrial: Array, air: Atmosphere
) -> ClearSpectrum:
    """Eq. 1, with the paper's aerosol; pvlib's SPECTRL2 stands in for its SMARTS-like model."""
    table = _clear_table(wavelengths_nm, air)
    columns = [np.interp(elevation, _ELEVATIONS, column) * extraterrestrial for column in table]
    channels, bands = np.split(np.stack(columns[:-1], axis=-1), 2, axis=-1)
    return ClearSpectrum(channels, bands, columns[-1])


def sky_class(kappa_1: Values, kappa_9: Values) -> Array:
    """Table III, as SkyClass objects; None where an index is NaN.

    A range includes its minimum, except that lensing must exceed 1.05 (section IV.C).
    """
    kappa_1, kappa_9 = np.broadcast_arrays(kappa_1, kappa_9)
    rules = {
        None: np.isnan(kappa_1 + kappa_9),
        SkyClass.LENSING: kappa_9 > 1.05,
        SkyClass.OVERCAST: kappa_9 < 0.25,
        SkyClass.THICK_CLOUDS: kappa_9 < 0.5,
        SkyClass.THIN_CLOUDS: kappa_9 < 0.75,
        SkyClass.HAZY: kappa_1 < 0.8,
        SkyClass.CLEAR: kappa_1 < 1.0,
        SkyClass.VERY_CLEAR: kappa_1 >= 1.0,
    }
    return np.asarray(np.array(list(rules), object)[np.argmax(list(rules.values()), axis=0)])


def predictors(ghi: Array, mass: Array, clear_dni: Array, kappa: Array) -> Array:
    """The ten terms of eq. 3 for each row: GHI·m, the clear-sky DNI, and κ but for channel 7."""
    return np.column_stack([ghi * mass, clear_dni, np.delete(kappa, WATER_CHANNEL, axis=-1)])


def modelled_dni(terms: Array, classes: Array, table: Mapping[SkyClass, Sequence[float]]) -> Array:
    """Eq. 3 in W/m², kept between zero and the DNI that would leave no diffuse light."""
    dni = np.where(classes == SkyClass.OVERCAST, 0.0, np.nan)
    for name, coefficients in table.items():
        dni[classes == name] = terms[classes == name] @ np.asarray(coefficients)
    return np.asarray(np.clip(dni, 0, np.maximum(terms[:, 0], 0)))


def diffuse_irradiance(ghi: Array, dni: Array, mass: Array) -> Array:
    """Eq. 4, in W/m²."""
    return np.asarray(ghi - dni / mass)


@lru_cache(maxsize=4)
def _clear_table(wavelengths_nm: tuple[float, ...], air: Atmosphere) -> Array:
    """The rows of a ClearSpectrum at _ELEVATIONS, per W/m² of extraterrestrial irradiance."""
    zenith, mass = 90 - _ELEVATIONS, air_mass(_ELEVATIONS)
    short, long = (
        pvlib.spectrum.spectrl2(
            zenith, zenith, 0, air.albedo, air.pressure_pa, mass, air.precipitable_water_cm,
            air.ozone_atm_cm, _AOD_500, dayofyear=1, alpha=exponent,
        )
        for exponent in _ANGSTROM
    )  # fmt: skip
    grid = short["wavelength"]
    dni, dhi = (np.where(grid[:, None] < 500, short[part], long[part]) for part in ("dni", "dhi"))
    ghi = dni / mass + dhi
    channels = [np.interp(wavelengths_nm, grid, spectrum) for spectrum in ghi.T]
    # The water channel is in an absorption band, so it is not used to interpolate the spectrum.
    others = np.delete(wavelengths_nm, WATER_CHANNEL)
    nearness = [np.interp(grid, others, alone) for alone in np.eye(len(others))]
    bands = [np.trapezoid(share[:, None] * ghi, grid, axis=0) for share in nearness]
    bands.insert(WATER_CHANNEL, np.zeros(len(mass)))
    table = np.vstack([np.transpose(channels), bands, np.trapezoid(dni, grid, axis=0)])
    return np.asarray(table / pvlib.irradiance.get_extra_radiation(1))
