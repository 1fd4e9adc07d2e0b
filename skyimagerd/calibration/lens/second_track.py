"""Finds the days on which the sun took another track, as after a knock or a change of clock."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from skyimagerd.calibration.lens.search import MIN_SPOTS, Known, search
from skyimagerd.calibration.lens.track import SECONDS_PER_DEG, SunTrack, as_track, equatorial
from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import solar_day
from skyimagerd.records import Lens

# A spot is on a track if it lies within this many times the scatter of a good day,
_SCATTERS = 3.0
# or within this angle.
_NEAR_DEG = 1.0
# A picture whose sun is misplaced by less than this can still be used by the other fits.
_HARMLESS_DEG = 3.0


class SecondTrack(NamedTuple):
    """The solar `days` that no fit should learn from, and a sentence for the user."""

    days: frozenset[int]
    note: str


def second_track(lens: Lens, spots: SunTrack, known: Known) -> SecondTrack | None:
    """Finds the days on which the sun followed another track.

    None unless the discs that `lens` misses for whole days lie on a track of their own.
    """
    spots = spots.where(spots.is_round)
    numbers = solar_day(spots.time, known.site.longitude)
    days, day, count = np.unique(numbers, return_inverse=True, return_counts=True)
    judged = count >= MIN_SPOTS
    if judged.sum() < 2:
        return None
    misses = _misses_deg(lens, spots)
    scatters = sorted(np.median(misses[day == each]) for each in np.flatnonzero(judged))
    near = max(_SCATTERS * scatters[len(scatters) // 3], _NEAR_DEG)
    missed = judged & (np.bincount(day, misses < near) < 0.1 * count)
    side = max(known.window.width, known.window.height)
    others = search(as_track(spots.where(missed[day]), known.site, side), known)
    if not others:
        return None
    # Spots are matched by time, because the search may have shifted their sun positions.
    other = others[0]
    on_other = np.isin(spots.time, other.track.time[other.solution.is_sun])
    tried = np.bincount(day, np.isin(spots.time, other.track.time))
    missed &= np.bincount(day, on_other) >= 0.5 * tried
    if not (missed & (tried > 0)).any():
        return None

    rows = missed[day]
    first, last = (f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d}" for t in spots.time[rows][[0, -1]])
    note = f"from {first} to {last} the sun followed another track"
    cause = _cause(lens, spots.where(on_other), known)
    if np.median(misses[rows]) < _HARMLESS_DEG:
        return SecondTrack(frozenset(), f"{note}, which the lens fit left out; {cause}")
    # A day without sun that lies between two days off the track also counts as off the track.
    every_day = np.arange(days[0], days[-1] + 1)
    between = np.interp(every_day, days[judged], missed[judged]) == 1
    note = f"{note}, so those days were left out of every fit; {cause}"
    return SecondTrack(frozenset(every_day[between].tolist()), note)


def _misses_deg(lens: Lens, spots: SunTrack) -> Array:
    seen, _ = fisheye.unproject(lens, *spots.pixel.T)
    return np.asarray(np.degrees(np.arccos(np.clip((seen * spots.sun).sum(axis=1), -1, 1))))


def _cause(lens: Lens, spots: SunTrack, known: Known) -> str:
    """Says whether the second track is due to the clock or to a move of the camera.

    A wrong clock moves the sun along its track, by the same hour angle all day.
    """
    seen, _ = fisheye.unproject(lens, *spots.pixel.T)
    latitude = known.site.latitude
    along, across = equatorial(spots.sun.T, latitude) - equatorial(seen.T, latitude)
    along = (along + 180) % 360 - 180
    lead = float(np.median(along))
    if np.median(np.hypot(along - lead, across)) > 0.2 * abs(lead):
        return "perhaps the camera moved: start a new calibration period"
    minutes = 10 * round(abs(lead) * SECONDS_PER_DEG / 600) or 5
    return (
        f"their times seem about {minutes} min {'ahead' if lead > 0 else 'behind'}: check the"
        " camera's clock, and files.timezone for daylight saving time"
    )
