"""Simple properties of a picture, which need no calibration and suit every kind of camera."""

import zlib
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.clouds import field
from skyimagerd.config.sky_mask import DrawnMask
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array, quantile
from skyimagerd.records import Horizon, Lens, Observation, SkyGrid
from skyimagerd.sky.first_lens import first_lens

# The radius of the open sky, as a share of the image circle's radius, which is about 90°.
_OPEN_SKY = 0.8
# That of the aureole.
_AUREOLE = 0.09
# That of the circumsolar sky.
_CIRCUMSOLAR = 0.33
# Under an overcast sky, the brightest patch stays below 4 times the median brightness.
_BLAZING_CONTRAST = 4.5
# In a cloudless sky, nine cells in ten are within this share of their neighbours' mean.
_SMOOTH = 0.045
# A picture is grey if its colour is within this of neutral. The palest real overcast is 0.06 off.
_GREY = 0.005
# It is blank if it varies by less than this across the frame. A real overcast varies by 0.3.
_FLAT = 0.08
# Neighbouring cells differ by 0.11 of the spread at most in real skies, and by 0.41 in noise.
_NOISY = 0.25
_BLACK_SHARE_OF_FULL_SCALE = 0.0007  # Code 2 of 255.
# The sum of a daylit sky's three colours is at least this share of full scale.
_DAYLIT = 0.02
_LONGEST_BY_DAY_US = 50_000


class CircleCells(NamedTuple):
    """The cells of a sky grid in the image circle. `reach` is 0 at its centre and 1 at its rim."""

    x: Array
    y: Array
    reach: Array
    open_sky: Array
    radius_px: float


class Appearance(NamedTuple):
    """Simple properties of one picture.

    `brightness` is each cell's, over `level`, the median of the open sky.

    `digests` has a checksum for each quarter of the sky that is neither black nor burnt out.
    `is_blazing`: the brightest spot is as bright as the sun. `is_smooth`: no cloud has texture.
    """

    layout: CircleCells
    brightness: Array
    digests: tuple[int, ...] = ()
    is_blank: bool = True
    is_grey: bool = False
    is_blazing: bool = False
    is_smooth: bool = False
    level: float = 0.0


def appearance_of(
    observation: Observation, lens: Lens | None, horizon: Horizon, drawn: DrawnMask | None = None
) -> Appearance:
    sky, spot = observation.sky, observation.spot
    if lens is None:
        lens, horizon = first_lens(observation.window), ()
    layout = _layout(lens, horizon, sky.origin, sky.cell_px, sky.saturated.shape)
    if drawn:
        open_sky = layout.open_sky & field.drawn_sky(
            drawn, observation.size, field.CellLayout.of(sky)
        )
        layout = layout._replace(open_sky=open_sky) if open_sky.any() else layout
    total = sky.rgb[..., 0] + sky.rgb[..., 1] + sky.rgb[..., 2]
    level = quantile(total[layout.open_sky], 0.5)
    # Only a lone picture with no exposure can be too black. A bracket's sky may be far below full
    # scale.
    is_lone = observation.kind == "colour" and observation.exposure_us is None
    black = _BLACK_SHARE_OF_FULL_SCALE * is_lone * observation.full_scale
    if not level > 3 * black:
        return Appearance(layout, total)

    brightness = total / np.float32(level)
    # The last row and column may be padding, and a caption fills a few cells.
    cells = np.sort(brightness[:-1, :-1], axis=None)
    spread = cells[-len(cells) // 8] - cells[len(cells) // 8]
    is_noise = quantile(np.abs(np.diff(brightness)).ravel(), 0.5) > _NOISY * spread
    is_flat = is_noise or (spread < _FLAT and cells[0] > 0.5)
    red, green, blue = sky.rgb[layout.open_sky].T
    tint = float(np.abs(red - green).sum() + np.abs(blue - green).sum())

    from_spot = np.hypot(layout.x - spot.x, layout.y - spot.y)
    aureole = brightness[from_spot < max(_AUREOLE * layout.radius_px, sky.cell_px)]
    is_blazing = spot.is_bright and aureole.sum() > _BLAZING_CONTRAST * aureole.size
    away = layout.open_sky & (from_spot > _CIRCUMSOLAR * layout.radius_px)
    return Appearance(
        layout,
        brightness,
        _digests(sky),
        is_blank=bool(is_flat),
        is_grey=tint < _GREY * float(green.sum()),
        is_blazing=bool(is_blazing),
        is_smooth=bool(is_blazing) and _roughness(brightness, away) < _SMOOTH,
        level=level,
    )


def looks_like_day(observation: Observation) -> bool:
    """Whether it shows a lit sky in colour, and tells of no exposure long enough for the night."""
    if (observation.exposure_us or 0) > _LONGEST_BY_DAY_US:
        return False
    look = appearance_of(observation, None, ())
    return not (look.is_blank or look.is_grey) and look.level > _DAYLIT * observation.full_scale


def _roughness(brightness: Array, where: Array) -> float:
    curvature = cv2.Laplacian(np.log(np.maximum(brightness, 1e-3)), -1)
    return quantile(np.abs(curvature[where]), 0.9) / 4


def _digests(sky: SkyGrid) -> tuple[int, ...]:
    """Checksums of the picture's quarters.

    The edges are left out, since captions are drawn there.
    """
    rows, columns = (side // 4 for side in sky.saturated.shape)
    quarters = (
        sky.rgb[down * rows : (down + 1) * rows, across * columns : (across + 1) * columns]
        for down in (1, 2)
        for across in (1, 2)
    )
    contents = (quarter.tobytes() for quarter in quarters)
    # Parts that are all of one colour are left out, since they repeat in live pictures too.
    return tuple(zlib.crc32(each) for each in contents if each[12:] != each[:-12])


@lru_cache(maxsize=8)
def _layout(
    lens: Lens, horizon: Horizon, origin: tuple[int, int], cell_px: int, shape: tuple[int, int]
) -> CircleCells:
    down, across = np.indices(shape) * cell_px + (cell_px - 1) / 2
    x, y = origin[0] + across, origin[1] + down
    reach = np.hypot(x - lens.centre[0], y - lens.centre[1]) / lens.radius_px
    elevation, azimuth = fisheye.elevation_azimuth(fisheye.unproject(lens, x, y)[0])
    margin_deg = 1.5 * 90 * cell_px / lens.radius_px
    open_sky = (reach < _OPEN_SKY) & (elevation > fisheye.skyline(horizon, azimuth) + margin_deg)
    return CircleCells(x.astype(np.float32), y.astype(np.float32), reach, open_sky, lens.radius_px)
