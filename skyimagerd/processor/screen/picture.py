"""Tests of one picture on its own evidence."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from skyimagerd.config import Config
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.screen.appearance import Appearance, appearance_of
from skyimagerd.processor.screen.findings import Finding, Input, bad_picture
from skyimagerd.processor.screen.outline import outline_fault
from skyimagerd.records import Flag, Lens, Observation
from skyimagerd.records.calibration import CameraKind, SharedCalibration
from skyimagerd.sky.scene import LOW_SUN_DEG, Scene, shows_sun
from skyimagerd.sky.view import Optics, SkyView

# Past this share of the sky, the saturation term no longer makes up for what is clipped.
_MAX_SATURATED_SHARE = 0.25
_MIN_SEEN_SHARE = 0.5
_MISPLACED_DEG = 5.0
_ROUND, _VERY_ROUND = 0.6, 0.78

BLANK = bad_picture(
    "it is blank; is the lens covered, or is it night there (check the clock and the longitude)?"
)
MISPLACED = bad_picture(
    "the sun is not where it belongs; check the clock, its zone and the longitude, and if the "
    "camera has turned, put it back or run `skyimagerd calibrations new-period`",
    Flag.SUN_MISPLACED,
)
_MONOCHROME = bad_picture("it has no colour; is the camera in its night mode?", Flag.MONOCHROME)
_OVEREXPOSED = Finding(
    "camera",
    "Too much of the sky is saturated or hidden for DHI: shorten the exposure.",
    frozenset({Flag.OVEREXPOSED}),
)


class SunPlace(Enum):
    """`ELSEWHERE` may be a bright cloud, which does not last; `SURELY_ELSEWHERE` cannot."""

    UNSEEN = "unseen"
    RIGHT = "right"
    ELSEWHERE = "elsewhere"
    SURELY_ELSEWHERE = "surely elsewhere"


class PictureReport(NamedTuple):
    """What is kept of a picture, to hold against the pyranometer and against later pictures."""

    findings: tuple[Finding, ...] = ()
    digests: tuple[int, ...] = ()
    sun_place: SunPlace = SunPlace.UNSEEN
    is_cloudless: bool = False
    level: float = 0.0


def camera_kind(observation: Observation) -> CameraKind:
    known = observation.exposure_us is not None
    return CameraKind(
        kind=observation.kind, size=observation.size, exposure_known=known, tone=observation.tone
    )


def other_camera(calibrated: CameraKind, seen: CameraKind) -> Finding:
    """Why a calibration does not serve a picture. In one of another size, the lens is lost too."""

    def spelled(camera: CameraKind) -> str:
        exposure = "" if camera.exposure_known else " with no exposure time"
        curve = f" through tone curve {camera.tone}" if camera.tone else ""
        return f"{camera.kind} {camera.size[0]} × {camera.size[1]}{exposure}{curve}"

    detail = (
        f"The pictures are {spelled(seen)}, and the calibration is for {spelled(calibrated)}: "
        "set the camera's resolution and format back, or run `skyimagerd calibrations new-period`."
    )
    if seen.size == calibrated.size:
        return Finding("calibration", detail)
    return Finding("calibration", detail, frozenset({Flag.CAMERA_FAULT}), Input.PICTURE)


def examine(
    observation: Observation,
    sun: Sun,
    lens: Lens | None,
    calibration: SharedCalibration | None,
    config: Config,
) -> PictureReport:
    """Is it a sky, in colour, with its image circle, skyline and sun where they belong?"""
    horizon = config.horizon or (calibration.proposed_horizon if calibration else ())
    look = appearance_of(observation, lens, horizon)
    landmarks = calibration.landmarks if calibration else None
    if sun.elevation < LOW_SUN_DEG:
        return PictureReport(digests=look.digests)  # A sound camera may be dark or grey at dusk.
    if look.is_blank:
        return PictureReport((BLANK,))
    if lens and (fault := outline_fault(look, landmarks.outline if landmarks else ())):
        return PictureReport((bad_picture(fault),), look.digests)
    findings: tuple[Finding, ...] = ()
    if look.is_grey and landmarks and not landmarks.in_colour:
        findings = (Finding("", "The camera has no colour.", frozenset({Flag.MONOCHROME})),)
    elif look.is_grey and (landmarks or observation.kind == "colour"):
        return PictureReport((_MONOCHROME,), look.digests)

    place = SunPlace.UNSEEN
    if lens and (calibration is None or calibration.lens_oriented):
        place = _sun_place(observation, look, lens, sun)
    if place is SunPlace.SURELY_ELSEWHERE:
        return PictureReport((MISPLACED,), look.digests, place)
    is_sun = place is SunPlace.RIGHT or (lens is None and observation.spot.roundness > _ROUND)
    return PictureReport(findings, look.digests, place, is_sun and look.is_smooth, look.level)


def believable_scene(
    observation: Observation, sun: Sun, lens: Lens, calibration: SharedCalibration, config: Config
) -> tuple[Scene | None, tuple[Finding, ...]]:
    """The calibrated sky, or the reason why it cannot be summed."""
    if calibration.diffuse is None:
        return None, ()
    if not calibration.lens_oriented and shows_sun(observation):
        return None, (Finding("", "The lens has no north yet.", frozenset({Flag.UNCALIBRATED})),)
    optics = Optics(lens, calibration.rolloff, config.horizon)
    scene = Scene(observation, sun, optics, calibration.diffuse, config.sensor)
    if not is_sound(observation, scene.view):
        return None, (_OVEREXPOSED,)
    if sun.elevation > 2 * LOW_SUN_DEG and scene.sky(0.0) < 0.5:
        return None, (BLANK,)  # No storm is this dark.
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
    # The glow round a low sun is cut by the skyline, and says little of its place.
    if not (is_surely_sun or (look.is_blazing and sun.elevation > 2 * LOW_SUN_DEG)):
        return SunPlace.UNSEEN
    x, y = map(float, project(lens, sun.direction))
    leeway_px, radius_px = _MISPLACED_DEG / 90 * lens.radius_px, math.sqrt(spot.area_px / math.pi)
    offset_px, allowed_px = math.hypot(spot.x - x, spot.y - y), max(leeway_px, radius_px)
    if offset_px < allowed_px:
        return SunPlace.RIGHT
    if offset_px < leeway_px + radius_px and not (is_surely_sun or spot.roundness > _VERY_ROUND):
        return SunPlace.UNSEEN  # Flare or cloud pulls a ragged spot aside.
    in_circle = math.dist((spot.x, spot.y), lens.centre) < lens.radius_px
    if is_surely_sun or (in_circle and spot.roundness > _ROUND and look.is_smooth):
        return SunPlace.SURELY_ELSEWHERE
    # A bright cloud saturates too, but hardly as a disc while the sun's own place stays dark.
    at_sun = np.hypot(layout.x - x, layout.y - y) < allowed_px
    if in_circle and spot.roundness > _ROUND and not observation.sky.saturated[at_sun].any():
        return SunPlace.ELSEWHERE
    return SunPlace.UNSEEN
