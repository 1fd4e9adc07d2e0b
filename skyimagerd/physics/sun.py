"""The sun's position and the clear sky, from pvlib."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pvlib

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.fisheye import direction, elevation_azimuth

_DAY_S = 86_400
_STEP_S = 60


class Site(Protocol):
    """A place, in degrees north and east, and metres above the sea."""

    @property
    def latitude(self) -> float: ...
    @property
    def longitude(self) -> float: ...
    @property
    def altitude(self) -> float: ...


class Sun(NamedTuple):
    """The sun's apparent position in degrees and as a unit vector, and the clear sky in W/m²."""

    elevation: Values
    azimuth: Values
    direction: Array
    extraterrestrial: Values
    clear_ghi: Values
    clear_dni: Values
    clear_dhi: Values


def solar_day(unix_time: Values, longitude: float) -> Array:
    """A number that goes up by one at each mean solar midnight, also under the midnight sun."""
    return np.asarray(np.floor(unix_time / _DAY_S + longitude / 360), int)


def sun_at(site: Site, unix_time: Values) -> Sun:
    """The sun at one time or an array of times, in seconds since the epoch.

    NREL's SPA with refraction, and Ineichen & Perez (2002) with climatological turbidity. Both
    are computed for each minute of a day at once and interpolated, which costs under 0.001°
    above the horizon and saves pvlib's overhead on every capture.
    """
    if np.ndim(unix_time) == 0:
        return _sun_at_one_time(site.latitude, site.longitude, site.altitude, float(unix_time))
    return _interpolated(site.latitude, site.longitude, site.altitude, np.asarray(unix_time, float))


def forget_days() -> None:
    """Frees the tables of the days so far. It is for a job that visits each day once."""
    _day_table.cache_clear()


@lru_cache(maxsize=8)  # The schedule, observe, estimate and the nowcast all ask for the same time.
def _sun_at_one_time(latitude: float, longitude: float, altitude: float, time: float) -> Sun:
    sun = _interpolated(latitude, longitude, altitude, np.asarray(time))
    sun.direction.flags.writeable = False
    return sun


def _interpolated(latitude: float, longitude: float, altitude: float, times: Array) -> Sun:
    days, seconds = np.divmod(times.reshape(-1), _DAY_S)
    minute, fraction = (seconds // _STEP_S).astype(int), (seconds % _STEP_S / _STEP_S)[:, None]
    rows = np.empty((days.size, 7))
    for day in set(days.tolist()):
        table = _day_table(latitude, longitude, altitude, int(day))
        on = days == day
        rows[on] = table[minute[on]] * (1 - fraction[on]) + table[minute[on] + 1] * fraction[on]
    rows = rows.reshape(*times.shape, 7)
    towards = rows[..., :3] / np.linalg.norm(rows[..., :3], axis=-1, keepdims=True)
    return Sun(*elevation_azimuth(towards), towards, *np.moveaxis(rows[..., 3:], -1, 0))


@lru_cache(maxsize=400)  # A year's fit visits each of its days many times; a table is 80 kB.
def _day_table(latitude: float, longitude: float, altitude: float, day: int) -> Array:
    seconds = day * _DAY_S + np.arange(0, _DAY_S + _STEP_S, _STEP_S)
    times = pd.to_datetime(seconds, unit="s", utc=True)
    location = pvlib.location.Location(latitude, longitude, altitude=altitude)
    position = location.get_solarposition(times)
    extraterrestrial = pvlib.irradiance.get_extra_radiation(times)
    clear = location.get_clearsky(times, solar_position=position, dni_extra=extraterrestrial)
    towards = direction(position["apparent_elevation"].to_numpy(), position["azimuth"].to_numpy())
    return np.column_stack([towards, extraterrestrial, clear[["ghi", "dni", "dhi"]].fillna(0.0)])
