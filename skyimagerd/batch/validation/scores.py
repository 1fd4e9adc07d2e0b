"""Scores a table of readings against the reference, and says what could not be scored."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from skyimagerd.config import Config
from skyimagerd.forecast.scoring import score_forecasts
from skyimagerd.methods.registry import METHODS, side_methods
from skyimagerd.physics import metrics
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import sun_at
from skyimagerd.records.reading import COMBINED

COMPONENTS = ("ghi", "dni", "dhi")
# The reading's own ghi, dni and dhi, from whichever method gave them.
HEADLINE = "headline"
HELD_OUT, FITTED = "held_out", "fitted"
ALL_SKIES = "all"
# These methods take their GHI from the pyranometer, which must not be scored against itself.
_PYRANOMETER_METHODS = (
    COMBINED,
    *(name for name, each in METHODS.items() if each.uses_pyranometer),
)
_SCORE_COLUMNS = (
    *("data", "component", "method", "sky", "images", *metrics.Errors._fields[1:], "hours"),
    *(f"hourly_{name}" for name in metrics.Errors._fields[1:]),
    "coverage",
)


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of comparing readings with a reference.

    `compared` holds the readings that count, with their `sky`; `scores` a row for each group.
    """

    compared: pd.DataFrame
    scores: pd.DataFrame
    forecasts: pd.DataFrame
    notes: tuple[str, ...]


def score(
    readings: pd.DataFrame, measured: pd.DataFrame, config: Config, known_after_s: float = 0.0
) -> Validation:
    """Scores readings against their reference, and forecasts against what was measured.

    Both tables are indexed by sorted UTC times.

    `readings` holds flat readings with `reference_dni`, `reference_dhi` and the booleans `fitted`
    and `interpolated`. `measured` holds the `ghi` and `dni` that forecasts are scored against.
    """
    times = unix_times(readings)
    sun = sun_at(config.station, times)
    table = readings.assign(sun_elevation=sun.elevation, sun_azimuth=sun.azimuth)
    ghi, dni = column(table, "reference_ghi"), column(table, "reference_dni")
    table["sky"] = pd.Categorical(metrics.sky_conditions(times, ghi, dni, sun.clear_ghi))
    table["data"] = pd.Categorical(np.where(table["fitted"], FITTED, HELD_OUT))
    table["cadence_s"] = metrics.usual_cadence(times)
    high = sun.elevation > metrics.MIN_ELEVATION_DEG
    compared = table[high & ~table["interpolated"]]
    scores = pd.DataFrame(_scores(compared, config), columns=_SCORE_COLUMNS)
    forecasts = pd.concat(
        {
            c: score_forecasts(readings, measured[c], config.station, c, known_after_s)
            for c in ("ghi", "dni")
        },
        names=["component"],
    ).reset_index()
    notes = _notes(table[high], scores)
    scored = forecasts[forecasts["count"] > 0].astype({"count": int})
    return Validation(compared, scores, scored, tuple(notes))


def estimates(table: pd.DataFrame, method: str, component: str) -> Array:
    """A method's values, with NaN in place of those that merely repeat the pyranometer."""
    values = column(table, component if method == HEADLINE else f"{method}_{component}")
    if component != "ghi":
        return values
    source = table["method"] if method == HEADLINE else pd.Series(method, table.index)
    return np.where(source.isin(_PYRANOMETER_METHODS), np.nan, values)


def column(table: pd.DataFrame, name: str) -> Array:
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def unix_times(table: pd.DataFrame) -> Array:
    return np.asarray((table.index - pd.Timestamp(0, tz="UTC")).total_seconds())


def _scores(table: pd.DataFrame, config: Config) -> Iterator[tuple[object, ...]]:
    times, cadence = unix_times(table), column(table, "cadence_s")
    methods = (HEADLINE, *config.methods, *(method.name for method in side_methods(config)))
    for data, component, method in product((HELD_OUT, FITTED), COMPONENTS, methods):
        estimate = estimates(table, method, component)
        reference = column(table, f"reference_{component}")
        stated = column(table, f"{component}_uncertainty")
        for sky in (ALL_SKIES, *metrics.SKY_CONDITIONS):
            rows = ((table["data"] == data) & ((table["sky"] == sky) | (sky == ALL_SKIES))).values
            pairs = estimate[rows], reference[rows]
            each = metrics.errors(*pairs)
            if each.pairs:
                hourly = metrics.errors(*metrics.hourly_means(times[rows], *pairs, cadence[rows]))
                inside = metrics.coverage(*pairs, stated[rows]) if method == HEADLINE else np.nan
                yield data, component, method, sky, *each, *hourly, inside


def _notes(daylight: pd.DataFrame, scores: pd.DataFrame) -> Iterator[str]:
    if not scores.empty and not (scores["data"] == HELD_OUT).any():
        yield (
            "The calibration was fitted on all of these images, so the errors flatter it. "
            "Validate on another day, or score the store with --as-stored."
        )
    referenced = [c for c in COMPONENTS if np.isfinite(column(daylight, f"reference_{c}")).any()]
    if lacking := [c.upper() for c in COMPONENTS if c not in referenced]:
        yield f"Not scored, for lack of a reference: {', '.join(lacking)}."
    for method in _PYRANOMETER_METHODS:
        if (method == COMBINED or METHODS[method].uses_camera) and np.isfinite(
            column(daylight, f"{method}_ghi")
        ).any():
            yield f"GHI from {method} rests on the pyranometer's own value, so it is not scored."
    total = f"of {len(daylight)} images with the sun above {metrics.MIN_ELEVATION_DEG}°"
    if len(daylight) and daylight["method"].isna().all():
        yield (
            "The camera gave no irradiance, so only the forecasts are scored. They start from the "
            "reference. `skyimagerd calibrations show` tells whether there is a calibration."
        )
    elif empty := daylight["method"].isna().sum():
        yield f"{empty} {total} gave no value by any method."
    if guessed := daylight["interpolated"].sum():
        yield f"{guessed} {total} are left out: the light changed between two reference samples."
    unmatched = np.isnan([column(daylight, f"reference_{c}") for c in COMPONENTS]).all(axis=0).sum()
    if unmatched:
        yield f"{unmatched} {total} have no reference."
