"""The conditions of a moment, and how near they are to those that a fit was scored in."""

import calendar
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skyimagerd.fitting.folds import shares
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Irradiance
from skyimagerd.records.calibration import Seen

_DAY_S, _YEAR_DAYS = 86_400, 365.2425
# The differences at which conditions stop being similar: in the sun's elevation in degrees, in the
# day of the year, in haze and in cloud.
_REACH = np.array([15.0, 45.0, 0.35, 0.25])
# The sky changes little within this time, so its captures count as one measurement.
_EVIDENCE_S = 1800
_MAX_SEEN = 60
# The kinds of sky, each with the greatest share of the clear sky's beam that it blocks.
SKIES = {"sunshine": 0.3, "thin or broken cloud": 0.85, "thick cloud": np.inf}


class Case(NamedTuple):
    """What a method gave at one Unix time, or at many as arrays. In W/m²; NaN is unknown.

    `restored` is the light that it added for saturated pixels. `doubt` is any measure of its own
    that grows with its error, such as the spread of an ensemble.
    """

    time: Values
    sun: Sun
    ghi: Values
    dni: Values = np.nan
    dhi: Values = np.nan
    restored: Values = 0.0
    doubt: Values = 0.0

    @classmethod
    def of(cls, time: float, sun: Sun, values: Irradiance, **others: float) -> "Case":
        parts = (np.nan if each is None else each for each in (values.ghi, values.dni, values.dhi))
        return cls(time, sun, *parts, **others)

    def conditions(self) -> Array:
        """Along a last axis: the sun's elevation, the day of the year, haze and cloud.

        Haze is ln(DHI / the clear sky's), and cloud the share of the clear sky's beam that is
        lost. With GHI alone haze is 0, and a GHI of a quarter of the clear sky's has no beam.
        """
        sun = self.sun
        by_ghi = (self.ghi / (sun.clear_ghi + 1) - 0.25) / 0.75
        beam = np.where(np.isnan(self.dni), by_ghi, self.dni / (sun.clear_dni + 1))
        points = np.empty((*beam.shape, 4))
        points[..., 0] = sun.elevation
        points[..., 1] = self.time / _DAY_S % _YEAR_DAYS
        points[..., 2] = np.log((np.fmax(self.dhi, 0) + 10) / (sun.clear_dhi + 10))
        points[..., 2] *= np.isfinite(self.dhi)
        points[..., 3] = np.fmax(np.fmin(1 - beam, 1), 0)
        return points


def squared_distances(points: Array, centres: Array) -> Array:
    """The squared distance from each of `points` to each of `centres`, in units of `_REACH`."""
    steps = np.abs(points[..., None, :] - centres)
    steps[..., 1] = np.minimum(steps[..., 1], _YEAR_DAYS - steps[..., 1])
    return np.asarray(steps**2 @ _REACH**-2)


def sample_weights(time: Array) -> Array:
    """Weights under which each half hour counts once, however many captures it holds."""
    return shares(time, _EVIDENCE_S)


def group_conditions(points: Array, worth: Array) -> tuple[Array, Array]:
    """Groups like conditions. Returns each group's centre, and the evidence in it."""
    size = _REACH
    while (group := np.unique(points // size, axis=0, return_inverse=True)[1]).max() >= _MAX_SEEN:
        size = size * 1.15
    evidence = np.bincount(group, worth)
    sums = np.column_stack([np.bincount(group, worth * axis) for axis in points.T])
    return sums / evidence[:, None], evidence


def familiarity(seen: tuple[Seen, ...], points: Array) -> tuple[Values, Values]:
    """The evidence near each point in half hours, and the `factor` that errors had there."""
    centres, evidence, factor = _columns(seen)
    likeness = np.exp(-squared_distances(points, centres) / 2)
    # The factor uses a narrower kernel. Where few conditions are similar, it tends to 1.
    close = evidence * likeness**2
    return likeness @ evidence, (close @ factor + 0.2) / (close.sum(axis=-1) + 0.2)


@lru_cache(maxsize=16)
def _columns(seen: tuple[Seen, ...]) -> tuple[Array, Array, Array]:
    columns = np.array(seen)
    return columns[:, :4], columns[:, 4], columns[:, 5]


def skies_of(seen: tuple[Seen, ...]) -> list[str]:
    """The kinds of sky that make up about half an hour, or a tenth, of the evidence."""
    if not seen:
        return []
    centres, evidence, _ = _columns(seen)
    kinds = np.searchsorted(list(SKIES.values()), centres[:, 3])
    enough = min(0.9, 0.1 * evidence.sum())
    return [name for kind, name in enumerate(SKIES) if evidence @ (kinds == kind) >= enough]


def has_sunshine(seen: tuple[Seen, ...]) -> bool:
    return any(each.cloud < SKIES["sunshine"] for each in seen)


def in_words(seen: tuple[Seen, ...]) -> str:
    """Such as "in June, with the sun about 20° to 60° high, under sunshine only"."""
    skies = skies_of(seen)
    only = " only" if len(skies) < len(SKIES) else ""
    return f"{season_and_sun(seen)}, under {_listed(skies)}{only}"


def season_and_sun(seen: tuple[Seen, ...]) -> str:
    """Such as "in June, with the sun about 20° to 60° high"."""
    centres, _, _ = _columns(seen)
    elevation, day, *_ = centres.T
    lowest, highest = (5 * round(float(each) / 5) for each in (elevation.min(), elevation.max()))
    heights = f"{lowest}°" if lowest == highest else f"{lowest}° to {highest}°"
    dates = np.datetime64("1970-01-01") + np.minimum(day, 364).astype("timedelta64[D]")
    months = np.unique(dates.astype("datetime64[M]").astype(int))
    season = _listed([calendar.month_name[month + 1] for month in months])
    if len(months) == 12:
        season = "all months"
    return f"in {season}, with the sun about {heights} high"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
