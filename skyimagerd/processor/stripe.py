"""Turns a frame's band means into the record of its smear stripe."""

import numpy as np

from skyimagerd.physics import smear
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame, Stripe, SunSpot

# A narrower picture was scaled down, and any stripe with it.
_MIN_WIDTH_PX = 128


def measure_stripe(
    means: Array,
    frame: Frame,
    spot: SunSpot,
    sun_column: float | None,
    linear_limit: float,
    red_site: tuple[int, int] | None,
) -> tuple[Stripe | None, smear.Profile]:
    """The stripe at unit gain, and its profile in the frame's own columns and counts.

    `red_site` is the row and column parity of a mosaic's red pixels, or None for RGB planes.
    """
    width, left = means.shape[2], frame.offset[0]
    if width < _MIN_WIDTH_PX:
        return None, smear.Profile(0, np.zeros((means.shape[1], 0)), 0.0)
    places = ([] if sun_column is None else [sun_column]) + [spot.x] * (spot.area_px > 0)
    located = smear.locate(means, [x - left for x in places], anywhere=sun_column is None)
    found, margin = located is not None, 2 * smear.half_window(width)
    column = located or round(np.clip([*places, spot.x][0] - left, margin, width - margin - 1))
    profile = smear.profile(means, column)
    centre, sigma = smear.centre_and_width(profile) if found else (float(column), 0.0)
    if abs(centre - column) > 0.75:
        centre = float(column)  # Cloud pulls the centroid of a faint stripe aside.
    if red_site is None:
        red_columns, red = np.arange(width), means[:, 0]
    else:
        red_columns, red = np.arange(red_site[1], width, 2), means[:, red_site[0], red_site[1] :: 2]
    brightest = means[:, :, column - 1 : column + 2].max(axis=(1, 2))
    stripe = Stripe(
        column=left + centre,
        peak=smear.template_peak(red_columns, red.mean(axis=0), centre, width) / frame.gain,
        area=float(profile.excess.mean(axis=0).sum()) / frame.gain,
        area_noise=float(profile.noise) / frame.gain,
        width_px=sigma,
        found=found,
        saturated=bool(np.mean(brightest >= linear_limit) > 0.25),
    )
    return stripe, profile
