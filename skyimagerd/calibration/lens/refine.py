"""Refines a lens on the sun's track, by robust least squares with priors.

A short arc fixes only three of the seven parameters. The priors decide the rest, so that the sky
far from the arc is still mapped well. Their heavy tails let a long track overrule them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.calibration.lens.track import KINDS, SunTrack
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Lens

# Indices into the vector of parameters. Tilt is in degrees towards east and north.
X, Y, RADIUS, NORTH, TILT_EAST, TILT_NORTH, DISTORTION = range(7)

_STEPS = 25
# Degrees of freedom of the Student distributions of both spots and priors.
_TAILS = 3.0
_MIN_SPREAD_FACTOR = 0.4
_DOUBTFUL_VOTES = 0.5
# Glare shifts spots the same way for about two hours, so this many count as one measurement.
_ALIKE_VOTES = 8
_MAX_TILT_DEG, _MAX_DISTORTION = 45.0, 0.3
# Directions that each stand for an equal share of the sky.
_WHOLE_SKY = fisheye.direction(
    np.degrees(np.arcsin((np.arange(200) + 0.5) / 200)), 137.508 * np.arange(200)
)


class Prior(NamedTuple):
    """What is known of one of the lens's parameters before the fit, with its standard error."""

    parameter: int
    value: float
    error: float


class RefinedLens(NamedTuple):
    """A lens that was refined on the sun's track.

    `cost` is the negative log posterior, and `is_sun` marks the spots that the lens explains.

    `sky_error_deg` is the standard error of the mapping over the whole sky.
    """

    lens: Lens
    cost: float
    is_sun: Array
    rmse_px: float
    sky_error_deg: float


def lean(tilt_deg: float, azimuth_deg: float) -> Array:
    """A tilt's components towards east and north."""
    return tilt_deg * fisheye.direction(0, azimuth_deg)[:2]


def refine(start: Lens, track: SunTrack, priors: Sequence[Prior]) -> RefinedLens:
    """Refines a lens by expectation-maximisation, in which each spot is the sun or a cloud.

    The scatter, and the share of spots that are the sun, are estimated for each kind of spot.
    """
    places, values, errors = (np.array(part) for part in zip(*priors, strict=True))
    tilt = lean(start.tilt_deg, start.tilt_azimuth_deg)
    vector = np.array([*start.centre, start.radius_px, start.north_deg, *tilt, start.distortion])
    of_kind = track.kind == np.array(KINDS)[:, None]
    typical = np.array([np.median(track.spread[rows]) if rows.any() else 1 for rows in of_kind])
    factor, share = np.maximum(0.03 * start.radius_px / typical, 1)[track.kind], np.array(0.5)
    anywhere = 1 / start.radius_px**2
    for _ in range(_STEPS):
        pixels, slopes = _linearised(start, vector, track.sun)
        misses = track.pixel - pixels
        variance, squared = (factor * track.spread) ** 2, (misses**2).sum(axis=1)
        tails = 1 + squared / variance / _TAILS
        as_sun = share * tails ** (-1 - _TAILS / 2) / (2 * np.pi * variance) * (track.sun[:, 2] > 0)
        density = as_sun + (1 - share) * anywhere
        votes = track.weight * as_sun / density + 1e-12
        precision = votes * (1 + 2 / _TAILS) / tails / variance

        prior_tails = 1 + ((values - vector[places]) / errors) ** 2 / _TAILS
        prior_precision = (1 + 1 / _TAILS) / prior_tails / errors**2
        from_spots = np.einsum("n,nip,niq->pq", precision, slopes, slopes, optimize=True)
        from_priors = np.diag(np.bincount(places, prior_precision, 7) + 1e-6)
        pull = np.einsum("n,nip,ni->p", precision, slopes, misses)
        pull += np.bincount(places, prior_precision * (values - vector[places]), 7)
        vector = vector + np.linalg.solve(from_spots + from_priors, pull)

        # With few spots of a kind, its error factor stays near 1 and its odds of being the sun near
        # even.
        scatter = of_kind @ (precision * squared * factor**2) / 2 + _DOUBTFUL_VOTES
        factor = np.sqrt(scatter / (of_kind @ votes + _DOUBTFUL_VOTES))
        factor = np.maximum(factor, _MIN_SPREAD_FACTOR)[track.kind]
        share = (of_kind @ votes + _DOUBTFUL_VOTES / 2) / (of_kind @ track.weight + _DOUBTFUL_VOTES)
        share = np.clip(share, 0.02, 0.98)[track.kind]

    is_sun = as_sun > density / 2
    cost = (1 + _TAILS) / 2 * np.log(prior_tails).sum() - track.weight @ np.log(density)
    _, slopes = _linearised(start, vector, _WHOLE_SKY)
    known = np.linalg.inv(from_spots / _ALIKE_VOTES + from_priors)
    sky_variance = np.einsum("nip,pq,niq->n", slopes, known, slopes).mean()
    lens = _lens(start, vector)
    return RefinedLens(
        lens=lens,
        cost=float(cost),
        is_sun=is_sun,
        rmse_px=float(np.sqrt(np.average(squared, weights=is_sun / variance + 1e-30))),
        sky_error_deg=float(np.sqrt(sky_variance) * 90 / lens.radius_px),
    )


def _lens(kind: Lens, vector: Array) -> Lens:
    x, y, radius, north_deg, east, north, distortion = vector.tolist()
    return Lens(
        projection=kind.projection,
        mirrored=kind.mirrored,
        centre=(x, y),
        radius_px=min(max(radius, 5.0), 20_000.0),
        north_deg=north_deg % 360,
        tilt_deg=min(float(np.hypot(east, north)), _MAX_TILT_DEG),
        tilt_azimuth_deg=float(np.degrees(np.arctan2(east, north))) % 360,
        distortion=min(max(distortion, -_MAX_DISTORTION), _MAX_DISTORTION),
    )


def _linearised(kind: Lens, vector: Array, directions: Array) -> tuple[Array, Array]:
    """The directions' pixels (n, 2), and their derivatives by each parameter (n, 2, 7)."""
    step = 1e-5
    pixels, *nudged = (
        np.column_stack(fisheye.project(_lens(kind, vector + nudge), directions))
        for nudge in step * np.eye(8, 7, -1)
    )
    return pixels, (np.stack(nudged, axis=-1) - pixels[..., None]) / step
