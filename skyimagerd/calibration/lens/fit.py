"""Finds the lens from the image circle and the sun's track, with no starting guess."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, tzinfo

from skyimagerd.calibration.lens.circle import find_backdrop, find_circle
from skyimagerd.calibration.lens.clock_advice import (
    fixed_offset_advice,
    without_daylight_saving,
    wrong_clock_advice,
)
from skyimagerd.calibration.lens.horizon import propose_horizon
from skyimagerd.calibration.lens.search import (
    Candidate,
    Known,
    axis_of,
    clock_error,
    search,
    tilt_by_clock,
)
from skyimagerd.calibration.lens.second_track import second_track
from skyimagerd.calibration.lens.track import as_track, find_spots
from skyimagerd.config.optics import LensConfig
from skyimagerd.physics.sun import Site
from skyimagerd.records import Horizon, Lens, Observation

_NOTABLE_TILT_DEG = 3.0
_CLEAN_TRACK = 0.01  # As a share of the radius. That is about 1°.
_ROUGH_SKY_DEG = 1.0
_USELESS_SKY_DEG = 6.0
# The log odds by which a lens must beat its mirror image for the mirroring to be certain.
_DECISIVE_COST = 3.0
_NO_SUN = "the sun has not yet been seen for long enough to fit the lens"


@dataclass(frozen=True, slots=True)
class LensFit:
    """The outcome of fitting a lens.

    `rmse_px` is the scatter of the `count` spots taken for the sun, weighted by sharpness.

    With `oriented` False the lens comes from the image circle alone: it serves for DHI, but its
    north is unknown. `clock_error_s` is set, and `lens` None, where the time stamps seem that far
    ahead; `clock_is_wrong` if the track is too clean to be bright cloud.
    On the solar days `astray` the sun took another track, so that no fit should learn from them.
    `notes` and `missing` are sentences for the user.
    """

    lens: Lens | None
    rmse_px: float | None = None
    count: int = 0
    notes: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    horizon: Horizon = ()
    oriented: bool = True
    clock_error_s: float | None = None
    clock_is_wrong: bool = False
    astray: frozenset[int] = frozenset()


def fit_lens(
    observations: Iterable[Observation],
    site: Site,
    guess: LensConfig,
    previous: Lens | None = None,
    zone: tzinfo = UTC,
) -> LensFit:
    """The lens behind the observations that share the latest one's sensor size.

    `guess` is refined. Without the sun, the result is `previous`, else `guess` filled in from the
    image circle. `zone` is that in which times were read that did not state their own.
    """
    ordered = sorted(observations, key=lambda each: each.time)
    if not ordered:
        return LensFit(previous or guess.complete(), missing=(_NO_SUN,))
    latest = ordered[-1]
    ordered = [each for each in ordered if each.size == latest.size]
    backdrop = find_backdrop([each for each in ordered if each.window == latest.window])
    known = Known(site, latest.window, find_circle(backdrop) if backdrop else None, guess)
    spots = find_spots(ordered, site, known.circle)
    candidates = search(as_track(spots, site, max(latest.window[2:])), known)
    if (offset := _fixed_offset(candidates, known, zone)) is not None:
        return LensFit(None, missing=(fixed_offset_advice(offset, zone),), clock_is_wrong=True)
    if not candidates or candidates[0].solution.sky_error_deg >= _USELESS_SKY_DEG:
        return _without_sun(known, previous)
    if error_s := candidates[0].clock_error_s:
        best = candidates[0].solution
        is_sure = best.rmse_px < _CLEAN_TRACK * best.lens.radius_px or latest.kind == "raw"
        return replace(_wrong_clock(error_s, latest.time.timestamp(), zone), clock_is_wrong=is_sure)
    fit = _described(candidates, known)
    if other := second_track(candidates[0].solution.lens, spots, known):
        fit = replace(fit, notes=(*fit.notes, other.note), astray=other.days)
    if backdrop is None or fit.lens is None:
        return fit
    return replace(fit, horizon=propose_horizon(backdrop, fit.lens))


def _fixed_offset(candidates: list[Candidate], known: Known, zone: tzinfo) -> timedelta | None:
    """The offset from UTC that the clock kept all year, if that suits the track far better."""
    if not candidates:
        return None
    best, track = candidates[0].solution.cost - _DECISIVE_COST, candidates[0].track
    found = None
    for offset, lead_s in without_daylight_saving(track.time, zone):
        rivals = [
            each
            for each in search(track.earlier(known.site, lead_s), known)
            if not each.clock_error_s
        ]
        if rivals and rivals[0].solution.cost < best:
            best, found = rivals[0].solution.cost, offset
    return found


def _without_sun(known: Known, previous: Lens | None) -> LensFit:
    circle, guess = known.circle, known.guess
    if lens := previous or guess.complete():
        return LensFit(lens, missing=(_NO_SUN,))
    found = {"centre": (circle.x, circle.y), "radius_px": circle.horizon} if circle else {}
    parts = found | guess.model_dump(exclude_none=True)
    if not {"centre", "radius_px"} <= parts.keys():
        return LensFit(None, missing=(f"{_NO_SUN}, and the pictures show no image circle",))
    oriented = guess.north_deg is not None
    missing = _NO_SUN if oriented else f"{_NO_SUN}: north is unknown"
    return LensFit(Lens.model_validate(parts), missing=(missing,), oriented=oriented)


def _wrong_clock(error_s: float, time: float, zone: tzinfo) -> LensFit:
    # The camera's true tilt blurs the estimate, and most zones differ by whole hours.
    hours = error_s / 3600
    likely = round(hours) if abs(hours - round(hours)) < 0.3 else round(2 * hours) / 2
    sentence = wrong_clock_advice(likely * 3600.0, time, zone)
    return LensFit(None, missing=(sentence,), clock_error_s=likely * 3600.0)


def _described(candidates: list[Candidate], known: Known) -> LensFit:
    best = candidates[0].solution
    missing = []
    # The spots' scatter is added in full, since it may be a bias that the fit has absorbed.
    error_deg = math.hypot(best.sky_error_deg, best.rmse_px * 90 / best.lens.radius_px)
    if error_deg > _ROUGH_SKY_DEG:
        missing.append(
            f"the sun's track is still short: the lens is known to about {error_deg:.1f}°"
        )
    rivals = (
        each.solution for each in candidates if each.solution.cost < best.cost + _DECISIVE_COST
    )
    if known.guess.mirrored is None and any(r.lens.mirrored != best.lens.mirrored for r in rivals):
        missing.append("the sun's track does not yet show whether the picture is mirrored")
    notes = filter(None, [_tilt_note(best.lens, known)])
    return LensFit(best.lens, best.rmse_px, int(best.is_sun.sum()), tuple(notes), tuple(missing))


def _tilt_note(lens: Lens, known: Known) -> str | None:
    error_s, left_deg = clock_error(axis_of(lens), known)
    by_clock = tilt_by_clock(error_s, known.site)
    if max(by_clock, left_deg) < _NOTABLE_TILT_DEG:
        return None
    leans = (
        f"the camera seems to lean {lens.tilt_deg:.1f}° towards azimuth"
        f" {lens.tilt_azimuth_deg:.0f}°"
    )
    if by_clock < 2 * left_deg:
        return f"{leans}; if it is level, check station.latitude and station.longitude"
    return (
        f"{leans}; if it is level, its clock or time zone is about {abs(error_s) / 60:.0f} min"
        f" {'ahead' if error_s > 0 else 'behind'}"
    )
