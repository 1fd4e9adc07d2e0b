"""What each column of a table is, in the terms of the CF conventions."""

import re
from typing import Any

import numpy as np

from skyimagerd.config import Config
from skyimagerd.records import Flag
from skyimagerd.records.reading import Quality, SkyClass
from skyimagerd.storage.export.parquet import is_text

# Columns of words, by the end of their name. Each word is stored as its index in the list.
_CODES = {
    "quality": tuple(each.value for each in Quality),
    "sky_class": tuple(each.value for each in SkyClass),
    "ramp": ("none", "up", "down"),
}
NO_CODE = -1

_WATTS = "W m-2"
_GLOBAL = "surface_downwelling_shortwave_flux_in_air"
# The standard name and the long name.
_NAMED = {
    "ghi": (_GLOBAL, "global horizontal irradiance"),
    "dni": ("surface_direct_along_beam_shortwave_flux_in_air", "direct normal irradiance"),
    "dhi": ("surface_diffuse_downwelling_shortwave_flux_in_air", "diffuse horizontal irradiance"),
    "reference_ghi": (_GLOBAL, "the pyranometer's global horizontal irradiance, as read"),
    "clear_sky_ghi": (f"{_GLOBAL}_assuming_clear_sky", "modelled clear-sky global irradiance"),
    "cloud_cover": ("cloud_area_fraction", "cloudy share of the sky's solid angle"),
    "sun_elevation": ("solar_elevation_angle", "apparent solar elevation"),
    "sun_azimuth": ("solar_azimuth_angle", "solar azimuth, clockwise from north"),
}
# The first pattern that fits the whole name gives the unit. All other numbers are irradiances.
_UNITS = {
    r"(.+_)?(count|completeness|soiling_ratio)|cloud_cover(_uncertainty)?": "1",
    r"ramp_probability|smear_column": "1",
    r"sun_(elevation|azimuth)|tracker_.+_angle": "degree",
    r"temperature(_c)?": "degree_Celsius",
    r"ramp_in_min": "min",
}


def attributes_of(column: str, config: Config) -> dict[str, Any]:
    attributes: dict[str, Any] = {"long_name": column.replace("_", " ")}
    if column == "flags":
        masks = np.left_shift(1, np.arange(len(Flag)), dtype=np.int32)
        return attributes | {"flag_masks": masks, "flag_meanings": " ".join(Flag)}
    if words := codes_of(column):
        values = np.arange(len(words), dtype=np.int8)
        return attributes | {"flag_values": values, "flag_meanings": " ".join(words)}
    if column in _NAMED:
        attributes["standard_name"], attributes["long_name"] = _NAMED[column]
    if (measured := column.removesuffix("_uncertainty")) != column and measured in _NAMED:
        attributes["long_name"] = f"half-width of the 95 % interval of {measured}"
    units = None if is_text(column) else _units(column, config)
    return attributes | ({"units": units} if units else {})


def codes_of(column: str) -> tuple[str, ...]:
    """The words that a column of text may hold; none if it is not one with a fixed list."""
    found = (words for end, words in _CODES.items() if column.endswith(end))
    return next(found, ()) if is_text(column) else ()


def _units(column: str, config: Config) -> str | None:
    """A column's unit.

    None for a sensor that has left the configuration, since what it measured is unknown.
    """
    for sensor in config.sensors:
        if column == sensor.key:
            return "degree_Celsius" if sensor.measures == "temperature" else _WATTS
    if column in {f"gti_{plane.name}" for plane in config.planes}:
        return _WATTS
    otherwise = None if column.startswith("sensor_") else _WATTS
    return next((unit for form, unit in _UNITS.items() if re.fullmatch(form, column)), otherwise)
