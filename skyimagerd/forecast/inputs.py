"""What the forecast needs of one moment. It needs no past, so any process can make it."""

from typing import NamedTuple

import numpy as np

from skyimagerd.clouds.mask import CloudMask
from skyimagerd.forecast.outlook import MINUTES
from skyimagerd.physics.sun import Site, Sun, sun_at
from skyimagerd.records import Lens, SunSpot

# Below this the clear-sky model is too small and too wrong to divide by.
MIN_ELEVATION_DEG = 2.5
_AHEAD_S = 60.0 * np.append(0, MINUTES)


class ForecastInput(NamedTuple):
    """The sun's positions and the cloud at one moment.

    `suns` is the sun now and at `MINUTES`. `lens` is None unless it knows north.
    """

    suns: Sun
    clouds: CloudMask | None = None
    spot: SunSpot | None = None
    lens: Lens | None = None


def suns_from(time: float, site: Site) -> Sun:
    """The sun at the Unix `time`, and at each of `MINUTES` after it."""
    return sun_at(site, time + _AHEAD_S)
