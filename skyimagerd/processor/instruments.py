"""Turns the camera's results and the pyranometer's value into sources for the reconciler."""

from collections.abc import Collection, Mapping, Sequence

from skyimagerd.config import Config
from skyimagerd.fitting.bounds import Z95
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.methods.registry import METHODS
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.findings import Code, Finding, Findings
from skyimagerd.processor.reconcile.least_squares import Source
from skyimagerd.processor.reconcile.moment import Instruments
from skyimagerd.processor.reconcile.reconciler import Reconciler
from skyimagerd.processor.reconcile.sources import (
    CAMERA,
    PYRANOMETER,
    beam_camera,
    ghi_view,
    sensor_source,
    sky_camera,
)
from skyimagerd.records import Flag, Reference
from skyimagerd.records.reference import NEAR_S

_BLAMED = {CAMERA: Code.CAMERA_BLAMED, PYRANOMETER: Code.PYRANOMETER_BLAMED}
_SOILED = {CAMERA: Code.CAMERA_SOILED, PYRANOMETER: Code.PYRANOMETER_SOILED}
# A greater loss is shade or a fault and not dirt, and is reported as a disagreement.
_MOST_DIRT = 0.5
# A request for a cleaning stands until the loss is below this share of the limit.
_HYSTERESIS = 0.75


def camera_results(results: Mapping[str, Result]) -> list[Result]:
    """The valid results of the camera alone, those with a DNI first."""
    own = (result for name, result in results.items() if not METHODS[name].uses_pyranometer)
    valid = (result for result in own if result.values.ghi is not None)
    return sorted(valid, key=lambda result: result.values.dni is None)


def pyranometer_sources(reference: Reference | None, sun: Sun) -> list[Source]:
    """The reference's GHI as a source, or nothing if it is missing or interpolated.

    A station file's DNI and DHI are left out, since `validate` scores against them.
    """
    if reference is None or reference.ghi is None or reference.interpolated:
        return []
    return [sensor_source(PYRANOMETER, ghi_view(sun), reference.ghi, sun)]


def instruments_of(
    moment: Moment,
    picture: PictureAnalysis,
    results: Mapping[str, Result],
    flags: Collection[Flag],
    sensors: Sequence[Source],
) -> Instruments:
    sun, reference, calibration = moment.sun, moment.reference, moment.calibration
    camera = guess = None
    best = next(iter(camera_results(results)), Result())
    if best.values.dni is not None and moment.scene:
        camera = beam_camera(best, moment.scene)
    elif best.values.ghi is not None:
        sd = (best.uncertainty.ghi or best.values.ghi) / Z95
        guess = Source.single(CAMERA, ghi_view(sun), best.values.ghi, sd, float(sun.clear_ghi))
    if camera is None and moment.scene and calibration:
        beams = (each.values.dni for each in results.values() if each.values.dni is not None)
        rough_dni = next(beams, float(sun.clear_dni))
        camera = sky_camera(moment.scene, calibration.uncertainty, rough_dni, guess)

    cloudless = picture.report.level if picture.report and picture.report.is_cloudless else None
    landmarks = calibration.landmarks if calibration else None
    return Instruments(
        moment.time,
        sun,
        moment.config.station.altitude,
        sensors,
        camera,
        guess,
        cloudless,
        usual_index=landmarks.clear_index if landmarks else None,
        camera_is_sure=best.values.dni is not None and Flag.EXTRAPOLATED not in best.flags,
        sensors_are_timely=bool(cloudless) or not reference or reference.offset_s <= NEAR_S,
        is_sun_low=Flag.LOW_SUN in flags,
    )


def standing_findings(reconciler: Reconciler, config: Config, before: Findings = ()) -> Findings:
    """The lasting doubts, and the domes that need cleaning. `before` is from the last reading."""
    if is_among_sensors(config):
        return ()
    doubts = {name: each for name, each in reconciler.doubts.of.items() if each.is_lasting}
    doubts = {name: each for name, each in doubts.items() if name in _BLAMED}
    findings = [
        Finding(_BLAMED[name], (doubt.ratio, doubt.since))
        for name, doubt in doubts.items()
        if doubt.is_blamed
    ]
    if doubts and not findings:
        since = min(doubt.since for doubt in doubts.values())
        findings.append(Finding(Code.UNDECIDED, (reconciler.camera_ratio(), since)))
    for name, code in _SOILED.items():
        loss = 1 - (reconciler.soiling_ratio(name) or 1.0)
        if needs_cleaning(loss, config, was_dirty=any(each.code is code for each in before)):
            findings.append(Finding(code, (loss,)))
    return tuple(findings)


def is_among_sensors(config: Config) -> bool:
    """Whether the pyranometer has only sensors to be compared with, and is reported as one."""
    return bool(config.sensors) and config.camera is None and config.pyranometer is not None


def needs_cleaning(loss: float, config: Config, was_dirty: bool) -> bool:
    limit = config.reconcile.clean_at_loss_percent / 100 * (_HYSTERESIS if was_dirty else 1)
    return limit < loss < _MOST_DIRT
