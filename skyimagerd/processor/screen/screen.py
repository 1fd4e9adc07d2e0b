"""Screening's first half: all that one moment can tell. It keeps nothing, so any worker may do it.

`memory.Screening` is the second half, which sees the moments in order.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import skyline
from skyimagerd.physics.sun import Sun, sun_at
from skyimagerd.processor.screen import picture, pyranometer
from skyimagerd.processor.screen.comparison import Comparison, compare, contradiction
from skyimagerd.processor.screen.findings import Finding, Input, Verdict, rejected
from skyimagerd.processor.screen.picture import PictureReport
from skyimagerd.processor.screen.position import moved
from skyimagerd.records import Flag, Horizon, Lens, Observation, Reference, Stripe
from skyimagerd.sky.scene import LOW_SUN_DEG

# Kurtz & Kleissl (2017), section 2, leave out a sun this near the skyline.
_SKYLINE_MARGIN_DEG = 2.5


class Evidence(NamedTuple):
    """One moment's `findings`, and what memory needs of it.

    `reference` is as the pyranometer gave it. `report` is None where there was no picture.
    `joint` comes from comparing the two, so it falls if memory rejects either.
    """

    time: float
    elevation: float
    clear_ghi: float
    findings: tuple[Finding, ...]
    reference: Reference | None = None
    report: PictureReport | None = None
    stripe: Stripe | None = None
    comparison: Comparison | None = None
    calibration_id: str | None = None
    clear_index: float | None = None
    joint: Finding | None = None

    @property
    def verdict(self) -> Verdict:
        """That of the moment alone."""
        return (*self.findings, self.joint) if self.joint else self.findings


class Screened(NamedTuple):
    """What may be used, and why the rest may not. `flags` tells of conditions that are no fault."""

    moment: Moment
    evidence: Evidence
    flags: frozenset[Flag]


def lens_in_use(config: Config, calibration: Calibration | None) -> Lens | None:
    return (calibration and calibration.lens) or config.lens.complete()


def is_sun_low(sun: Sun, horizon: Horizon) -> Array:
    lowest = np.maximum(skyline(horizon, sun.azimuth) + _SKYLINE_MARGIN_DEG, LOW_SUN_DEG)
    return np.asarray(sun.elevation < lowest)


def screen(
    time: datetime,
    observation: Observation | None,
    reference: Reference | None,
    calibration: Calibration | None,
    config: Config,
) -> Screened:
    """Tests each instrument on its own evidence."""
    sun = sun_at(config.station, time.timestamp())
    calibration_id, findings = calibration.id if calibration else None, []
    if calibration and (misfit := _misfit(calibration, observation, config)):
        calibration, findings = None, [misfit]
    flags = _conditions(sun, reference, calibration, config)
    if reference and reference.ghi is not None:
        findings += filter(None, [pyranometer.impossible(reference.ghi, sun)])

    lens, scene, report = lens_in_use(config, calibration), None, None
    if sun.elevation <= 0 or Input.PICTURE in rejected(findings):
        observation = None
    if observation:
        report = picture.examine(observation, sun, lens, calibration, config)
        findings += report.findings
        if calibration and lens and Input.PICTURE not in rejected(findings):
            scene, faults = picture.believable_scene(observation, sun, lens, calibration, config)
            findings += faults
    landmarks = calibration.landmarks if calibration else None
    evidence = Evidence(
        time.timestamp(),
        float(sun.elevation),
        float(sun.clear_ghi),
        tuple(findings),
        reference,
        report,
        observation.stripe if observation else None,
        calibration_id=calibration_id,
        clear_index=landmarks.clear_index if landmarks else None,
    )
    moment = Moment(time, sun, config, calibration, reference, observation, lens, scene)
    return Screened(_without(moment, rejected(findings)), evidence, flags)


def held_together(screened: Screened, own: Iterable[Result]) -> Screened:
    """Holds what is left of the two against each other. `own` is what the camera gave alone."""
    moment, evidence, flags = screened
    is_cloudless = bool(moment.observation and evidence.report and evidence.report.is_cloudless)
    comparison = None if Flag.LOW_SUN in flags else compare(moment, own, is_cloudless)
    joint = contradiction(moment, comparison, is_cloudless)
    evidence = evidence._replace(comparison=comparison, joint=joint)
    return Screened(_without(moment, rejected([joint] if joint else [])), evidence, flags)


def _misfit(
    calibration: Calibration, observation: Observation | None, config: Config
) -> Finding | None:
    if calibration.position and (finding := moved(calibration.position, config.station)):
        return finding
    if observation and calibration.camera:
        seen = picture.camera_kind(observation)
        if seen != calibration.camera:
            return picture.other_camera(calibration.camera, seen)
    return None


def _conditions(
    sun: Sun, reference: Reference | None, calibration: Calibration | None, config: Config
) -> frozenset[Flag]:
    flags = set()
    if reference is None or reference.ghi is None:
        is_shaded = reference is not None and (reference.shaded or reference.dhi is not None)
        flags |= {Flag.REFERENCE_FAULT} if config.pyranometer and not is_shaded else set()
    elif reference.interpolated:
        flags.add(Flag.REFERENCE_INTERPOLATED)
    if sun.elevation <= 0:
        flags.add(Flag.NIGHT)
    elif is_sun_low(sun, config.horizon or (calibration.proposed_horizon if calibration else ())):
        flags.add(Flag.LOW_SUN)
    return frozenset(flags)


def _without(moment: Moment, inputs: frozenset[Input]) -> Moment:
    if Input.PICTURE in inputs:
        moment = replace(moment, observation=None, scene=None)
    if Input.REFERENCE in inputs:
        moment = replace(moment, reference=Reference(None))
    return moment
