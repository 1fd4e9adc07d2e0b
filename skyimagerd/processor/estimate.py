"""Turns an observation into a reading."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from skyimagerd.config import Config
from skyimagerd.physics import quality
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.clear_sky import broadband_sky_class
from skyimagerd.physics.fisheye import skyline
from skyimagerd.physics.sun import Sun, sun_at
from skyimagerd.processor.methods import (
    LOW_SUN_DEG,
    Result,
    cross_check,
    hybrid_method,
    luminance_method,
    smear_method,
)
from skyimagerd.processor.planes import plane_irradiance
from skyimagerd.processor.scene import Scene, is_measurable, is_sun_misplaced, shows_sun
from skyimagerd.processor.sky import Optics
from skyimagerd.processor.spectral import spectral_estimate
from skyimagerd.records import (
    Calibration,
    Flag,
    Forecast,
    Horizon,
    Irradiance,
    Lens,
    Nowcast,
    Observation,
    PlaneIrradiance,
    Reading,
    Reference,
)
from skyimagerd.records.calibration import CameraKind

# Kurtz & Kleissl (2017), section 2, leave out a sun this near the skyline.
_SKYLINE_MARGIN_DEG = 2.5
# A thermopile reads a few W/m² below zero under a cold sky; no sound one reads this low.
_LOWEST_REFERENCE = -50.0
_COMPONENTS: tuple[quality.Component, ...] = ("ghi", "dni", "dhi")


def lens_in_use(config: Config, calibration: Calibration | None) -> Lens | None:
    return (calibration and calibration.lens) or config.lens.complete()


def camera_kind(observation: Observation) -> CameraKind:
    known = observation.exposure_us is not None
    return CameraKind(kind=observation.kind, size=observation.size, exposure_known=known)


def is_sun_low(sun: Sun, horizon: Horizon) -> Array:
    lowest = np.maximum(skyline(horizon, sun.azimuth) + _SKYLINE_MARGIN_DEG, LOW_SUN_DEG)
    return np.asarray(sun.elevation < lowest)


def without_picture(
    time: datetime, reference: Reference | None, calibration: Calibration | None, config: Config
) -> Reading:
    """A reading with all that needs no camera, and null for the rest."""
    return _bare_reading(
        time, sun_at(config.station, time.timestamp()), reference, calibration, config
    )


def estimate(
    observation: Observation,
    reference: Reference | None,
    calibration: Calibration | None,
    config: Config,
) -> Reading:
    """The reading of an observation. The first valid method of `config.methods` leads."""
    sun = sun_at(config.station, observation.time.timestamp())
    if calibration is not None and calibration.camera not in (None, camera_kind(observation)):
        calibration = None
    reading = _bare_reading(observation.time, sun, reference, calibration, config)
    if observation.stripe is not None and observation.stripe.found:
        reading = replace(reading, smear_column=observation.stripe.column)
    if calibration is None or Flag.NIGHT in reading.flags:
        return reading
    if reading.reference_ghi is None:
        reference = None

    scene, flags = _scene(observation, sun, calibration, config)
    calibrated = _calibrated_methods(calibration, config)
    results = {
        method: _checked(_run(method, observation, scene, sun, reference, calibration, config), sun)
        for method in calibrated
    }
    leader = next((m for m in calibrated if results[m].values.ghi is not None), None)
    for method in calibrated:
        flags |= results[method].flags
        if method == leader:
            break
    methods = dict(reading.methods) | {method: r.values for method, r in results.items()}
    check = (
        cross_check(scene, results.get("smear"), reading.reference_ghi, calibration.uncertainty)
        if scene
        else None
    )
    reading = replace(reading, methods=methods, flags=reading.flags | flags, cross_check=check)
    if leader is None:
        return reading

    lead = results[leader]
    if leader != calibrated[0]:
        flags.add(Flag.FALLBACK)
    if "smear" in results and not _agrees(results["smear"].values, reference, sun):
        flags.add(Flag.INCONSISTENT)
    with_beam = next((r.values for r in results.values() if r.values.dni is not None), None)
    sky_class = None
    if Flag.LOW_SUN not in reading.flags or lead.values.dni is not None:
        altitude = config.station.altitude
        sky_class = broadband_sky_class(lead.values.ghi or 0.0, lead.values.dni, sun, altitude)
    return replace(
        reading,
        headline=lead.values,
        uncertainty=lead.uncertainty,
        method=leader,
        flags=reading.flags | flags,
        planes=_planes(scene, with_beam, config)
        if scene and with_beam and calibration.lens_oriented
        else reading.planes,
        sky_class=sky_class,
    )


def _bare_reading(
    time: datetime,
    sun: Sun,
    reference: Reference | None,
    calibration: Calibration | None,
    config: Config,
) -> Reading:
    flags = set()
    horizon = config.horizon or (calibration.proposed_horizon if calibration else ())
    if sun.elevation <= 0:
        flags.add(Flag.NIGHT)
    elif is_sun_low(sun, horizon):
        flags.add(Flag.LOW_SUN)
    if calibration is None or not _calibrated_methods(calibration, config):
        flags.add(Flag.UNCALIBRATED)

    ghi = reference.ghi if reference else None
    if ghi is not None and not _is_believable(ghi, sun):
        ghi = None
        flags.add(Flag.REFERENCE_FAULT)
    if ghi is None and config.pyranometer is not None:
        flags.add(Flag.REFERENCE_FAULT)
    if ghi is not None and reference is not None and reference.interpolated:
        flags.add(Flag.REFERENCE_INTERPOLATED)

    methods: dict[str, Irradiance] = dict.fromkeys(config.methods, Irradiance())
    spectral_sky_class = None
    if config.spectral is not None:
        methods["spectral"], spectral_sky_class = spectral_estimate(reference, config, time)
    return Reading(
        time=time,
        station=config.station.id,
        flags=frozenset(flags),
        reference_ghi=ghi,
        methods=methods,
        planes={plane.name: PlaneIrradiance() for plane in config.planes},
        spectral_sky_class=spectral_sky_class,
        sun_elevation=float(sun.elevation),
        sun_azimuth=float(sun.azimuth),
        clear_sky_ghi=float(sun.clear_ghi),
        nowcast=Nowcast(forecasts=dict.fromkeys(config.forecast.horizons_min, Forecast())),
        calibration=calibration.id if calibration else None,
    )


def _is_believable(ghi: float, sun: Sun) -> bool:
    possible = quality.is_possible("ghi", max(ghi, 0.0), sun.extraterrestrial, sun.direction[2])
    return possible and ghi > _LOWEST_REFERENCE


def _calibrated_methods(calibration: Calibration, config: Config) -> list[str]:
    has_sky = calibration.diffuse is not None and lens_in_use(config, calibration) is not None
    ready = {
        "smear": has_sky and calibration.smear is not None,
        "hybrid": has_sky,
        "luminance": calibration.luminance is not None,
    }
    return [method for method in config.methods if ready[method]]


def _scene(
    observation: Observation, sun: Sun, calibration: Calibration, config: Config
) -> tuple[Scene | None, set[Flag]]:
    """The calibrated sky, or the reason why it cannot be trusted."""
    lens = lens_in_use(config, calibration)
    if lens is None or calibration.diffuse is None:
        return None, set()
    if not calibration.lens_oriented and shows_sun(observation):
        return None, {Flag.UNCALIBRATED}
    optics = Optics(lens, calibration.rolloff, config.horizon)
    scene = Scene(observation, sun, optics, calibration.diffuse, config.sensor)
    if not is_measurable(scene.view):
        return None, {Flag.OVEREXPOSED}
    if is_sun_misplaced(observation, scene.view):
        return None, {Flag.SUN_MISPLACED}
    if sun.elevation > 2 * LOW_SUN_DEG and scene.sky(0.0) < 0.5:
        # No storm is this dark: the lens is covered, or the camera delivers blank frames.
        return None, {Flag.CAMERA_FAULT}
    return (scene if scene.radiometer.scale > 0 else None), set()


def _run(
    method: str,
    observation: Observation,
    scene: Scene | None,
    sun: Sun,
    reference: Reference | None,
    calibration: Calibration,
    config: Config,
) -> Result:
    if method == "smear" and scene and calibration.smear:
        return smear_method(scene, calibration.smear, calibration.uncertainty)
    if method == "hybrid" and scene:
        return hybrid_method(scene, reference, calibration.uncertainty)
    if method == "luminance" and calibration.luminance:
        lens = lens_in_use(config, calibration)
        return luminance_method(
            observation, calibration.luminance, lens, sun, calibration.uncertainty
        )
    return Result()


def _checked(result: Result, sun: Sun) -> Result:
    """The result with its BSRN limit flags, or nothing if a value is physically impossible."""
    sky = (float(sun.extraterrestrial), float(sun.direction[2]))
    known = [(c, v) for c in _COMPONENTS if (v := getattr(result.values, c)) is not None]
    if not all(quality.is_possible(component, value, *sky) for component, value in known):
        return Result(flags=result.flags | {Flag.IMPOSSIBLE})
    if not all(quality.is_usual(component, value, *sky) for component, value in known):
        return result._replace(flags=result.flags | {Flag.RARE})
    return result


def _agrees(values: Irradiance, reference: Reference | None, sun: Sun) -> bool:
    if values.ghi is None or reference is None or reference.ghi is None or reference.interpolated:
        return True
    return quality.closes(reference.ghi, values.ghi, float(sun.direction[2]))


def _planes(scene: Scene, values: Irradiance, config: Config) -> dict[str, PlaneIrradiance]:
    ghi, dni, dhi = values.ghi or 0.0, values.dni or 0.0, values.dhi or 0.0
    # The picture gives the sky's shape; its sum on the horizontal is the method's own DHI.
    level = dhi / max(scene.sky(dni), 1e-9)
    return {
        plane.name: plane_irradiance(
            plane, scene.sun, ghi, dni, lambda n: level * scene.sky(dni, n)
        )
        for plane in config.planes
    }
