"""Carries the forecast of GHI over to tilted planes."""

import numpy as np

from skyimagerd.config.site import PlaneConfig
from skyimagerd.forecast.outlook import MINUTES
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.separation import erbs_diffuse_share
from skyimagerd.physics.sun import Sun
from skyimagerd.sky.planes import isotropic_shares

# What the present split of the light holds beyond the usual one fades in about this many minutes.
_SPLIT_LIFE_MIN = 60.0


def plane_forecast(
    plane: PlaneConfig, suns: Sun, gti_now: float, ghi_now: float, ghi_ahead: Array
) -> Array:
    """Rows of value, low and high in W/m² for each of `MINUTES`, as `ghi_ahead` has them.

    `suns` is the sun now and at `MINUTES`. Each GHI is split as GHI usually is, and turned onto the
    plane. The result is then moved by what that misses of the plane's present value.
    """
    of_beam, of_sky = (share[:, None] for share in isotropic_shares(plane, suns))
    sine = np.maximum(suns.direction[:, 2:], 0.02)
    ghi = np.vstack([np.full(3, ghi_now), ghi_ahead])
    dhi = ghi * erbs_diffuse_share(ghi / (np.asarray(suns.extraterrestrial)[:, None] * sine))
    usual = of_beam * (ghi - dhi) / sine + of_sky * dhi
    ratio = (gti_now + 1) / (usual[0, 0] + 1)
    ahead = usual[1:] * (1 + (ratio - 1) * np.exp(-MINUTES / _SPLIT_LIFE_MIN))[:, None]
    # A plane that faces away from the sun may get less when GHI rises.
    return np.column_stack([ahead[:, 0], ahead.min(axis=1), ahead.max(axis=1)])
