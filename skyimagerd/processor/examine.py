"""The work on one picture that needs no earlier ones, so that any worker process can do it."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import structlog

from skyimagerd.clouds.mask import CloudMask, Cover, find_clouds
from skyimagerd.config import Config
from skyimagerd.forecast.inputs import MIN_ELEVATION_DEG, ForecastInput, suns_from
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.methods.registry import active_methods
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.findings import Code, Finding, Findings, Input, rejected
from skyimagerd.processor.limits import within_limits
from skyimagerd.processor.screen.appearance import looks_like_day
from skyimagerd.processor.screen.picture import (
    PictureReport,
    SunPlace,
    believable_scene,
    camera_kind,
    screen_picture,
)
from skyimagerd.processor.screen.position import moved
from skyimagerd.records import Lens, Observation, Stripe
from skyimagerd.sky.scene import Scene

log = structlog.get_logger()

# The end of civil twilight.
_DARK_BELOW_DEG = -6.0


@dataclass(frozen=True)
class PictureAnalysis:
    """What one picture shows, and each method's result from it.

    `report` is None where there is no picture to screen. `results` holds, by name, what each method
    gave that uses the camera alone. `has_failed` tells of a capture that gave no observation.
    `cover` is that of `clouds`, or the one that was stored when the picture was new.
    """

    time: datetime
    findings: Findings = ()
    report: PictureReport | None = None
    stripe: Stripe | None = None
    scene: Scene | None = None
    results: dict[str, Result] = field(default_factory=dict)
    forecast_input: ForecastInput | None = None
    has_failed: bool = False
    clouds: CloudMask | None = None
    cover: Cover | None = None
    is_lit_at_night: bool = False

    @property
    def was_taken(self) -> bool:
        return bool(self.report or self.findings)


def lens_in_use(config: Config, calibration: Calibration | None) -> Lens | None:
    return (calibration and calibration.lens) or config.lens.complete()


def oriented_lens(config: Config, calibration: Calibration | None) -> Lens | None:
    """The lens in use, if it knows north."""
    is_unoriented = calibration and calibration.lens and not calibration.lens_oriented
    return None if is_unoriented else lens_in_use(config, calibration)


def examine(
    observation: Observation,
    calibration: Calibration | None,
    config: Config,
    for_forecast: bool = False,
    stored_cover: Cover | None = None,
) -> PictureAnalysis:
    """Finds the cloud, screens the picture, and runs the methods that need nothing else.

    A stored observation seldom has the detail to find cloud in, so give its `stored_cover`.
    """
    time = observation.time
    sun = sun_at(config.station, time.timestamp())
    findings = _other_camera(calibration, observation)
    if findings or (calibration and moved(calibration.position, config.station)):
        calibration = None
    if sun.elevation <= 0 or Input.PICTURE in rejected(findings):
        is_lit = sun.elevation < _DARK_BELOW_DEG and looks_like_day(observation)
        return PictureAnalysis(time, findings, is_lit_at_night=bool(is_lit))

    lens, scene = lens_in_use(config, calibration), None
    clouds = None
    if sun.elevation >= MIN_ELEVATION_DEG and not stored_cover:
        clouds = _clouds(observation, lens, config, calibration)
    cover = clouds.cover if clouds else stored_cover
    report = screen_picture(observation, sun, lens, calibration, config, cover)
    findings += report.findings
    if report.is_grey:
        clouds = cover = None
    if not report.is_lit or Input.PICTURE in rejected(findings):
        return PictureAnalysis(time, findings, report, observation.stripe)
    # The detailed grid is dropped, because it is slow to send from one process to another.
    light = replace(observation, detail=None)
    if calibration and lens:
        scene, faults = believable_scene(light, sun, lens, calibration, config)
        findings += faults
    is_elsewhere = report.sun_place is SunPlace.ELSEWHERE
    moment = Moment(time, sun, config, calibration, None, light, lens, scene, is_elsewhere)
    results = {
        method.name: within_limits(method.estimate(moment), sun)
        for method in active_methods(config)
        if not method.uses_pyranometer and method.can_run(moment)
    }
    seen = None
    if for_forecast:
        oriented = oriented_lens(config, calibration)
        seen = ForecastInput(
            suns_from(time.timestamp(), config.station), clouds, light.spot, oriented
        )
    return PictureAnalysis(
        time, findings, report, light.stripe, scene, results, seen, False, clouds, cover
    )


def _other_camera(calibration: Calibration | None, observation: Observation) -> Findings:
    """A finding if the calibration is for another kind or size of picture.

    In a picture of another size than the calibration's, the lens is lost too.
    """
    seen, fitted = camera_kind(observation), calibration and calibration.camera
    if not fitted or seen == fitted:
        return ()
    code = Code.OTHER_KIND if seen.size == fitted.size else Code.OTHER_SIZE
    return (Finding(code, (seen, fitted)),)


def _clouds(
    observation: Observation, lens: Lens | None, config: Config, calibration: Calibration | None
) -> CloudMask | None:
    """The picture's cloud mask. If finding it fails, the reading is made without it."""
    try:
        return find_clouds(observation, lens, config, calibration)
    except Exception:
        log.exception("this picture gets no cloud mask")
        return None
