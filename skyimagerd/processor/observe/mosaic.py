"""Reduces a bracket of raw Bayer frames."""

import numpy as np

from skyimagerd.clouds.field import SunSearch
from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics import hdr, readout, smear
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import mosaic_columns_to_rgb, shifted_bayer
from skyimagerd.processor.observe.frame_checks import check_bands, check_counts, check_smear_frame
from skyimagerd.processor.observe.reduced import Reduced, take_out_smear
from skyimagerd.processor.observe.spot import find_spot
from skyimagerd.processor.observe.stripe import measure_stripe, take_out_hot_columns
from skyimagerd.processor.observe.wide_bracket import WideBracket
from skyimagerd.records import Frame, SkyGrid
from skyimagerd.records.observation import Readout

# The frames' own dark level replaces a stated one if they differ by less than this share.
_DARK_WANDER = 0.003


def reduce_mosaic(
    bracket: list[Frame],
    smear_frame: Frame | None,
    sensor: SensorConfig,
    block: int,
    search: SunSearch,
) -> Reduced:
    """Merges raw frames, and finds the sun and the stripe in them.

    A smear frame that holds the sun unclipped, and no stripe, counts as the bracket's first frame.
    """
    reduced = _reduce(bracket, smear_frame, sensor, block, search)
    if smear_frame is None or reduced.spot.is_bright or (reduced.stripe and reduced.stripe.found):
        return reduced
    same_shape = smear_frame.pixels.shape == bracket[0].pixels.shape
    if same_shape and len(bracket) < hdr.MAX_FRAMES and reduced.detail.saturated.any():
        whole = _reduce([smear_frame, *bracket], None, sensor, block, search)
        if whole.spot.unclipped_sun:
            # The observation's full scale is reckoned from the exposure of `bracket[0]`.
            stretch = bracket[0].exposure / smear_frame.exposure
            return whole._replace(clip_signal=whole.clip_signal * stretch)
    return reduced


def _reduce(
    frames: list[Frame],
    smear_frame: Frame | None,
    sensor: SensorConfig,
    block: int,
    search: SunSearch,
) -> Reduced:
    top_count = 2**sensor.bit_depth - 1
    # Many sensors clip short of their highest count, so all above the linear range is clipped.
    linear_limit = int(sensor.linear_limit * top_count)
    source, pixels = smear_frame or frames[0], [frame.pixels for frame in frames]
    exposures = [frame.exposure for frame in frames]
    measured = _own_dark_levels(pixels, exposures, sensor) if hdr.is_wide(exposures) else None
    if measured is None:
        dark = _dark_level(source) if sensor.dark_level is None else sensor.dark_level
        darks = np.full(len(frames), dark)
    else:
        darks, dark = measured, float(measured[0])
        check_bands(frames, darks, top_count, linear_limit)
    check_counts(frames, dark, sensor.bit_depth, linear_limit)
    bayer = shifted_bayer(sensor.bayer, frames[0].offset)
    rgb, clipped = hdr.merge_mosaic(pixels, exposures, darks, linear_limit, block, bayer)
    detail = SkyGrid(rgb, clipped, frames[0].offset, block)

    found, sky = None, search.cells(detail, False)
    if hdr.is_wide(exposures):
        wide = WideBracket(frames, darks, top_count, linear_limit, bayer, detail)
        hot = wide.mend_hot_pixels()
        own_dark = None if measured is None else round(float(darks[-1]), 2)
        found = Readout(exposures[-1] / exposures[0], own_dark, hot.shape[1])
        spot, found = wide.measure_sun(find_spot(detail, source, linear_limit, sky), hot, found)
    else:
        spot = find_spot(detail, source, linear_limit, sky)
    if smear_frame is not None:
        check_smear_frame(smear_frame, detail, dark, (linear_limit - dark) / exposures[0])

    bands = smear.band_rows(len(source.pixels), spot.y - source.offset[1])
    means = smear.mosaic_bands(source.pixels, bands)
    red_site = divmod(shifted_bayer(sensor.bayer, source.offset).index("R"), 2)
    stripe, profile = measure_stripe(means, source, spot, search.column, linear_limit, red_site)
    if stripe is not None and stripe.found:
        pattern = shifted_bayer(sensor.bayer, (source.offset[0] + profile.start, source.offset[1]))
        by_column = mosaic_columns_to_rgb(profile.excess, pattern)
        take_out_smear(detail, frames, source, profile.start, by_column, linear_limit - dark)
    if stripe is not None:
        take_out_hot_columns(detail, stripe, spot)
    return Reduced(detail, spot, stripe, top_count - dark, found)


def _own_dark_levels(
    frames: list[Array], exposures: list[float], sensor: SensorConfig
) -> Array | None:
    top_count = 2**sensor.bit_depth - 1
    levels = readout.dark_levels(frames, exposures[-1] / exposures[0], top_count)
    if levels is None or sensor.dark_level is None:
        return levels
    return levels if abs(levels[0] - sensor.dark_level) < _DARK_WANDER * top_count else None


def _dark_level(frame: Frame) -> float:
    """The mean count in the darkest corner, which lies outside a fisheye's image circle."""
    side = max(4, min(frame.pixels.shape) // 32)
    ends = (np.s_[:side], np.s_[-side:])
    corners = sorted(float(frame.pixels[rows, columns].mean()) for rows in ends for columns in ends)
    return (corners[0] + corners[1]) / 2
