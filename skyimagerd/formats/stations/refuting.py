"""Tests that show that a column is not the irradiance it was taken for.

Each test takes a sample of rows in W/m² and gives the reason, or None. The limits are wide: they
catch a wrong column or unit, and leave a faulty instrument to screening.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from skyimagerd.physics.arrays import Array

_SOLAR_CONSTANT = 1361.0
_DARK_W = 2.0
_NEARLY_ALL_HOURS = 20
# Hours of daylight in the file.
_DAYLIGHT_H = (0, 2, 4, 12, 40, 200)
# For each of those, the clearness that the brightest row must reach.
_LEAST_CLEARNESS = (0.004, 0.004, 0.06, 0.06, 0.15, 0.35)


def out_of_range(values: Array) -> str | None:
    # Distinct values are counted, so that a logger's markers for missing data have little effect.
    lit = np.unique(values[values > 20])
    if np.sum(lit > 1600) > max(2, 0.12 * len(lit)) or (lit > 3000).sum() == len(lit) > 1:
        return f"it reaches {lit[-2]:.0f}, more than the sun gives in W/m²"
    below = values[(values < -35) & (values > -300)]
    if len(np.unique(below)) > 2 and len(below) > 0.15 * len(values):
        return "it is far below zero for hours, like net radiation"
    return None


def is_flat(values: Array) -> bool:
    return len(values) > 11 and bool(np.ptp(values) == 0)


def never_dark(values: Array, hours: Array, share: float) -> str | None:
    """Why the column is not irradiance, if it has no night.

    `share` is how bright the darkest hour may be, beside the brightest.
    """
    medians = pd.Series(values).groupby(hours).median()
    if len(medians) >= _NEARLY_ALL_HOURS and medians.min() > max(share * medians.max(), 0) + min(
        8, 0.2 * abs(medians.max())
    ):
        return f"it stays above {medians.min():.3g} day and night"
    return None


def too_dim_anywhere(values: Array, hours: Array, least_peak: float) -> str | None:
    """Why the column is not irradiance, if it is too dim for any place on earth.

    This needs a whole day that shows light, or some hours of it.
    """
    medians = pd.Series(values).groupby(hours).median()
    if len(medians) >= _NEARLY_ALL_HOURS:
        shows_day = medians.max() > 3 * abs(medians.min())
    else:
        noon = values[(hours >= 10) & (hours < 14)]
        # By night a pyranometer reads a little below zero, or the same all along.
        varies = len(np.unique(values)) > 10 and values.min() > -0.02 * values.max()
        is_tiny = values.max() < least_peak / 3
        shows_day = (len(noon) > 2 and noon.min() > 0) or (varies and is_tiny and len(medians) > 5)
        least_peak = least_peak if len(medians) > 3 else min(least_peak, _DARK_W)
    return dim(values) if shows_day and values.max() < least_peak else None


def too_dim(values: Array, high: Array, daylight_h: float, least: float) -> str | None:
    """Why the column is not irradiance, if it is too dim for this place.

    `high` is the sine of the sun's elevation, and `least` a clearness to ask for in any case.
    """
    clearness = max(np.interp(daylight_h, _DAYLIGHT_H, _LEAST_CLEARNESS), least)
    if high.max() > 0.17 and 0 < values.max() < clearness * _SOLAR_CONSTANT * high.max():
        return dim(values)
    return None


def is_dim_but_cloudless(values: Array, hours: Array, days: float, clear_peak: float) -> bool:
    """Whether the values form a clear day's smooth arch but stay low, which means a wrong unit."""
    is_long = len(np.unique(hours[values > 0.02 * values.max()])) > 10
    is_smooth = np.abs(np.diff(values)).sum() < 2.1 * values.max() * max(1, round(days))
    return bool(is_long and is_smooth and 0 < values.max() < 0.4 * clear_peak)


def too_bright(values: Array, high: Array) -> str | None:
    """Why the column is not irradiance, if many rows exceed BSRN's limit (Long & Dutton 2002)."""
    beyond = values > 1.2 * _SOLAR_CONSTANT * high**1.2 + 50
    if beyond.sum() > max(2, 0.3 * np.sum(values > 50)):
        return "it is brighter than the sun allows at the station at those times"
    return None


def at_odds_with_ghi(component: str, values: Array, ghi: Array) -> str | None:
    dark, lit = values[ghi < _DARK_W], ghi > 100
    if lit.any() and len(dark) > 2 and np.median(np.abs(dark)) > 10:
        return "it is not dark when the GHI is"
    if lit.sum() < 3:
        return None
    if component == "dhi" and np.median(values[lit] / ghi[lit]) < 0.015:
        return "it is too small a part of the GHI; check its unit"
    return None


def exceeds_ghi(dhi: Array, ghi: Array) -> bool:
    lit = dhi > 100
    return bool(lit.sum() > 2 and np.mean(dhi[lit] > 1.3 * ghi[lit]) > 0.5 and ghi.max() > 20)


def is_on_the_horizontal(dni: Array, ghi: Array, dhi: Array | None) -> bool:
    """Whether a column called DNI holds the beam on level ground.

    At a low sun, true DNI is several times its part of the GHI.
    """
    if dhi is None:
        sunny = (dni > 0.65 * ghi) & (ghi > 50)
        return bool(np.sum(sunny & (ghi < 300)) > 2 and not np.any(dni > 1.02 * ghi + 5))
    sunny = ghi - dhi > 50
    adds_up = np.abs(dni + dhi - ghi)[sunny] < 1 + 0.015 * dni[sunny]
    return bool(sunny.sum() > 4 and adds_up.mean() > 0.9)


def fails_closure(dni: Array, ghi: Array, dhi: Array | None, low: Array, high: Array) -> bool:
    """Whether DHI + DNI sin(elevation) mostly misses the GHI by over a quarter.

    With the sun's place unknown, `low` is 0 and `high` is 1.
    """
    lit = (ghi > 50) & (dni > -90)
    too_much = (0 if dhi is None else dhi) + dni * low > 1.33 * ghi + 10
    if dhi is None:
        return bool(lit.sum() > 4 and too_much[lit].mean() > 0.5)
    sunny = lit & ((dni > 100) | (ghi - dhi > 50)) & np.isfinite(dhi)
    too_little = dhi + dni * high < 0.75 * ghi - 10
    return bool(sunny.sum() > 4 and (too_much | too_little)[sunny].mean() > 0.5)


def _wakes_with_ghi(values: Array, ghi: Array) -> bool:
    dark = values[ghi < _DARK_W]
    return bool(len(dark) > 2 and np.quantile(np.abs(dark), 0.8) < 10 and values.max() > 20)


def unlike_a_day(values: Array, hours: Array) -> str | None:
    """Why the column is not irradiance, if it lacks the shape of a day.

    For a column whose name says little, where there is no night to judge it by.
    """
    if np.quantile(values, 0.05) < -20:
        return "it falls far below zero, like net radiation"
    if len(np.unique(hours)) > 6 and values.min() > 0.6 * values.max():
        return "it hardly changes through the day"
    return None


def is_like_diffuse(dhi: Array, ghi: Array, beams: Iterable[Array]) -> bool:
    """Whether a column with a vague name looks like DHI. `beams` may be DNI, in any unit."""
    if _wakes_with_ghi(dhi, ghi):
        return True
    is_part = np.mean(dhi < 1.1 * ghi + 10) > 0.95
    return bool(is_part) and any(_is_the_rest(beam, ghi, dhi) for beam in beams)


def _is_the_rest(dni: Array, ghi: Array, dhi: Array) -> bool:
    """Whether DNI follows GHI less DHI; under overcast, both are next to nothing."""
    beam = ghi - dhi
    if np.ptp(beam) > 20 and np.nanmax(dni, initial=0) > np.nanmin(dni, initial=np.inf):
        return bool(pd.Series(dni).corr(pd.Series(beam)) > 0.6)
    return bool(np.abs(beam).max() < 20)


def is_like_the_beam(dni: Array, ghi: Array, dhi: Array | None) -> bool:
    """Whether a column with a vague name looks like DNI, and not like the wind's direction."""
    if _wakes_with_ghi(dni, ghi):
        return True
    if dhi is not None and np.ptp(dni) > 20 and pd.Series(dni).corr(pd.Series(ghi - dhi)) > 0.8:
        return True
    return bool(np.any((dni > 361) & (dni < 1400)) or (dhi is not None and dni.max() < 20))


def dim(values: Array) -> str:
    return f"it peaks at {values.max():.3g}, too little for daylight in W/m²"
