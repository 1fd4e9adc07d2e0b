"""Carries the forecast of GHI over to tilted planes."""

import numpy as np

from skyimagerd.config.site import PlaneConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.separation import erbs_diffuse_share
from skyimagerd.physics.sun import Sun
from skyimagerd.sky.planes import isotropic_shares


def plane_forecast(
    plane: PlaneConfig, suns: Sun, gti_now: float, ghi_now: float, ghi_ahead: Array
) -> Array:
    """A plane's forecast in W/m²: its value, low and high for each minute of `ghi_ahead`.

    `suns` is the sun now and at those minutes. Each GHI is split as GHI usually is, and turned onto
    the plane. All is then scaled so that the present GHI gives the plane's present value.
    """
    of_beam, of_sky = (share[:, None] for share in isotropic_shares(plane, suns))
    sine = np.maximum(suns.direction[:, 2:], 0.02)
    ghi = np.vstack([np.full(3, ghi_now), ghi_ahead])
    dhi = ghi * erbs_diffuse_share(ghi / (np.asarray(suns.extraterrestrial)[:, None] * sine))
    usual = of_beam * (ghi - dhi) / sine + of_sky * dhi
    ahead = usual[1:] * (max(gti_now, 0) + 1) / (max(usual[0, 0], 0) + 1)
    # A plane that faces away from the sun may get less when GHI rises.
    return np.column_stack([ahead[:, 0], ahead.min(axis=1), ahead.max(axis=1)])
