"""DNI from GHI alone, for a station that cannot measure it. Irradiance is in W/m²."""

import math
from bisect import bisect_right
from functools import cache

import numpy as np
import pandas as pd
import pvlib

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.sun import Sun

# The upper edges of DIRINT's bins: of the clearness index kt', the zenith angle and kt's change.
_CLEARNESS = (0.24, 0.4, 0.56, 0.7, 0.8)
_ZENITH_DEG = (25, 40, 55, 70, 80)
_CHANGE = (0.015, 0.035, 0.07, 0.15, 0.3)


def dirint(
    ghi: float, sun: Sun, day_of_year: int, altitude: float, earlier: float | None
) -> tuple[float, float]:
    """DNI by Perez et al. (1992), and the clearness index kt' to pass as `earlier` next time.

    It is `pvlib.irradiance.dirint` for the last row of a series, at a hundredth of the cost.
    """
    zenith = 90 - float(sun.elevation)
    dni, clearness = map(float, _disc(ghi, zenith, day_of_year, altitude))
    change = None if earlier is None else bisect_right(_CHANGE, abs(clearness - earlier))
    bins = bisect_right(_CLEARNESS, clearness), bisect_right(_ZENITH_DEG, zenith), change
    return dni * _factor(*bins), clearness


def dirint_half_width(dni: float, ghi: float, sun: Sun) -> float:
    """The 95 % bound of `dirint`, fitted to the minutes of 2016 at Lyngby.

    A small DNI may be entirely wrong, and a large one by 330 W/m². Near the horizon the model gives
    no useful value.
    """
    at_horizon = 8 * max(ghi, 0.0) * math.exp(-float(sun.elevation) / 5)
    return math.hypot(5, 330 * math.tanh(dni / 300), min(at_horizon, 400))


def erbs_diffuse_share(clearness: Array) -> Array:
    """DHI over GHI at a clearness index, by equation 1 of Erbs et al. (1982)."""
    between = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.where(
        clearness <= 0.22, 1 - 0.09 * clearness, np.where(clearness > 0.8, 0.165, between)
    )


def _disc(ghi: float, zenith: float, day_of_year: int, altitude: float) -> tuple[Values, Values]:
    """DNI by Maxwell (1987), and kt'."""
    disc = pvlib.irradiance.disc(ghi, zenith, day_of_year, pvlib.atmosphere.alt2pres(altitude))
    index = pvlib.irradiance.clearness_index_zenith_independent(disc["kt"], disc["airmass"], 1)
    return disc["dni"], index


@cache
def _factor(clearness_bin: int, zenith_bin: int, change_bin: int | None) -> float:
    """DIRINT over DISC. pvlib keeps its table private, so it is asked for one case of the bin."""
    clearness = (*_CLEARNESS, 0.82)[clearness_bin] - 0.001
    zenith = (*_ZENITH_DEG, 82)[zenith_bin] - 1
    change = (*_CHANGE, 0.32)[change_bin or 0] - 0.001
    before = clearness + (change if clearness < 0.5 else -change)
    ghi = np.array([before, clearness]) / _disc(1.0, zenith, 1, 0.0)[1]
    times = pd.date_range("2001-01-01", periods=2, freq="min")
    zeniths, has_change = pd.Series(zenith, times), change_bin is not None
    dni = pvlib.irradiance.dirint(pd.Series(ghi, times), zeniths, times, 101_325, has_change)
    by_disc = _disc(ghi[1], zenith, 1, 0.0)[0]
    return float(dni.iloc[1] / by_disc) if by_disc > 0 else 1.0
