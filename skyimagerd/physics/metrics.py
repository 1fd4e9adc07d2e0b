"""Error statistics of an estimate against a reference; Kurtz & Kleissl (2017), appendix C.

Irradiance is in W/m², times are seconds since the epoch, and NaN marks a missing value.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from skyimagerd.physics.arrays import Array, Values

# Section 3.4: only images with the sun higher than this are compared.
MIN_ELEVATION_DEG = 2.5
SKY_CONDITIONS = ("clear", "broken", "overcast")

_HOUR_S = 3600
_MISSING_SHARE = 45 / 120
_WINDOW_S = 20 * 60


class Errors(NamedTuple):
    """Error statistics. The percentages are of the reference's mean."""

    pairs: int = 0
    rmse: float = math.nan
    mbe: float = math.nan
    rmse_percent: float = math.nan
    mbe_percent: float = math.nan


def errors(estimate: Array, reference: Array) -> Errors:
    """RMSE and MBE (eq. 9, 10) where both are known. No percentage of a mean under 1 W/m²."""
    difference = np.asarray(estimate, float) - reference
    known = np.isfinite(difference)
    if not known.any():
        return Errors()
    rmse, mbe = math.sqrt(np.mean(difference[known] ** 2)), float(np.mean(difference[known]))
    mean = float(np.mean(reference[known], dtype=float))
    percent = 100 / mean if mean >= 1 else math.nan
    return Errors(int(known.sum()), rmse, mbe, rmse * percent, mbe * percent)


def hourly_means(
    unix_time: Array, estimate: Array, reference: Array, cadence_s: Values
) -> tuple[Array, Array]:
    """The means of the estimate and the reference over each UTC hour's complete pairs.

    The paper omits an hour that lacks 45 or more of its 120 images. At another cadence the same
    share, three eighths, applies. `cadence_s` is one value, or one for each time.
    """
    known = np.isfinite(estimate + reference)
    _, hour, pairs = np.unique(unix_time[known] // _HOUR_S, return_inverse=True, return_counts=True)
    covered_s = np.bincount(hour, np.broadcast_to(cadence_s, known.shape)[known])
    kept = _HOUR_S - covered_s < _MISSING_SHARE * _HOUR_S
    return (
        (np.bincount(hour, estimate[known]) / pairs)[kept],
        (np.bincount(hour, reference[known]) / pairs)[kept],
    )


def usual_cadence(unix_time: Array) -> Array:
    """For each of the sorted times, the median step of its UTC day; NaN for a lone time.

    Nights and outages do not move a median. A day with too few images takes that of all days.
    """
    steps = pd.Series(unix_time).diff()
    days = steps.groupby(unix_time // (24 * _HOUR_S))
    overall = steps.median() if steps.size > 1 else math.nan
    return np.where(days.transform("count") >= 10, days.transform("median"), overall)


def coverage(estimate: Array, reference: Array, uncertainty: Array) -> float:
    """The share of errors inside the stated half-width. NaN where none was stated."""
    margin = uncertainty - np.abs(estimate - reference)
    margin = margin[np.isfinite(margin)]
    return float(np.mean(margin >= 0)) if margin.size else math.nan


def sky_conditions(unix_time: Array, ghi: Array, dni: Array, clear_ghi: Array) -> Array:
    """One of `SKY_CONDITIONS` for each of the sorted times, or "" where GHI is missing.

    The paper sorted its days by eye and by the camera's own stripe. This looks at the reference
    alone, 10 minutes either way, so a camera cannot choose the group that its errors count in.
    Clear: a clear-sky index that stays above 0.8 and within 0.1. Overcast: DNI stays under
    20 W/m² or, where there is no DNI, the index stays under 0.5. Broken: all else.
    """
    index = ghi / np.maximum(clear_ghi, 1)
    # The clear-sky model is off by tens of W/m² at low sun, which must not count as cloud.
    lenient_index = (ghi + 100) / (clear_ghi + 100)
    series = pd.DataFrame(
        {"index": index, "lenient": lenient_index, "dni": dni}, pd.to_datetime(unix_time, unit="s")
    )
    window = series.rolling(f"{_WINDOW_S}s", center=True, closed="both")
    low, high = window.min(), window.max()
    clear = (low["lenient"] > 0.8) & (high["lenient"] - low["lenient"] < 0.1)
    overcast = np.where(np.isfinite(dni), high["dni"] < 20, high["index"] < 0.5)
    return np.select([np.isnan(ghi), overcast, clear], ["", "overcast", "clear"], "broken")
