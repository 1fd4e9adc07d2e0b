"""From what the instruments gave to a reading: screen them, run the methods, choose a leader."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Method, Moment, Result
from skyimagerd.methods.registry import METHODS, chosen_methods, side_methods
from skyimagerd.physics.clear_sky import broadband_sky_class
from skyimagerd.processor.screen.comparison import DIFFERENT, cannot_combine
from skyimagerd.processor.screen.findings import Input, Verdict, flags_of, rejected
from skyimagerd.processor.screen.limits import is_rough_fallback, within_limits
from skyimagerd.processor.screen.screen import Evidence, held_together, screen
from skyimagerd.records import (
    Flag,
    Forecast,
    Irradiance,
    Nowcast,
    Observation,
    PlaneIrradiance,
    Reading,
    Reference,
)
from skyimagerd.sky.planes import on_planes

_Results = dict[Method, Result]


class Draft(NamedTuple):
    """A reading by its own moment's evidence, and what it takes to make it again with less."""

    reading: Reading
    evidence: Evidence
    observation: Observation | None


def draft(
    time: datetime,
    observation: Observation | None,
    reference: Reference | None,
    calibration: Calibration | None,
    config: Config,
) -> Draft:
    """The first valid method of `config.methods` leads."""
    screened = screen(time, observation, reference, calibration, config)
    ready = [method for method in chosen_methods(config) if _is_ready(method, screened.moment)]
    own = {method: _run(method, screened.moment) for method in ready if not method.uses_pyranometer}
    moment, evidence, flags = held_together(screened, own.values())
    results = {method: own.get(method) or _run(method, moment) for method in ready}
    beside = {method: method.estimate(moment) for method in side_methods(config)}

    flags |= flags_of(evidence.verdict)
    has_camera = observation is not None or config.camera is not None
    wanted = {method for method in chosen_methods(config) if method.uses_camera}
    if has_camera and wanted and wanted.isdisjoint(ready):
        flags |= {Flag.UNCALIBRATED}
    reading = _with_leader(_reading(moment, results | beside, flags), moment, results)
    return Draft(
        _flagged(reading, flags),
        evidence,
        moment.observation and replace(moment.observation, detail=None),
    )


def conclude(
    first: Draft, verdict: Verdict, calibration: Calibration | None, config: Config
) -> Reading:
    """The reading under screening's verdict. It is made again if that rejects something else."""
    reading, evidence, observation = first
    reference, unfit = evidence.reference, rejected(verdict)
    if unfit != rejected(evidence.verdict):
        if observation and Input.STRIPE in unfit:
            observation = replace(observation, stripe=None)
        observation = None if Input.PICTURE in unfit else observation
        reference = Reference(None) if Input.REFERENCE in unfit else reference
        calibration = None if Input.CALIBRATION in unfit else calibration
        reading = draft(reading.time, observation, reference, calibration, config).reading
    elif evidence.joint == DIFFERENT and not _stands_on_both(reading):
        # Memory may have put the difference down to a cloud's edge.
        reading = replace(reading, flags=reading.flags - DIFFERENT.flags)
    reading = replace(reading, reference_rejected=True) if Input.REFERENCE in unfit else reading
    return _flagged(reading, flags_of(verdict))


def _stands_on_both(reading: Reading) -> bool:
    leader = METHODS.get(reading.method or "")
    return leader is not None and leader.uses_camera and leader.uses_pyranometer


def _flagged(reading: Reading, flags: frozenset[Flag]) -> Reading:
    if not flags <= reading.flags:
        reading = replace(reading, flags=reading.flags | flags)
    if is_rough_fallback(reading):
        reading = replace(reading, flags=reading.flags | {Flag.ROUGH_FALLBACK})
    return reading


def _run(method: Method, moment: Moment) -> Result:
    if method.uses_camera and method.uses_pyranometer and cannot_combine(moment):
        return Result(flags=frozenset({Flag.INCONSISTENT}))
    return within_limits(method.estimate(moment), moment.sun)


def _is_ready(method: Method, moment: Moment) -> bool:
    calibration = moment.calibration
    if not method.uses_camera:
        return moment.reference is not None or moment.config.pyranometer is not None
    if calibration is None or (method.uses_sky and not (calibration.diffuse and moment.lens)):
        return False
    return method.is_ready(calibration)


def _reading(moment: Moment, results: _Results, flags: frozenset[Flag]) -> Reading:
    """Each method's own values, and null for all that a leader gives."""
    config, sun = moment.config, moment.sun
    stripe = moment.observation.stripe if moment.observation else None
    return Reading(
        time=moment.time,
        station=config.station.id,
        flags=flags,
        reference_ghi=moment.reference.ghi if moment.reference else None,
        methods=dict.fromkeys(config.methods, Irradiance())
        | {method.name: result.values for method, result in results.items()},
        smear_column=stripe.column if stripe and stripe.found else None,
        planes={plane.name: PlaneIrradiance() for plane in config.planes},
        method_sky_classes={m.name: r.sky_class for m, r in results.items() if m.classifies_sky},
        sun_elevation=float(sun.elevation),
        sun_azimuth=float(sun.azimuth),
        clear_sky_ghi=float(sun.clear_ghi),
        nowcast=Nowcast(forecasts=dict.fromkeys(config.forecast.horizons_min, Forecast())),
        calibration=moment.calibration.id if moment.calibration else None,
    )


def _with_leader(reading: Reading, moment: Moment, results: _Results) -> Reading:
    """The first valid method gives the headline; those before it say why they gave nothing."""
    flags = set(reading.flags)
    for place, (method, result) in enumerate(results.items()):
        flags |= result.flags
        if result.values.ghi is not None:
            reading = replace(
                reading, headline=result.values, uncertainty=result.uncertainty, method=method.name
            )
            flags |= {Flag.FALLBACK} if place and Flag.NIGHT not in flags else set()
            break
    reading = replace(reading, flags=frozenset(flags))
    ghi, dni = reading.headline.ghi, reading.headline.dni
    if ghi is not None and (dni is not None or flags.isdisjoint({Flag.LOW_SUN, Flag.NIGHT})):
        altitude = moment.config.station.altitude
        reading = replace(reading, sky_class=broadband_sky_class(ghi, dni, moment.sun, altitude))
    with_beam = next((r.values for r in results.values() if r.values.dni is not None), None)
    if moment.scene and with_beam and moment.calibration and moment.calibration.lens_oriented:
        reading = replace(reading, planes=on_planes(moment.scene, with_beam, moment.config.planes))
    return reading
