"""Checks a station file's times against the sun."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from skyimagerd.physics.arrays import Array

if TYPE_CHECKING:
    from skyimagerd.physics.sun import Site

_DAY_S = 86_400
_SHIFTS_H = np.array(sorted(range(-12, 13), key=abs))


def sun_height(seconds: Array, site: "Site", interval_s: float) -> tuple[Array, Array]:
    """The least and the greatest sine of the sun's elevation during a row; 0 by night.

    The Astronomical Almanac's short formulas. Importing pvlib for its own would take as long
    as reading a year of minutes.
    """
    days = seconds / _DAY_S - 10_957.5
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    tilt, latitude = np.radians(23.439), np.radians(site.latitude)
    declination = np.arcsin(np.sin(tilt) * np.sin(longitude))
    ascension = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    hour_angle = np.radians(280.46 + 360.98564737 * days + site.longitude) - ascension
    elevation = np.arcsin(
        np.sin(latitude) * np.sin(declination)
        + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    )
    # The sun climbs up to 1° in 4 minutes, and a mean may be stamped at either end.
    slack = np.radians(0.1 + min(interval_s, 3600) / 480)
    low, high = (np.sin(np.clip(elevation + each, 0, np.pi / 2)) for each in (-slack, slack))
    return low, high


def time_doubt(
    seconds: Array, values: Mapping[str, Array], site: "Site", interval_s: float
) -> str | None:
    """A sentence if the light, or that of some months, fits the sun only at other times."""
    if not np.any(values["ghi"] > 50):
        return None
    months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    seasons = [months == month for month in np.unique(months)]
    for rows in [
        np.ones(len(seconds), bool),
        *(each for each in seasons if 100 < each.sum() < len(months)),
    ]:
        part = {name: each[rows] for name, each in values.items()}
        # A dirty instrument also fails the closure test, so that test needs stronger evidence of a
        # shift.
        shift = _better_shift(seconds[rows], {"ghi": part["ghi"]}, site, interval_s, 4)
        if shift := shift or _better_shift(seconds[rows], part, site, interval_s, 10):
            when = "" if rows.all() else f" in {seconds[rows][0].astype('datetime64[s]').item():%B}"
            return (
                f"the daylight{when} fits the station better about {abs(shift)} h "
                f"{'later' if shift > 0 else 'earlier'} than the times say"
            )
    return None


def only_shift(
    seconds: Array, values: Mapping[str, Array], site: "Site", interval_s: float
) -> int | None:
    """The whole hours to add to the times, if those fit the light and no others do."""
    misfit = _misfit(seconds + 3600 * _SHIFTS_H[:, None], values, site, interval_s)
    best, runner_up = np.sort(misfit)[:2]
    return int(_SHIFTS_H[misfit.argmin()]) if best < 0.01 < runner_up / 1.5 else None


def only_fitting(
    readings: Sequence[Array], ghi: Array, site: "Site", interval_s: float
) -> int | None:
    """Which reading of the dates fits the length of the day, if one does and the others do not."""
    # Without night rows, a long summer day would fit anything.
    if not (np.any(ghi < 2) and np.any(ghi > 50)):
        return None
    misfits = np.array([_misfit(times, {"ghi": ghi}, site, interval_s) for times in readings])
    best, runner_up = np.sort(misfits)[:2]
    return int(misfits.argmin()) if best < 0.003 and runner_up > 0.04 else None


def _better_shift(
    seconds: Array, values: Mapping[str, Array], site: "Site", interval_s: float, gain: float
) -> int:
    """The whole hours that divide the misfit by `gain`, or 0."""
    # One odd row in a short file proves nothing.
    if _misfit(seconds, values, site, interval_s) <= max(0.015, 1.5 / len(seconds)):
        return 0
    misfit = _misfit(seconds + 3600 * _SHIFTS_H[:, None], values, site, interval_s)
    return int(_SHIFTS_H[misfit.argmin()]) if misfit.min() < misfit[0] / gain else 0


def _misfit(seconds: Array, values: Mapping[str, Array], site: "Site", interval_s: float) -> Array:
    """The share of rows too bright or too dark for the sun, or failing closure."""
    low, high = sun_height(seconds, site, interval_s)
    ghi = values["ghi"]
    bad = (ghi > 1900 * high**1.2 + 30) | ((ghi < 2) & (low > 0.1))
    if "dni" in values and "dhi" in values:
        beam, dni = ghi - values["dhi"], values["dni"]
        margin = 10 + 0.04 * ghi
        bad |= (dni > 200) & ((beam > dni * high + margin) | (beam < dni * low - margin))
    return np.asarray(bad.mean(axis=-1))
