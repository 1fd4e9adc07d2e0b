"""Builds a reading. Its main values come from the first of `methods` that gives a GHI."""

import math
from collections.abc import Mapping
from dataclasses import replace

from skyimagerd.config import Config
from skyimagerd.fitting.conditions import has_sunshine
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.methods.registry import METHODS
from skyimagerd.physics.clear_sky import broadband_sky_class
from skyimagerd.processor.instruments import camera_results
from skyimagerd.processor.limits import within_limits
from skyimagerd.processor.planes import on_planes, tracker_angles
from skyimagerd.processor.reconcile.moment import Reconciled
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.records import Flag, Forecast, Irradiance, Nowcast, Reading
from skyimagerd.records.reading import COMBINED, PlaneForecast, Quality, is_in_doubt
from skyimagerd.sky.planes import Daylight, modelled_daylight, pictured_daylight
from skyimagerd.sky.radiance import Sky

_SUSPECT = {CAMERA: Flag.CAMERA_SUSPECT, PYRANOMETER: Flag.REFERENCE_SUSPECT}
# These flags describe a method's own values. Its other flags describe the picture.
_OF_VALUES = frozenset({Flag.RARE, Flag.EXTRAPOLATED})
# If the two instruments differ by more than this factor, no DNI is made from their difference.
_IRRECONCILABLE = 1.5
# Only `combined` corrects for dirt. Below this soiling ratio, any other method is suspect.
_MIN_SOILING_RATIO = 0.95
# An estimate that replaces a measurement is suspect if its bound is above this share of GHI,
_ROUGH_SHARE = 0.1
# and above this many W/m².
_ROUGH_GHI = 30.0


def compose(
    moment: Moment,
    results: Mapping[str, Result],
    beside: Mapping[str, Result],
    reconciled: Reconciled,
    ratios: Mapping[str, float | None],
    flags: frozenset[Flag],
    reflected: float | None,
) -> tuple[Reading, Sky | None]:
    """The reading, and its calibrated sky if it is good and has one.

    `ratios` holds the soiling ratios of the camera and the pyranometer. `beside` holds the results
    of the side methods. `reflected` is the measured light from the ground, in W/m².
    """
    config, sun = moment.config, moment.sun
    camera = next((each.values for each in camera_results(results)), Irradiance())
    results = _without_irreconcilable(results, reconciled)
    results[COMBINED] = _combined(moment, results, reconciled)
    ready: dict[str, Result] = {name: results[name] for name in config.methods if name in results}
    leader, result = None, Result()
    for place, (name, each) in enumerate(ready.items()):
        flags |= each.flags
        if each.values.ghi is not None:
            leader, result = name, each
            flags |= {Flag.FALLBACK} if place and Flag.NIGHT not in flags else set()
            break
    flags |= _comparison_flags(reconciled, ratios)
    if leader == COMBINED and _measures_split(config, reconciled):
        # A low sun makes a reading suspect only if its DNI is from the camera.
        flags -= {Flag.LOW_SUN}
    if leader:
        flags |= _leader_flags(leader, result, reconciled, ratios, flags)

    faulty = reconciled.blamed | {
        n for n, ratio in ratios.items() if (ratio or 1) < _MIN_SOILING_RATIO
    }
    sound = (r for n, r in ready.items() if n in (COMBINED, leader) or not _instruments(n) & faulty)
    with_beam = next((each for each in sound if each.values.dni is not None), None)
    scene = moment.scene if moment.calibration and moment.calibration.lens_oriented else None
    if CAMERA in reconciled.blamed and with_beam and Flag.SEPARATED in with_beam.flags:
        scene = None
    daylight: Daylight | None = None
    if with_beam and scene and config.planes:
        daylight = pictured_daylight(scene, with_beam.values)
    elif with_beam and with_beam is ready.get(COMBINED):
        daylight = modelled_daylight(sun, with_beam.values)
    is_sky_known = with_beam and Flag.SEPARATED not in with_beam.flags and not is_in_doubt(flags)
    horizons = config.forecast.horizons_min
    no_forecast = dict.fromkeys(horizons, PlaneForecast())
    is_from_mast = leader == COMBINED and reconciled.used - _SUSPECT.keys()

    reading = Reading(
        time=moment.time,
        station=config.station.id,
        headline=result.values,
        uncertainty=result.uncertainty,
        method=leader,
        flags=flags,
        reference_ghi=moment.reference.ghi if moment.reference else None,
        methods={name: ready.get(name, Result()).values for name in config.methods}
        | {name: each.values for name, each in beside.items()},
        planes=on_planes(config.planes, daylight, reflected),
        trackers=tracker_angles(config.planes, sun, daylight if is_sky_known else None, reflected),
        method_sky_classes={n: r.sky_class for n, r in beside.items() if METHODS[n].classifies_sky},
        sun_elevation=float(sun.elevation),
        sun_azimuth=float(sun.azimuth),
        clear_sky_ghi=float(sun.clear_ghi),
        nowcast=Nowcast(
            forecasts=dict.fromkeys(horizons, Forecast()),
            planes={plane.name: no_forecast for plane in config.planes},
        ),
        calibration=moment.calibration.id if moment.calibration else None,
        camera_soiling_ratio=ratios[CAMERA],
        reference_soiling_ratio=ratios[PYRANOMETER],
        camera=camera,
        mast_ghi=result.values.ghi if is_from_mast else None,
    )
    ghi, dni = result.values.ghi, None if Flag.SEPARATED in flags else result.values.dni
    if ghi is not None and (dni is not None or flags.isdisjoint({Flag.LOW_SUN, Flag.NIGHT})):
        sky_class = broadband_sky_class(ghi, dni, sun, config.station.altitude)
        reading = replace(reading, sky_class=sky_class)
    has_sky = reading.quality is Quality.GOOD and Flag.SEPARATED not in flags
    if has_sky and scene and with_beam:
        return reading, Sky(scene, *with_beam.values.numbers())
    return reading, None


def _without_irreconcilable(
    results: Mapping[str, Result], reconciled: Reconciled
) -> dict[str, Result]:
    difference = reconciled.difference
    if not difference or 1 / _IRRECONCILABLE < difference.ratio < _IRRECONCILABLE:
        return dict(results)
    return {n: Result() if len(_instruments(n)) > 1 else r for n, r in results.items()}


def _combined(moment: Moment, results: Mapping[str, Result], reconciled: Reconciled) -> Result:
    """The result of the `combined` method.

    At night it is the pyranometer's GHI, with its offset.
    """
    flags = frozenset(flag for each in results.values() for flag in each.flags) - _OF_VALUES
    estimate, reference = reconciled.estimate, moment.reference
    if moment.sun.elevation <= 0 and reference and not reference.interpolated:
        return Result(Irradiance(reference.ghi))
    if estimate is None or _is_left_to_the_guess(moment, results):
        return Result(flags=flags)
    if estimate.is_separated:
        flags |= {Flag.SEPARATED}
    if reconciled.used <= {CAMERA} or estimate.is_guessed:
        flags |= next((each.flags for each in camera_results(results)), frozenset())
    share = moment.config.reconcile.pyranometer_uncertainty_percent / 100
    of_dhi = moment.calibration.uncertainty.dhi if moment.calibration else None
    is_split_checked = bool(of_dhi and has_sunshine(of_dhi.seen))
    is_split_checked |= _measures_split(moment.config, reconciled)
    estimate = estimate.with_calibration_errors(share, is_split_checked, moment.sun)
    return within_limits(Result(estimate.values, estimate.bounds, flags), moment.sun)


def _is_left_to_the_guess(moment: Moment, results: Mapping[str, Result]) -> bool:
    """Whether `combined` gives way to `luminance`, for a lone camera with an old calibration.

    Such a calibration was fitted to give GHI by `luminance` alone, and keeps doing so.
    """
    config, calibration = moment.config, moment.calibration
    if moment.reference or config.pyranometer or config.sensors or not calibration:
        return False
    beams = (method for method in METHODS.values() if method.gives_dni)
    if calibration.format >= 3 or any(method.model_in(calibration) for method in beams):
        return False
    return any(results[name].values.ghi is not None for name in config.methods if name in results)


def _measures_split(config: Config, reconciled: Reconciled) -> bool:
    """Whether a sensor of DNI or of DHI contributes to the estimate."""
    return any(s.measures in ("dni", "dhi") and s.key in reconciled.used for s in config.sensors)


def _is_disputed(reconciled: Reconciled) -> bool:
    """Whether the instruments have differed for some time. An outvoted sensor does not count."""
    return bool(reconciled.doubted - (reconciled.blamed - _SUSPECT.keys()))


def _comparison_flags(reconciled: Reconciled, ratios: Mapping[str, float | None]) -> set[Flag]:
    """The flags that say whether the instruments differ, and which is blamed or dirty."""
    found = {flag for name, flag in _SUSPECT.items() if name in reconciled.blamed}
    found |= {Flag.INCONSISTENT} if reconciled.difference else set()
    found |= {Flag.DISAGREEMENT} if _is_disputed(reconciled) else set()
    return found | ({Flag.SOILED} if any((ratio or 1) < 1 for ratio in ratios.values()) else set())


def _leader_flags(
    leader: str,
    result: Result,
    reconciled: Reconciled,
    ratios: Mapping[str, float | None],
    flags: frozenset[Flag],
) -> set[Flag]:
    """The flags that say whether the leading method rests on an instrument that is in doubt."""
    if leader == COMBINED:
        used, is_vouched = reconciled.used, reconciled.is_vouched
        is_guess = bool(reconciled.estimate and reconciled.estimate.is_guessed)
    else:
        used, is_guess = _instruments(leader), result.values.dni is None
        is_vouched = reconciled.is_vouched and used.isdisjoint(reconciled.blamed)
        is_guess &= PYRANOMETER not in used and bool(reconciled.blamed or Flag.FALLBACK in flags)
        if dirty := [name for name in used if (ratios[name] or 1) < _MIN_SOILING_RATIO]:
            return {Flag.DISAGREEMENT, *(_SUSPECT[name] for name in dirty)}
    found = set() if is_vouched or _is_disputed(reconciled) else {Flag.INCONSISTENT}
    stands_in = Flag.REFERENCE_FAULT in flags or bool(reconciled.blamed - {CAMERA})
    allowed = max(_ROUGH_SHARE * (result.values.ghi or 0.0), _ROUGH_GHI)
    if stands_in and is_guess and (result.uncertainty.ghi or math.inf) > allowed:
        return found | {Flag.ROUGH_FALLBACK}
    return found | ({Flag.INSTRUMENT_EXCLUDED} if reconciled.blamed and is_vouched else set())


def _instruments(method: str) -> frozenset[str]:
    uses = {CAMERA: METHODS[method].uses_camera, PYRANOMETER: METHODS[method].uses_pyranometer}
    return frozenset(name for name, is_used in uses.items() if is_used)
