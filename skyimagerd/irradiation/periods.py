"""Days and months of irradiation, with what the report says of each."""

import math
from collections.abc import Callable, Sequence
from datetime import date, datetime
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from skyimagerd.config import Config
from skyimagerd.irradiation.daily import LEAST_COVERAGE, Day, Sum
from skyimagerd.physics.sun import forget_days
from skyimagerd.records.events import Event

# The 95 % error of a filled gap, as a share of the clear sky's irradiation in it. The errors of
# different days are independent.
_OF_GAPS = 0.6


class Period(NamedTuple):
    """The irradiation of one day or one month.

    `name` is like 2024-06-21 or 2024-06. `sums` and `bounds` (95 %, kWh/m²) are by quantity.

    `soiling` has each instrument's mean ratio, and `is_from_month` tells whether the day's GHI had
    to be filled from the other days of its month.
    """

    name: str
    start: datetime
    end: datetime
    days: int
    sums: dict[str, Sum]
    bounds: dict[str, float]
    soiling: dict[str, float]
    is_from_month: bool = False


def periods(
    config: Config,
    dates: Sequence[date],
    names: Sequence[str],
    rows_between: Callable[[datetime, datetime], pd.DataFrame],
    events: Sequence[Event],
    now: float,
) -> tuple[list[Period], list[Period]]:
    """The days, and their months. A month holds only those of its days that are among `dates`."""
    all_days, months = [], []
    for month, members in groupby(dates, lambda each: f"{each:%Y-%m}"):
        days = []
        for which in members:
            day = Day(config, which, config.station.zone, now)
            rows = rows_between(*day.span_to_read())
            soiling = rows.filter(regex="_soiling_ratio$").mean().dropna().to_dict()
            sums = day.sums(rows, names, events)
            days.append(Period(which.isoformat(), day.start, day.end, 1, sums, {}, soiling))
        days = _filled_from_each_other(days, names)
        all_days += days
        forget_days()
        months.append(_together(month, days, names))
    return all_days, months


def _filled_from_each_other(days: Sequence[Period], names: Sequence[str]) -> list[Period]:
    """Fills each day that has too little data from the month's mean share of the clear sky."""
    shares = {}
    for name in names:
        month = _added([day.sums[name] for day in days])
        if (month.coverage or 0) >= LEAST_COVERAGE:
            shares[name] = (month.measured + month.modelled) / (month.clear - month.clear_in_gaps)
    filled = []
    for day in days:
        sums = {
            name: each._replace(filled=shares[name] * each.clear_in_gaps)
            if each.filled is None and name in shares
            else each
            for name, each in day.sums.items()
        }
        bounds = {
            n: math.hypot(_of_instruments(s), _OF_GAPS * s.clear_in_gaps) for n, s in sums.items()
        }
        is_from_month = day.sums["ghi"].filled is None and "ghi" in shares
        filled.append(day._replace(sums=sums, bounds=bounds, is_from_month=is_from_month))
    return filled


def _together(name: str, days: Sequence[Period], names: Sequence[str]) -> Period:
    """Combines errors over days.

    Instrument errors add linearly, and those of gaps in quadrature.
    """
    sums = {each: _added([day.sums[each] for day in days]) for each in names}
    bounds = {
        each: math.hypot(
            _of_instruments(total), *(_OF_GAPS * day.sums[each].clear_in_gaps for day in days)
        )
        for each, total in sums.items()
    }
    soiling = pd.DataFrame([day.soiling for day in days]).mean().to_dict()
    is_from_month = any(day.is_from_month for day in days)
    return Period(
        name, days[0].start, days[-1].end, len(days), sums, bounds, soiling, is_from_month
    )


def _of_instruments(each: Sum) -> float:
    """The instruments' error of a sum. Filled values share the errors of those they came from."""
    known = each.measured + each.modelled
    return each.bound * (each.total or 0.0) / known if known else 0.0


def _added(sums: Sequence[Sum]) -> Sum:
    columns = zip(*sums, strict=True)
    return Sum._make(None if any(v is None for v in each) else sum(each) for each in columns)
