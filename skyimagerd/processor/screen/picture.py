"""Checks one picture by itself, and says where its sun is and whether it is cloudless."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from skyimagerd.clouds.mask import Cover
from skyimagerd.config import Config
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import project, skyline
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.findings import Code, Finding, Findings
from skyimagerd.processor.screen.appearance import Appearance, appearance_of
from skyimagerd.processor.screen.outline import outline_fault
from skyimagerd.records import Horizon, Lens, Observation
from skyimagerd.records.calibration import CameraKind, SharedCalibration
from skyimagerd.sky.scene import LOW_SUN_DEG, Scene, shows_sun
from skyimagerd.sky.view import Optics, SkyView

# Past this share of the sky, the saturation term no longer makes up for what is clipped.
_MAX_SATURATED_SHARE = 0.25
_MIN_SEEN_SHARE = 0.5
_MISPLACED_DEG = 5.0
# One okta. Flare and a pale horizon may count as this much cloud.
CLOUDLESS_COVER = 0.125
# The roundness of a spot that is probably the sun's disc.
_ROUND = 0.6
# That of a spot whose centre can be relied on.
_VERY_ROUND = 0.78
# Kurtz & Kleissl (2017), section 2, leave out a sun this near the skyline.
_SKYLINE_MARGIN_DEG = 2.5


class SunPlace(Enum):
    """Where a picture's sun is, beside where it should be.

    `ELSEWHERE` may be a bright cloud, which does not last; `SURELY_ELSEWHERE` cannot.
    """

    UNSEEN = auto()
    RIGHT = auto()
    ELSEWHERE = auto()
    SURELY_ELSEWHERE = auto()


class PictureReport(NamedTuple):
    """What screening makes of one picture. `digests` and `level` are as in `Appearance`.

    A picture that is not `is_lit` shows nothing, which at dusk is no fault.
    """

    findings: Findings = ()
    digests: tuple[int, ...] = ()
    sun_place: SunPlace = SunPlace.UNSEEN
    is_cloudless: bool = False
    level: float = 0.0
    is_lit: bool = True
    is_grey: bool = False


def camera_kind(observation: Observation) -> CameraKind:
    known = observation.exposure_us is not None
    return CameraKind(
        kind=observation.kind, size=observation.size, exposure_known=known, tone=observation.tone
    )


def horizon_in_use(config: Config, calibration: SharedCalibration | None) -> Horizon:
    return config.horizon or (calibration.proposed_horizon if calibration else ())


def is_sun_low(sun: Sun, horizon: Horizon) -> Array:
    lowest = np.maximum(skyline(horizon, sun.azimuth) + _SKYLINE_MARGIN_DEG, LOW_SUN_DEG)
    return np.asarray(sun.elevation < lowest)


def screen_picture(
    observation: Observation,
    sun: Sun,
    lens: Lens | None,
    calibration: SharedCalibration | None,
    config: Config,
    cover: Cover | None = None,
) -> PictureReport:
    """Checks that a picture is a colour sky with its circle, skyline and sun in place."""
    look = appearance_of(observation, lens, horizon_in_use(config, calibration), config.drawn_mask)
    landmarks = calibration.landmarks if calibration else None
    if sun.elevation < LOW_SUN_DEG:  # A sound camera may be dark or grey at dusk.
        return PictureReport(digests=look.digests, is_lit=not look.is_blank, is_grey=look.is_grey)
    if look.is_blank:
        return PictureReport((Finding(Code.BLANK),), is_lit=False)
    if lens and (fault := outline_fault(look, landmarks.outline if landmarks else ())):
        return PictureReport((Finding(fault),), look.digests)
    findings: Findings = ()
    if look.is_grey and landmarks and not landmarks.in_colour:
        findings = (Finding(Code.NEVER_IN_COLOUR),)
    elif look.is_grey and (landmarks or observation.kind == "colour"):
        return PictureReport((Finding(Code.COLOUR_LOST),), look.digests)

    place = SunPlace.UNSEEN
    if lens and (calibration is None or calibration.lens_oriented):
        place = _sun_place(observation, look, lens, sun)
    if place is SunPlace.SURELY_ELSEWHERE:
        return PictureReport((Finding(Code.SUN_MISPLACED),), look.digests, place)
    is_sun = place is SunPlace.RIGHT or (lens is None and observation.spot.roundness > _ROUND)
    is_cloudless = is_sun and look.is_smooth and not (cover and cover.value > CLOUDLESS_COVER)
    return PictureReport(
        findings, look.digests, place, is_cloudless, look.level, True, look.is_grey
    )


def believable_scene(
    observation: Observation, sun: Sun, lens: Lens, calibration: SharedCalibration, config: Config
) -> tuple[Scene | None, Findings]:
    """The calibrated sky, or the reason why it cannot be summed."""
    if calibration.diffuse is None:
        return None, ()
    if not calibration.lens_oriented and shows_sun(observation):
        return None, (Finding(Code.NO_NORTH),)
    optics = Optics(lens, calibration.rolloff, config.horizon)
    scene = Scene(observation, sun, optics, calibration.diffuse, config.sensor)
    if not is_sound(observation, scene.view):
        return None, (Finding(Code.OVEREXPOSED),)
    return (scene if scene.radiometer.scale > 0 else None), ()


def is_sound(observation: Observation, view: SkyView) -> bool:
    """Whether enough of the sky is seen, and not saturated, to sum it."""
    return bool(view.mean[3] <= _MAX_SATURATED_SHARE and view.seen_share >= _MIN_SEEN_SHARE)


def _sun_place(observation: Observation, look: Appearance, lens: Lens, sun: Sun) -> SunPlace:
    spot, stripe, layout = observation.spot, observation.stripe, look.layout
    smears = (
        observation.kind == "raw" and stripe and stripe.found and abs(stripe.column - spot.x) < 5
    )
    is_surely_sun = spot.unclipped_sun or bool(smears and spot.is_bright)
    # The glow round a low sun is cut by the skyline, so it does not show the sun's place.
    if not (is_surely_sun or (look.is_blazing and sun.elevation > 2 * LOW_SUN_DEG)):
        return SunPlace.UNSEEN
    x, y = map(float, project(lens, sun.direction))
    leeway_px, radius_px = _MISPLACED_DEG / 90 * lens.radius_px, math.sqrt(spot.area_px / math.pi)
    offset_px, allowed_px = math.hypot(spot.x - x, spot.y - y), max(leeway_px, radius_px)
    if offset_px < allowed_px:
        return SunPlace.RIGHT
    if offset_px < leeway_px + radius_px and not (is_surely_sun or spot.roundness > _VERY_ROUND):
        return SunPlace.UNSEEN  # Flare or cloud pulls a ragged spot aside.
    if is_surely_sun:
        return SunPlace.SURELY_ELSEWHERE
    if math.dist((spot.x, spot.y), lens.centre) >= lens.radius_px:
        return SunPlace.UNSEEN
    at_sun = np.hypot(layout.x - x, layout.y - y) < allowed_px
    is_dark_there, is_round = not observation.sky.saturated[at_sun].any(), spot.roundness > _ROUND
    # In a cloudless sky only the sun is this bright, whatever its shape. But if the sun is behind a
    # mast, its aureole may be this bright a little way off.
    is_beyond_aureole = offset_px > 2 * leeway_px + radius_px
    if look.is_smooth and (is_round or (is_dark_there and is_beyond_aureole)):
        return SunPlace.SURELY_ELSEWHERE
    # A bright cloud saturates too, but hardly as a disc while the sun's own place stays dark.
    return SunPlace.ELSEWHERE if is_round and is_dark_there else SunPlace.UNSEEN
