"""All that one picture can tell by itself. It needs no other moment, so any worker may do it."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import structlog

from skyimagerd.config import Config
from skyimagerd.forecast.glimpse import Glimpse, glimpse
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.methods.registry import active_methods
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.findings import Code, Finding, Findings, Input, rejected
from skyimagerd.processor.limits import within_limits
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


@dataclass(frozen=True)
class Picture:
    """The camera's side of one moment.

    `report` is None where there is no picture to screen. `results` holds, by name, what each method
    gave that uses the camera alone. `has_failed` tells of a capture that gave no observation.
    """

    time: datetime
    findings: Findings = ()
    report: PictureReport | None = None
    stripe: Stripe | None = None
    scene: Scene | None = None
    results: dict[str, Result] = field(default_factory=dict)
    glimpse: Glimpse | None = None
    has_failed: bool = False

    @property
    def was_taken(self) -> bool:
        return bool(self.report or self.findings)


def lens_in_use(config: Config, calibration: Calibration | None) -> Lens | None:
    return (calibration and calibration.lens) or config.lens.complete()


def examine(
    observation: Observation,
    calibration: Calibration | None,
    config: Config,
    for_forecast: bool = False,
) -> Picture:
    """Screens the picture, and runs the methods that need nothing else."""
    time = observation.time
    sun = sun_at(config.station, time.timestamp())
    findings = _other_camera(calibration, observation)
    if findings or (calibration and moved(calibration.position, config.station)):
        calibration = None
    if sun.elevation <= 0 or Input.PICTURE in rejected(findings):
        return Picture(time, findings)

    lens, scene = lens_in_use(config, calibration), None
    report = screen_picture(observation, sun, lens, calibration, config)
    findings += report.findings
    if not report.is_lit or Input.PICTURE in rejected(findings):
        return Picture(time, findings, report, observation.stripe)
    # The detail is large, and slow to hand from one process to another.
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
    seen = _glimpse(observation, lens, config) if for_forecast else None
    return Picture(time, findings, report, observation.stripe, scene, results, seen)


def _other_camera(calibration: Calibration | None, observation: Observation) -> Findings:
    """In a picture of another size than the calibration's, the lens is lost too."""
    seen, fitted = camera_kind(observation), calibration and calibration.camera
    if not fitted or seen == fitted:
        return ()
    code = Code.OTHER_KIND if seen.size == fitted.size else Code.OTHER_SIZE
    return (Finding(code, (seen, fitted)),)


def _glimpse(observation: Observation, lens: Lens | None, config: Config) -> Glimpse | None:
    """A failure in the nowcast's share of the work must not cost the reading."""
    try:
        return glimpse(observation.time.timestamp(), observation, lens, config)
    except Exception:
        log.exception("the nowcast goes without this picture")
        return None
