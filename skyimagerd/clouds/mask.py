"""The cloud mask of one picture, which cloud cover, screening, the forecast and people all use."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.clouds import threshold
from skyimagerd.clouds.circle import SkyCircle
from skyimagerd.clouds.field import CellLayout, Field, circle_in, drawn_sky, field_of, working_grid
from skyimagerd.clouds.obstacles import find_obstacles
from skyimagerd.clouds.threshold import SkyColours
from skyimagerd.config import Config
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Horizon, Lens, Observation
from skyimagerd.records.calibration import SharedCalibration

# The cloud cover counts the sky above this elevation.
LOWEST_DEG = 5.0
# The clear sky's colours are fitted above this one.
_FITTED_ABOVE_DEG = 10.0
# A saturated cell counts as glare near the sun, and as cloud elsewhere. As the share of blue sky
# grows over this range,
_BLUE_SHARES = (0.3, 0.9)
# the radius of the glare grows over this one.
_GLARE_DEG = (6.0, 35.0)
# No cover is given if less than this share of the field of view can be classified.
_MIN_JUDGED_SHARE = 0.25
_SAMPLE_CELLS, _MIN_CELLS = 800, 100
_SATURATED_SHARE = 0.3
# The least uncertainty of a cover. It is due to glare, obstacles and the sky below `LOWEST_DEG`.
_LEAST_UNCERTAINTY = 0.04
# No cover is given if its uncertainty is above this, since it would span most of the scale.
_MAX_UNCERTAINTY = 0.35
# Cloud counts as thick once its colour is this share of the way from clear sky to grey.
_THICK = 0.7
# The pixel value of each `CloudClass` in a saved mask, as in the WSISEG database.
_CODES = np.array([0, 100, 255, 255], np.uint8)


class CloudClass(IntEnum):
    """The class of a cell. UNKNOWN is for no sky, an obstacle or the sun's glare."""

    UNKNOWN = 0
    CLEAR = 1
    THIN = 2
    THICK = 3


class Cover(NamedTuple):
    """The cloudy share of the sky's solid angle, and the half-width of its 95 % interval."""

    value: float
    uncertainty: float

    @property
    def is_useful(self) -> bool:
        return self.uncertainty <= _MAX_UNCERTAINTY


@dataclass(frozen=True, slots=True, eq=False)
class CloudMask:
    """The arrays lie over the picture, in the cells of `layout`.

    `circle` is where the sky was taken to be, and `in_view` the cells that were searched for it.
    `classes` holds a `CloudClass`. `cloudiness` is 0 at the clear sky's colour and 1 at cloud's. It
    is NaN where there is no sky, and where the clear sky is as white as cloud.
    """

    layout: CellLayout
    circle: SkyCircle
    in_view: Array
    classes: Array
    cloudiness: Array
    log_brightness: Array
    cover: Cover
    colours: SkyColours

    def codes_at(self, x: Array, y: Array) -> Array:
        """What `pixels` holds at some places on the sensor."""
        return np.asarray(_CODES[self.layout.take(self.classes, x, y)])

    def pixels(self, size: tuple[int, int]) -> Array:
        """The mask for a sensor of this size: 0 for no sky, 100 for clear sky and 255 for cloud."""
        (left, top), cell_px, _ = self.layout
        codes = _CODES[self.classes]
        codes = codes.repeat(cell_px, 0).repeat(cell_px, 1)[: size[1] - top, : size[0] - left]
        right, bottom = size[0] - left - codes.shape[1], size[1] - top - codes.shape[0]
        return np.pad(codes, ((top, bottom), (left, right)))


def find_clouds(
    observation: Observation,
    lens: Lens | None,
    config: Config,
    calibration: SharedCalibration | None = None,
) -> CloudMask | None:
    """Finds the cloud in one picture.

    None if the observation has no detail, or shows too little sky.

    It needs neither the time nor north: the sun is taken to be at the picture's brightest spot.
    """
    if observation.detail is None:
        return None
    picture = working_grid(observation.detail)
    layout, horizon = CellLayout.of(picture), _horizon(lens, config, calibration)
    lens = lens or (circle_in(picture) or _round_the_frame(layout)).as_lens()
    field, known = field_of(lens, horizon, layout), calibration.clear_days if calibration else None
    in_view = field.in_view
    if config.drawn_mask:
        in_view = in_view & drawn_sky(config.drawn_mask, observation.size, layout)
    if known and (fixed := known.obstacle_cells(layout.shape)) is not None:
        in_view = in_view & ~fixed
    if np.count_nonzero(in_view) < _MIN_CELLS:
        return None
    rgb = np.fmax(picture.rgb, np.float32(1e-12))
    sky = in_view & ~find_obstacles(rgb, in_view)
    coloured = sky & (picture.saturated < _SATURATED_SHARE)
    some = np.flatnonzero(coloured & (field.elevation > _FITTED_ABOVE_DEG))
    if len(some) < max(_MIN_JUDGED_SHARE * np.count_nonzero(in_view), _MIN_CELLS):
        return None

    sun, _ = fisheye.unproject(lens, observation.spot.x, observation.spot.y)
    from_sun = np.degrees(np.arccos(np.clip(field.directions @ sun.astype(np.float32), -1, 1)))
    learned = np.array(known.pattern, np.float32) if known else None
    some = some[:: len(some) // _SAMPLE_CELLS | 1]
    is_white, cloudiness, colours, doubt = _compared(rgb, sky, some, field, from_sun, learned)
    glare_deg = float(np.interp(colours.blue_share, _BLUE_SHARES, _GLARE_DEG))
    judged = coloured | (sky & (field.enlarged(from_sun) > glare_deg))
    cloudy = judged & (is_white | ~coloured)
    cloudiness = np.maximum(cloudiness, ~coloured)
    classes = judged.view(np.uint8) + cloudy + (cloudy & ~(cloudiness < _THICK))
    cloudiness[~judged] = np.nan

    weights = field.solid_angle * (judged & (field.elevation > LOWEST_DEG))
    share = min(float(np.vdot(weights, cloudy.astype(np.float32)) / weights.sum()), 1.0)
    cover = Cover(round(share, 3), round(float(np.hypot(doubt, _LEAST_UNCERTAINTY)), 3))
    circle = SkyCircle(*lens.centre, lens.radius_px)
    brightness = np.log(rgb[..., 0] + rgb[..., 1] + rgb[..., 2])
    return CloudMask(layout, circle, in_view, classes, cloudiness, brightness, cover, colours)


def _compared(
    rgb: Array, sky: Array, some: Array, field: Field, from_sun: Array, learned: Array | None
) -> tuple[Array, Array, SkyColours, float]:
    """Which cells are cloud, their cloudiness, the sky's colours and the share of sky in doubt.

    The colours are fitted at the flat indices `some`. `from_sun` is in degrees, on the coarse grid.
    """
    red, green, blue = cv2.split(np.log(rgb))
    ratio = threshold.without_flare(*_smoothed(sky, red - blue, green - blue), some)
    sample, angles = ratio.take(some), field.enlarged(from_sun).take(some)
    terms = threshold.pattern_terms(angles, field.elevation.take(some))
    # Brightness is judged on the coarse grid, where specks on the dome average out.
    sky_share, sky_green = field.shrunk(sky), field.shrunk(green * sky)
    brightness = field.enlarged(sky_green).take(some) / field.enlarged(sky_share).take(some)
    roughness = field.enlarged(threshold.roughness(sky_green, sky_share > 0.99)).take(some)
    colours = threshold.fit_colours(sample, brightness, roughness, terms, angles)
    doubt = threshold.doubtful_share(sample, colours, terms, angles, learned)
    everywhere = threshold.pattern_terms(from_sun, field.coarse_elevation)
    limit = field.enlarged(threshold.cloud_threshold(colours, everywhere, from_sun, learned))
    clear = field.enlarged(everywhere @ colours.pattern)
    return ratio > limit, threshold.cloudiness(ratio, limit, clear, colours.whitest), colours, doubt


def _smoothed(sky: Array, *layers: Array) -> tuple[Array, Array]:
    """Two layers with less noise. Cells that are not `sky` are left out of the smoothing."""
    weights = sky.astype(np.float32)
    total = cv2.GaussianBlur(weights, (3, 3), 0.6) + np.float32(1e-6)
    first, second = (cv2.GaussianBlur(each * weights, (3, 3), 0.6) for each in layers)
    return first / total, second / total


def _horizon(lens: Lens | None, config: Config, calibration: SharedCalibration | None) -> Horizon:
    """The skyline to use. It is given by azimuth, so it needs a lens that knows north."""
    if lens is None or (calibration and not calibration.lens_oriented):
        return ()
    return config.horizon or (calibration.proposed_horizon if calibration else ())


def _round_the_frame(layout: CellLayout) -> SkyCircle:
    """A circle round the whole frame, for a picture that shows no rim."""
    size = np.multiply(layout.shape[::-1], layout.cell_px)
    x, y = (layout.origin + size / 2 - 0.5).tolist()
    return SkyCircle(x, y, float(np.hypot(*size)) / 2)
