"""Spectral decomposition, for a file's rows and for one live measurement alike."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pvlib

from skyimagerd.config import Config
from skyimagerd.config.spectral import SpectralConfig, suits_table_iv
from skyimagerd.physics import spectral
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, sun_at
from skyimagerd.records import Irradiance, Reference, SkyClass

_MAX_CLEARNESS = 3.0
# The broadband GHI and the channels may differ by this factor, plus 20 W/m², before one is wrong.
_MAX_MISMATCH = 1.5


class SpectralSky(NamedTuple):
    """The terms of the spectral decomposition.

    For each row: κ by channel, the terms of eq. 3, and the class, or None if it is unusable.

    `ghi` is the broadband measurement, else what the channels add up to. `mismatched` marks
    daylight rows whose channels cannot be in W/m²/nm.
    """

    ghi: Array
    kappa: Array
    terms: Array
    classes: Array
    air_mass: Array
    extraterrestrial: Array
    mismatched: Array

    def dni(self, table: Mapping[SkyClass, Sequence[float]]) -> Array:
        """DNI in W/m² for each row.

        NaN where the row is unusable or the result is beyond what the sun gives.
        """
        dni = spectral.modelled_dni(self.terms, self.classes, table)
        return np.where(dni <= self.extraterrestrial, dni, np.nan)

    def dhi(self, dni: Array) -> Array:
        return spectral.diffuse_irradiance(self.ghi, dni, self.air_mass)


def spectral_sky(
    seconds: Array, spectra: Array, ghi: Array, site: Site, settings: SpectralConfig
) -> SpectralSky:
    """Steps 2 to 4 of Tatsiankou et al., section IV.A. `spectra` is (rows, 9) in W/m²/nm."""
    sun = sun_at(site, seconds)
    air = spectral.Atmosphere(
        float(pvlib.atmosphere.alt2pres(site.altitude)),
        settings.precipitable_water_cm,
        settings.ozone_atm_cm,
        settings.albedo,
    )
    clear = spectral.clear_spectrum(
        settings.wavelengths_nm, sun.elevation, sun.extraterrestrial, air
    )
    high_sun = sun.elevation >= spectral.MIN_ELEVATION_DEG
    kappa = np.where(high_sun[:, None], spectra / clear.channels, np.nan)
    used = np.delete(kappa, spectral.WATER_CHANNEL, axis=1)
    summed = np.sum(used * np.delete(clear.bands, spectral.WATER_CHANNEL, axis=1), axis=1)
    measured = np.where(np.isnan(ghi), summed, ghi)
    mismatched = (
        (np.maximum(measured, summed) > _MAX_MISMATCH * np.minimum(measured, summed) + 20)
        | (used.max(axis=1) > _MAX_CLEARNESS)
        # A dead channel, while the others see light.
        | ((used.min(axis=1) <= 0) & (summed > 20))
    )
    usable = np.isfinite(summed) & ~mismatched
    classes = spectral.sky_class(kappa[:, 0], np.where(usable, kappa[:, -1], np.nan))
    mass = spectral.air_mass(np.maximum(sun.elevation, 0))
    terms = spectral.predictors(measured, mass, clear.dni, kappa)
    ghi = np.where(usable, measured, ghi)
    return SpectralSky(ghi, kappa, terms, classes, mass, sun.extraterrestrial, mismatched)


def coefficient_table(settings: SpectralConfig) -> dict[SkyClass, Sequence[float]]:
    """The user's rows, over those of table IV if the channels are the paper's."""
    printed = dict(spectral.TABLE_IV) if suits_table_iv(settings.wavelengths_nm) else {}
    own = settings.coefficients.rows() if settings.coefficients else {}
    return printed | {SkyClass(name): row for name, row in own.items()}


def spectral_estimate(
    reference: Reference | None, config: Config, time: datetime
) -> tuple[Irradiance, SkyClass | None]:
    """The components and sky class from a spectral pyranometer; null where they are unknown."""
    if config.spectral is None or reference is None or reference.spectrum is None:
        return Irradiance(), None
    seconds, ghi = np.array([time.timestamp()]), np.array([reference.ghi], float)
    sky = spectral_sky(
        seconds, np.array([reference.spectrum]), ghi, config.station, config.spectral
    )
    if sky.classes[0] is None:
        return Irradiance(), None
    dni = sky.dni(coefficient_table(config.spectral))
    values = (None if np.isnan(v[0]) else float(v[0]) for v in (sky.ghi, dni, sky.dhi(dni)))
    return Irradiance(*values), sky.classes[0]
