"""Reduces a bracket of colour pictures."""

from dataclasses import replace

import cv2
import numpy as np

from skyimagerd.clouds.field import SunSearch
from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics import smear
from skyimagerd.physics.colour import channel_tables
from skyimagerd.physics.colour_merge import merge_colour
from skyimagerd.processor.observe.reduced import Reduced, take_out_smear
from skyimagerd.processor.observe.spot import find_spot
from skyimagerd.processor.observe.stripe import measure_stripe
from skyimagerd.records import Frame, Observation, SkyGrid
from skyimagerd.records.tone import ToneCurve

# A saturated spot of fewer pixels than this is mostly edge, which shrinking blurs.
_SMALLEST_SPOT = 30
# In a picture shrunk 4 times or more, a pixel that was half clipped reads this many codes low.
_EDGE_CODES = 2


def reduce_colour(
    bracket: list[Frame],
    smear_frame: Frame | None,
    sensor: SensorConfig,
    block: int,
    search: SunSearch,
    tone: ToneCurve | None = None,
) -> Reduced:
    """Merges colour frames, and finds the sun and the stripe in them.

    `block` and `search` are in sensor pixels, as are the results, at any frame's scale.
    """
    linear, level = channel_tables(tone, sensor.gamma), sensor.saturation_level
    green, scale = linear[1], bracket[0].scale
    pictures = [frame.pixels for frame in bracket]
    pixels = pictures[0][None] if len(pictures) == 1 else np.stack(pictures)
    exposures = np.array([frame.exposure for frame in bracket])
    clip_level = level - (_EDGE_CODES if scale >= 4 else 0)
    rgb, clipped = merge_colour(pixels, exposures, linear, clip_level, block // scale)
    detail = SkyGrid(rgb, clipped, bracket[0].offset, block // scale)

    source = smear_frame or bracket[0]
    spot = find_spot(detail, source, level, search.cells(replace(detail, cell_px=block), True))
    bands = smear.band_rows(len(source.pixels), spot.y - source.offset[1])
    means = smear.colour_bands(source.pixels, bands, green)
    column = None if search.column is None else (search.column + 0.5) / scale - 0.5
    stripe, profile = measure_stripe(means, source, spot, column, green[level], None)
    if stripe is not None and stripe.found:
        # Subtracting a JPEG's stripe can overshoot, so the result is kept above the nearby minimum.
        floor = cv2.erode(rgb, np.ones((1, 2 * (profile.excess.shape[1] // detail.cell_px) + 3)))
        take_out_smear(detail, bracket, source, profile.start, profile.excess.T, green[level])
        np.maximum(rgb, floor, out=rgb)
    if scale > 1:
        x, y = ((value + 0.5) * scale - 0.5 for value in (spot.x, spot.y))
        spot = replace(spot, x=x, y=y, area_px=spot.area_px * scale**2)
        detail = replace(detail, cell_px=block)
        stripe = stripe and replace(stripe, column=(stripe.column + 0.5) * scale - 0.5)
    return Reduced(detail, spot, stripe, float(green[level]))


def needs_every_pixel(observation: Observation, scale: int) -> bool:
    """Whether pictures that were decoded small show a stripe, or a sun too small to measure so."""
    if scale == 1:
        return False
    if observation.stripe is not None and observation.stripe.found:
        return True
    if observation.spot.area_px >= _SMALLEST_SPOT * scale**2:
        return False
    near = observation.around_sun.rgb[..., 1]
    return bool(near.max() > max(0.25 * observation.full_scale, 2 * np.median(near)))
