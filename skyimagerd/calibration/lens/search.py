"""Tries each kind of lens on the sun's track, and a wrong clock too."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, get_args

import numpy as np

from skyimagerd.calibration.lens import refine as fit
from skyimagerd.calibration.lens.circle import Circle
from skyimagerd.calibration.lens.refine import Prior, RefinedLens
from skyimagerd.calibration.lens.track import (
    KINDS,
    SECONDS_PER_DEG,
    SunTrack,
    equatorial,
    find_rotation,
)
from skyimagerd.config.optics import LensConfig
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site
from skyimagerd.records import Lens, Window
from skyimagerd.records.lens import Projection

MIN_SPOTS = 5
_MIN_ARC_DEG = 4.0
_MAX_SCATTER_DEG = 10.0
_MAX_TILT_DEG = 40.0
# A fitted tilt beyond this suggests a wrong clock, since nobody levels a camera so badly.
_CLOCK_TILT_DEG = 6.0
# The clock error from which the clock is blamed.
_CLOCK_ERROR_S = 45 * 60
_TILT_LEFT_BY_CLOCK_DEG = 5.0
# Priors as negative log odds: that the clock is wrong,
_WRONG_CLOCK_COST = 4.0
# that the mirroring is not as configured,
_OTHER_MIRRORING_COST = 1.5
# and that the projection is not.
_OTHER_PROJECTION_COST = 0.5


class Known(NamedTuple):
    """What is known of the lens before the sun's track is used."""

    site: Site
    window: Window
    circle: Circle | None
    guess: LensConfig


class Candidate(NamedTuple):
    """A lens that fits `track` if its time stamps are `clock_error_s` ahead."""

    solution: RefinedLens
    track: SunTrack
    clock_error_s: float


def search(track: SunTrack, known: Known) -> list[Candidate]:
    """The lenses that explain the track, the likeliest first."""
    if len(track.time) < MIN_SPOTS:
        return []
    candidates = []
    for level in _level_lenses(known):
        seen, _ = fisheye.unproject(level, *track.pixel.T)
        rotation = find_rotation(seen, track)
        if (start := _turned(level, rotation)) is not None:
            candidates.append(_refined(start, track, known, 0.0))
        error_s, _ = clock_error(rotation[:, 2], known)
        if abs(error_s) > 0.7 * _CLOCK_ERROR_S:
            earlier = track.earlier(known.site, error_s)
            if (start := _turned(level, find_rotation(seen, earlier))) is not None:
                candidates.append(_refined(start, earlier, known, error_s))
    convincing = (each for each in candidates if _convinces(each, known))
    return sorted(convincing, key=lambda each: each.solution.cost)


def axis_of(lens: Lens | LensConfig) -> Array:
    return fisheye.direction(90 - (lens.tilt_deg or 0), lens.tilt_azimuth_deg or 0)


def clock_error(axis: Array, known: Known) -> tuple[float, float]:
    """The clock's lead in seconds that best explains an axis's lean, and the degrees left over."""
    latitude = known.site.latitude
    hour_angle, left = equatorial(axis, latitude) - equatorial(axis_of(known.guess), latitude)
    return float((hour_angle + 180) % 360 - 180) * SECONDS_PER_DEG, abs(float(left))


def tilt_by_clock(error_s: float, site: Site) -> float:
    """The tilt in degrees that a wrong clock imitates."""
    half_turn = np.radians(abs(error_s) / SECONDS_PER_DEG / 2)
    return float(np.degrees(2 * np.arcsin(np.sin(half_turn) * np.cos(np.radians(site.latitude)))))


def _level_lenses(known: Known) -> Iterator[Lens]:
    circle, guess, window = known.circle, known.guess, known.window
    discs = [((circle.x, circle.y), circle.horizon)] if circle else []
    if guess.radius_px is not None or circle is None:
        middle = window.x + window.width / 2, window.y + window.height / 2
        centre = guess.centre or (discs[0][0] if discs else middle)
        sides = window.width, window.height
        radii = [guess.radius_px] if guess.radius_px else [max(sides) / 2, np.hypot(*sides) * 0.6]
        discs += [(centre, float(radius)) for radius in radii]
    for (centre, radius), kind, mirrored in product(discs, get_args(Projection), (False, True)):
        yield Lens(projection=kind, centre=centre, radius_px=radius, mirrored=mirrored)


def _turned(level: Lens, rotation: Array) -> Lens | None:
    """The lens after a rotation, split into a turn about its axis and a tilt."""
    elevation, azimuth = fisheye.elevation_azimuth(rotation[:, 2])
    if 90 - elevation > _MAX_TILT_DEG:
        return None
    turn = np.arctan2(rotation[0, 1] - rotation[1, 0], rotation[0, 0] + rotation[1, 1])
    pose = {"north_deg": np.degrees(turn), "tilt_deg": 90 - elevation, "tilt_azimuth_deg": azimuth}
    return level.model_copy(update=pose)


def _refined(start: Lens, track: SunTrack, known: Known, error_s: float) -> Candidate:
    solution, guess = fit.refine(start, track, _priors(known)), known.guess
    cost = solution.cost + _OTHER_MIRRORING_COST * (start.mirrored != bool(guess.mirrored))
    cost += _OTHER_PROJECTION_COST * (start.projection != (guess.projection or start.projection))
    if error_s:
        cost += _WRONG_CLOCK_COST
        error_s += clock_error(axis_of(solution.lens), known)[0]
    return Candidate(solution._replace(cost=cost), track, error_s)


def _priors(known: Known) -> list[Prior]:
    circle, guess, window = known.circle, known.guess, known.window
    side = max(window.width, window.height)
    east, north = fit.lean(guess.tilt_deg or 0, guess.tilt_azimuth_deg or 0)
    priors = [
        Prior(fit.X, window.x + window.width / 2, 0.05 * side),
        Prior(fit.Y, window.y + window.height / 2, 0.05 * side),
        Prior(fit.RADIUS, side / 2, 0.2 * side),
        Prior(fit.TILT_EAST, east, 1.2),
        Prior(fit.TILT_NORTH, north, 1.2),
        Prior(fit.DISTORTION, guess.distortion or 0, 0.035),
    ]
    if circle is not None:
        priors += [
            Prior(fit.X, circle.x, circle.centre_error),
            Prior(fit.Y, circle.y, circle.centre_error),
            Prior(fit.RADIUS, circle.horizon, 0.012 * circle.horizon + circle.centre_error),
        ]
    if guess.centre is not None:
        x, y = guess.centre
        priors += [Prior(fit.X, x, 0.007 * side), Prior(fit.Y, y, 0.007 * side)]
    if guess.radius_px is not None:
        priors.append(Prior(fit.RADIUS, guess.radius_px, 0.04 * guess.radius_px))
    return priors


def _convinces(candidate: Candidate, known: Known) -> bool:
    """Whether the spots follow the sun for too long and too closely to be drifting cloud."""
    solution, track, error_s = candidate
    if solution.lens.tilt_deg > _MAX_TILT_DEG:
        return False
    if error_s and (
        abs(error_s) < _CLOCK_ERROR_S
        or tilt_by_clock(error_s, known.site) < _CLOCK_TILT_DEG
        or clock_error(axis_of(solution.lens), known)[1] > _TILT_LEFT_BY_CLOCK_DEG
    ):
        return False
    # The track may show in one kind of spot alone, or only in all kinds together.
    kinds = [track.kind == kind for kind in KINDS]
    return any(_follows(solution, track, rows) for rows in (*kinds, np.any(kinds, axis=0)))


def _follows(solution: RefinedLens, track: SunTrack, rows: Array) -> bool:
    sun = track.where(solution.is_sun & rows)
    if len(sun.time) < MIN_SPOTS:
        return False
    # The length of a uniform distribution is √12 times its standard deviation.
    arc_deg = np.degrees(np.sqrt(12 * sun.sun.var(axis=0).sum()))
    misses = np.column_stack(fisheye.project(solution.lens, sun.sun)) - sun.pixel
    scatter_deg = np.median(np.hypot(*misses.T)) * 90 / solution.lens.radius_px
    share = sun.weight.sum() / track.weight[rows & (track.sun[:, 2] > 0)].sum()
    return bool(
        arc_deg > max(_MIN_ARC_DEG, 12 * scatter_deg)
        and scatter_deg < _MAX_SCATTER_DEG
        and (share > 0.5 or len(sun.time) >= 3 * MIN_SPOTS)
        and share > min(0.2 * scatter_deg, 0.6)
    )
