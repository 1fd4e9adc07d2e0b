"""Whether the station still stands where it was calibrated."""

import math

from skyimagerd.physics.sun import Site
from skyimagerd.processor.findings import Code, Finding

_EARTH_RADIUS_KM = 6371.0
# Smaller changes of position count as corrections. This shifts the sun by about its own width.
_NEAR_KM = 50.0


def moved(calibrated: Site | None, station: Site) -> Finding | None:
    """A finding if the station has moved, by the haversine distance."""
    if calibrated is None:
        return None
    north_1, north_2 = math.radians(calibrated.latitude), math.radians(station.latitude)
    east = math.radians(station.longitude - calibrated.longitude)
    haversine = math.sin((north_2 - north_1) / 2) ** 2
    haversine += math.cos(north_1) * math.cos(north_2) * math.sin(east / 2) ** 2
    distance_km = 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1.0))
    if distance_km < _NEAR_KM:
        return None
    return Finding(Code.MOVED, (distance_km, calibrated.latitude, calibrated.longitude))
