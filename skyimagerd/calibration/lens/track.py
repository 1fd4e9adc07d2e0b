"""The sun's track across the sensor, and the rotation that lays it on the sky."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.calibration.lens.circle import Circle
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, solar_day, sun_at
from skyimagerd.records import Observation

# More days do not improve a fit of seven parameters, and each needs a table of sun positions.
_MAX_DAYS = 24
_MAX_SPOTS = 1500
# Glare and marks on the dome shift all spots within this angle alike, so they share one weight.
_PATCH_DEG = 4.0
# One cloud misleads for about half an hour, in which the sun moves this far.
_CLOUD_PATCH_DEG = 8.0
_TOLERANCE_DEG = 4.0
_TRIALS = 800
SECONDS_PER_DEG = 240

# Kinds of spot: a bright disc; a clipped speck, which on some cameras is the sun and on others the
# tip of a cloud; a clipped patch of sun and cloud; and a sun that shows unclipped through cloud.
DISC, SPECK, RAGGED, VEILED = KINDS = range(4)
# As a share of the picture's side. That is a radius of about 0.9°.
_SPECK_RADIUS = 0.005
_ROUND = 0.6
# A spot must be this much brighter than its surroundings, in log units, or it is taken for cloud.
_MIN_PROMINENCE = 0.1


class SunTrack(NamedTuple):
    """Spots that may be the sun: Unix `time`, the `sun`'s direction then, and `pixel` (x, y).

    `spread` is each one's expected error in pixels, up to a factor for its `kind`. `weight` is its
    vote.
    """

    time: Array
    sun: Array
    pixel: Array
    spread: Array
    weight: Array
    kind: Array

    @property
    def is_round(self) -> Array:
        return np.isin(self.kind, (DISC, SPECK))

    def where(self, chosen: Array) -> "SunTrack":
        return SunTrack(*(part[chosen] for part in self))

    def earlier(self, site: Site, seconds: Array | float) -> "SunTrack":
        """The track if every picture was taken that long before its time stamp."""
        return self._replace(sun=sun_at(site, self.time - seconds).direction)


def find_spots(observations: Sequence[Observation], site: Site, circle: Circle | None) -> SunTrack:
    """Every usable spot among observations in time order, each with a weight of 1."""
    spots = [each.spot for each in observations]
    x, y, area, roundness = np.array([(s.x, s.y, s.area_px, s.roundness) for s in spots]).T
    bright = np.array([spot.is_bright for spot in spots])
    # In a raw frame the sun is always bright, so a dim spot there is cloud.
    prominence = np.array(
        [0.0 if o.kind == "raw" or o.spot.is_bright else _prominence(o) for o in observations]
    )
    radius, window = np.sqrt(area / np.pi), observations[-1].window
    # A spot that is cut by the frame or the horizon has no reliable centre.
    usable = bright | (prominence > _MIN_PROMINENCE)
    usable &= (x - radius > window.x) & (x + radius < window.x + window.width - 1)
    usable &= (y - radius > window.y) & (y + radius < window.y + window.height - 1)
    side = max(window.width, window.height)
    room = (
        circle.horizon - np.hypot(x - circle.x, y - circle.y) if circle else np.full_like(x, side)
    )
    usable &= room > radius + 0.015 * side

    is_ragged = (area > 0) & (roundness < _ROUND)
    is_speck = (area > 0) & (radius < _SPECK_RADIUS * side)
    kind = np.select([is_ragged, is_speck, bright], [RAGGED, SPECK, DISC], VEILED)
    # Cloud makes a large spot ragged, and the bright horizon draws it outwards. A small ragged
    # patch is no surer, since it may be the lit edge of a cloud.
    shift = 0.01 + (1 - roundness) ** 2 + (radius / np.maximum(room, 1)) ** 2
    spread = 0.3 + np.where(is_ragged, np.maximum(radius, side / 40), radius) * shift
    spread = np.where(bright, spread, 0.3 + side / 500 / np.clip(prominence, _MIN_PROMINENCE, 2))
    time = np.array([each.time.timestamp() for each in observations])
    votes = np.ones(len(time))
    found = SunTrack(
        time, sun_at(site, time).direction, np.column_stack([x, y]), spread, votes, kind
    )
    return found.where(usable)


def as_track(spots: SunTrack, site: Site, side_px: int) -> SunTrack:
    """Thins the spots to as many as a fit needs, and gives each its weight."""
    track = spots.where(_thinned(solar_day(spots.time, site.longitude), spots.spread))
    track = track.where(~_stands_still(track, max(side_px / 500, 1)))
    # Spots are grouped by kind too, so that many vague ones do not dilute one sharp one.
    size = np.radians(np.where(track.is_round, _PATCH_DEG, _CLOUD_PATCH_DEG))[:, None]
    patch, count = _groups(np.column_stack([track.sun / size, track.kind]))
    return track._replace(weight=1 / count[patch])


def _prominence(observation: Observation) -> float:
    """How far the spot stands above nearly all the sky 2° to 5° from it, in log units."""
    grid, spot = observation.around_sun, observation.spot
    x, y = grid.centres()
    cells = np.hypot(x - spot.x, (y - spot.y)[:, None]) / grid.cell_px
    green = grid.rgb[..., 1]
    core, ring = green[cells < 1.5], np.sort(green[(cells > 4) & (cells < 7)])
    if not (core.size and ring.size and core.mean() > 0):
        return 0.0
    return float(-np.log(max(ring[9 * len(ring) // 10] / core.mean(), 1e-3)))


def find_rotation(seen: Array, track: SunTrack) -> Array:
    """The rotation that carries most of the directions `seen` onto the sun (RANSAC)."""
    trust = track.weight / track.spread
    pairs = np.random.default_rng(0).choice(len(seen), (_TRIALS, 2), p=trust / trust.sum())
    trials = _best_rotation(seen[pairs], track.sun[pairs])
    cosines = trials.reshape(-1, 9) @ (track.sun[:, :, None] * seen[:, None]).reshape(-1, 9).T
    limit = np.cos(np.radians(_TOLERANCE_DEG))
    rotation = trials[(np.maximum(cosines - limit, 0) @ trust).argmax()]
    for _ in range(3):
        agrees = ((seen @ rotation.T) * track.sun).sum(axis=1) > limit
        rotation = _best_rotation(seen[agrees] * trust[agrees, None], track.sun[agrees])
    return np.asarray(rotation)


def equatorial(direction: Array, latitude: float) -> Array:
    """Hour angle (positive to the west) and declination of a direction, in degrees.

    A wrong clock turns the whole sky about the pole. So a level camera's axis seems to lie at an
    hour angle equal to the clock's lead, and at a declination equal to the latitude.
    """
    east, north, up = direction
    sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    meridian, polar = up * cosine - north * sine, north * cosine + up * sine
    return np.degrees([np.arctan2(-east, meridian), np.arctan2(polar, np.hypot(east, meridian))])


def _best_rotation(source: Array, target: Array) -> Array:
    """Kabsch's least-squares rotation for each set of vectors in (..., vectors, 3)."""
    left, _, right = np.linalg.svd(np.swapaxes(target, -1, -2) @ source)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def _thinned(solar_days: Array, spread: Array) -> Array:
    """A selection of spots. Each part of the period gives those of its sharpest day."""
    indices = np.arange(len(spread))
    days, day = np.unique(solar_days, return_inverse=True)
    if len(days) > _MAX_DAYS:
        merit = np.bincount(day, spread**-2)
        stretches = np.array_split(np.arange(len(days)), _MAX_DAYS)
        indices = indices[np.isin(day, [part[merit[part].argmax()] for part in stretches])]
    return indices[np.linspace(0, len(indices) - 1, min(len(indices), _MAX_SPOTS)).astype(int)]


def _stands_still(track: SunTrack, within_px: float) -> Array:
    """Spots that keep their place while the sun moves on: text, lamps and hot pixels."""
    place, count = _groups(track.pixel / within_px)
    mean_sun = np.column_stack([np.bincount(place, part) / count for part in track.sun.T])
    return (np.linalg.norm(mean_sun, axis=1) < np.cos(np.radians(_PATCH_DEG)))[place]


def _groups(points: Array) -> tuple[Array, Array]:
    """The number of each point's unit cell, and how many points each cell holds."""
    _, cell, count = np.unique(np.floor(points), axis=0, return_inverse=True, return_counts=True)
    return cell.reshape(-1), count
