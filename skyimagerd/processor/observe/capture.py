"""Reduces a capture's frames to an observation."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from skyimagerd.clouds.field import SunSearch
from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.processor.observe.colour import reduce_colour
from skyimagerd.processor.observe.frame_checks import check_shapes
from skyimagerd.processor.observe.mosaic import reduce_mosaic
from skyimagerd.records import Capture, Observation, SkyGrid, SunSpot, Window
from skyimagerd.records.tone import ToneCurve

_MAX_DETAIL_CELLS = 320
_SKY_CELLS = 32
_AROUND_SUN_CELLS = 16
_ANYWHERE = SunSearch()


def observe(
    capture: Capture,
    sensor: SensorConfig,
    sun_column: float | None = None,
    tone: ToneCurve | None = None,
    search: SunSearch = _ANYWHERE,
) -> Observation:
    """The observation of a capture. `sun_column` helps to find a faint stripe.

    Raises InputError for frames that do not belong together or do not suit `sensor`.
    """
    bracket = sorted(capture.bracket, key=lambda frame: frame.exposure)
    check_shapes(bracket, capture.smear)
    shortest = bracket[0]
    width, height = shortest.size
    window = Window(*shortest.offset, width, height)
    size = (window.x + width, window.y + height)
    if capture.smear is not None:
        size = (capture.smear.pixels.shape[1], capture.smear.pixels.shape[0])

    is_raw = shortest.pixels.ndim == 2
    block = 2 if is_raw else shortest.scale
    while max(size) > block * _MAX_DETAIL_CELLS:
        block *= 2
    reduce = reduce_mosaic if is_raw else partial(reduce_colour, tone=tone)
    detail, spot, stripe, clip_signal, readout = reduce(
        bracket, capture.smear, sensor, block, search._replace(size=size, column=sun_column)
    )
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
        readout=readout,
        tone=tone.digest if tone and not is_raw else None,
    )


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
