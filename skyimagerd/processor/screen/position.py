"""Whether the station still stands where it was calibrated."""

import math

from skyimagerd.physics.sun import Site
from skyimagerd.processor.screen.findings import Finding, Input
from skyimagerd.records import Flag

_EARTH_RADIUS_KM = 6371.0
# Mending a rough position is no move. This shifts the sun by about its own width.
_NEAR_KM = 50.0


def moved(calibrated: Site, station: Site) -> Finding | None:
    """The distance is by the haversine formula."""
    north_1, north_2 = math.radians(calibrated.latitude), math.radians(station.latitude)
    east = math.radians(station.longitude - calibrated.longitude)
    haversine = math.sin((north_2 - north_1) / 2) ** 2
    haversine += math.cos(north_1) * math.cos(north_2) * math.sin(east / 2) ** 2
    distance_km = 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1.0))
    if distance_km < _NEAR_KM:
        return None
    detail = (
        f"The calibration was fitted {distance_km:.0f} km away, at latitude {calibrated.latitude:g}"
        f" and longitude {calibrated.longitude:g}: mend a wrong sign in `station`, or if the "
        "station has moved, run `skyimagerd calibrations new-period`."
    )
    return Finding("calibration", detail, frozenset({Flag.UNCALIBRATED}), Input.CALIBRATION)
