"""Reduces a capture's frames to an observation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics import hdr, smear
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import linear_table, mosaic_columns_to_rgb, shifted_bayer
from skyimagerd.processor.checks import check_counts, check_shapes, check_smear_frame
from skyimagerd.processor.spot import find_spot
from skyimagerd.processor.stripe import measure_stripe
from skyimagerd.records import Capture, Frame, Observation, SkyGrid, Stripe, SunSpot, Window

_MAX_DETAIL_CELLS = 320
_SKY_CELLS = 32
_AROUND_SUN_CELLS = 16


class _Reduced(NamedTuple):
    detail: SkyGrid
    spot: SunSpot
    stripe: Stripe | None
    clip_signal: float


def observe(capture: Capture, sensor: SensorConfig, sun_column: float | None = None) -> Observation:
    """The observation of a capture. `sun_column` helps to find a faint stripe.

    Raises InputError for frames that do not belong together or do not suit `sensor`.
    """
    bracket = sorted(capture.bracket, key=lambda frame: frame.exposure)
    check_shapes(bracket, capture.smear)
    shortest = bracket[0]
    height, width = shortest.pixels.shape[:2]
    window = Window(*shortest.offset, width, height)
    size = (window.x + width, window.y + height)
    if capture.smear is not None:
        size = (capture.smear.pixels.shape[1], capture.smear.pixels.shape[0])

    is_raw = shortest.pixels.ndim == 2
    block = 2 if is_raw else 1
    while max(size) > block * _MAX_DETAIL_CELLS:
        block *= 2
    reduce = _reduce_mosaic if is_raw else _reduce_colour
    detail, spot, stripe, clip_signal = reduce(bracket, capture.smear, sensor, block, sun_column)
    return Observation(
        time=capture.time,
        kind="raw" if is_raw else "colour",
        size=size,
        window=window,
        sky=_coarsened(detail),
        around_sun=_patch(detail, spot),
        spot=spot,
        stripe=stripe,
        full_scale=clip_signal / shortest.exposure,
        exposure_us=shortest.exposure if shortest.exposure_us else None,
        illuminance_lx=shortest.illuminance_lx,
        detail=detail,
    )


def _reduce_mosaic(
    bracket: list[Frame],
    smear_frame: Frame | None,
    sensor: SensorConfig,
    block: int,
    sun_column: float | None,
) -> _Reduced:
    top_count = 2**sensor.bit_depth - 1
    # Many sensors clip short of their highest count, so all above the linear range is clipped.
    linear_limit = int(sensor.linear_limit * top_count)
    # The kernel takes three frames: a longer bracket gives its ends and its middle.
    frames = (bracket[0], bracket[len(bracket) // 2], bracket[-1])
    source = smear_frame or frames[0]
    dark = _dark_level(source) if sensor.dark_level is None else sensor.dark_level
    check_counts(frames, dark, sensor.bit_depth, linear_limit)
    exposures = (frames[0].exposure, frames[1].exposure, frames[2].exposure)
    pixels = (frames[0].pixels, frames[1].pixels, frames[2].pixels)
    bayer = shifted_bayer(sensor.bayer, frames[0].offset)
    rgb, clipped = hdr.merge_mosaic(pixels, exposures, dark, linear_limit, block, bayer)
    detail = SkyGrid(rgb, clipped, frames[0].offset, block)
    if smear_frame is not None:
        check_smear_frame(smear_frame, detail, dark, (linear_limit - dark) / exposures[0])

    spot = find_spot(detail, source, linear_limit)
    bands = smear.band_rows(len(source.pixels), spot.y - source.offset[1])
    means = smear.mosaic_bands(source.pixels, bands)
    red_site = divmod(shifted_bayer(sensor.bayer, source.offset).index("R"), 2)
    stripe, profile = measure_stripe(means, source, spot, sun_column, linear_limit, red_site)
    if stripe is not None and stripe.found:
        pattern = shifted_bayer(sensor.bayer, (source.offset[0] + profile.start, source.offset[1]))
        by_column = mosaic_columns_to_rgb(profile.excess, pattern)
        _take_out_smear(detail, frames, source, profile.start, by_column, linear_limit - dark)
    return _Reduced(detail, spot, stripe, top_count - dark)


def _reduce_colour(
    bracket: list[Frame],
    smear_frame: Frame | None,
    sensor: SensorConfig,
    block: int,
    sun_column: float | None,
) -> _Reduced:
    linear, level = linear_table(sensor.gamma), sensor.saturation_level
    pictures = [frame.pixels for frame in bracket]
    pixels = pictures[0][None] if len(pictures) == 1 else np.stack(pictures)
    exposures = np.array([frame.exposure for frame in bracket])
    rgb, clipped = hdr.merge_colour(pixels, exposures, linear, level, block)
    detail = SkyGrid(rgb, clipped, bracket[0].offset, block)

    source = smear_frame or bracket[0]
    spot = find_spot(detail, source, level)
    bands = smear.band_rows(len(source.pixels), spot.y - source.offset[1])
    means = smear.colour_bands(source.pixels, bands, linear)
    stripe, profile = measure_stripe(means, source, spot, sun_column, linear[level], None)
    if stripe is not None and stripe.found:
        _take_out_smear(detail, bracket, source, profile.start, profile.excess.T, linear[level])
    return _Reduced(detail, spot, stripe, float(linear[level]))


def _take_out_smear(
    detail: SkyGrid,
    merged: Sequence[Frame],
    source: Frame,
    start: int,
    by_column: Array,
    linear_signal: float,
) -> None:
    """Takes a stripe (columns, 3), which begins at column `start` of `source`, out of `detail`."""
    columns = source.offset[0] + start + np.arange(len(by_column)) - detail.origin[0]
    cells = columns // detail.cell_px
    under = np.unique(cells[(cells >= 0) & (cells < detail.rgb.shape[1])])
    by_cell = (
        (cells == under[:, None]) @ by_column * (merged[0].gain / source.gain / detail.cell_px)
    )
    exposures = np.array([frame.exposure for frame in merged])
    detail.rgb[:, under] = hdr.without_smear(
        detail.rgb[:, under], by_cell, exposures, linear_signal
    )


def _dark_level(frame: Frame) -> float:
    """The mean count in the darkest corner, which lies outside a fisheye's image circle."""
    side = max(4, min(frame.pixels.shape) // 32)
    ends = (np.s_[:side], np.s_[-side:])
    corners = sorted(float(frame.pixels[rows, columns].mean()) for rows in ends for columns in ends)
    return (corners[0] + corners[1]) / 2


def _coarsened(detail: SkyGrid) -> SkyGrid:
    rows, columns = detail.saturated.shape
    factor = max(1, round(max(rows, columns) / _SKY_CELLS))

    def means(values: Array) -> Array:
        below, right = -rows % factor, -columns % factor
        if below or right:
            values = cv2.copyMakeBorder(values, 0, below, 0, right, cv2.BORDER_CONSTANT, value=0)
        shape = (values.shape[1] // factor, values.shape[0] // factor)
        return cv2.resize(values, shape, interpolation=cv2.INTER_AREA)

    rgb, saturated = means(detail.rgb), means(detail.saturated)
    return replace(detail, rgb=rgb, saturated=saturated, cell_px=detail.cell_px * factor)


def _patch(detail: SkyGrid, spot: SunSpot) -> SkyGrid:
    def first_cell(position: float, origin: int, cells: int) -> int:
        centred = round((position + 0.5 - origin) / detail.cell_px - _AROUND_SUN_CELLS / 2)
        return max(0, min(centred, cells - _AROUND_SUN_CELLS))

    row = first_cell(spot.y, detail.origin[1], detail.saturated.shape[0])
    column = first_cell(spot.x, detail.origin[0], detail.saturated.shape[1])
    cells = np.s_[row : row + _AROUND_SUN_CELLS, column : column + _AROUND_SUN_CELLS]
    origin = (detail.origin[0] + column * detail.cell_px, detail.origin[1] + row * detail.cell_px)
    return SkyGrid(detail.rgb[cells].copy(), detail.saturated[cells].copy(), origin, detail.cell_px)
