"""Turns a frame's band means into the record of its smear stripe."""

import numpy as np

from skyimagerd.physics import smear
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame, SkyGrid, Stripe, SunSpot

# A narrower picture was scaled down, and any stripe with it.
_MIN_WIDTH_PX = 128
_SUN_CELLS = 4
_NEAR_SUN = 0.015  # As a share of the picture's width.


def measure_stripe(
    means: Array,
    frame: Frame,
    spot: SunSpot,
    sun_column: float | None,
    linear_limit: float,
    red_site: tuple[int, int] | None,
) -> tuple[Stripe | None, smear.StripeProfile]:
    """The stripe at unit gain, and its profile in the frame's own columns and counts.

    `red_site` is the row and column parity of a mosaic's red pixels, or None for RGB planes.
    """
    width, left = means.shape[2], frame.offset[0]
    if width < _MIN_WIDTH_PX:
        return None, smear.StripeProfile(0, np.zeros((means.shape[1], 0)), 0.0)
    places = ([] if sun_column is None else [sun_column]) + [spot.x] * (spot.area_px > 0)
    expected, anywhere = [x - left for x in places], sun_column is None
    hot = smear.hot_columns(means, 1 - sum(red_site) % 2) if red_site else {}
    as_read, means = means, _mended(means, hot)
    located = smear.locate(means, expected, anywhere)
    at_sun = [x for x in hot if spot.area_px > 0 and abs(left + x - spot.x) < _NEAR_SUN * width]
    at_sun = [x for x in at_sun if located is None or abs(located - x) <= 1]
    if at_sun:
        # If the sun is saturated and no other stripe shows, a hot column under it is the stripe
        # itself.
        hot = {x: excess for x, excess in hot.items() if x not in at_sun}
        means = _mended(as_read, hot)
        located = smear.locate(means, expected, anywhere)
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
        hot_columns=tuple(left + x for x in hot),
    )
    return stripe, profile


def take_out_hot_columns(detail: SkyGrid, stripe: Stripe, spot: SunSpot) -> None:
    """Replaces the cells of hot columns by those on both sides, except for the sun's own cells."""
    for column in stripe.hot_columns:
        cell = (column - detail.origin[0]) // detail.cell_px
        if 0 < cell < detail.saturated.shape[1] - 1:
            is_by_sun = spot.is_bright and abs(column - spot.x) < _SUN_CELLS * detail.cell_px
            rows = np.abs(detail.centres()[1] - spot.y) >= is_by_sun * _SUN_CELLS * detail.cell_px
            for values in (detail.rgb, detail.saturated):
                values[rows, cell] = (values[rows, cell - 1] + values[rows, cell + 1]) / 2


def _mended(means: Array, hot: dict[int, Array]) -> Array:
    means = means.copy() if hot else means
    for column, excess in hot.items():
        means[:, :, column] -= excess[:, None]
    return means
