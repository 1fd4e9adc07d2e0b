"""Times in a spelling that the user gives in `files.time_format`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skyimagerd.formats.stations.table import Table
from skyimagerd.physics.arrays import Array


def formatted_columns(table: Table, time_format: str, given: int | None) -> list[int]:
    """The first neighbouring columns that fit the format once spaces join them. May be empty."""
    rows = table.header.sample[:: len(table.header.sample) // 20 + 1]
    columns = np.array(rows, object).T
    for count in range(1, len(time_format.split()) + 1):
        for first in range(min(len(columns), 50) - count + 1) if given is None else [given]:
            seconds = formatted_seconds(list(columns[first : first + count]), time_format)
            if np.isfinite(seconds).mean() > 0.5:
                return list(range(first, min(first + count, len(columns))))
    return []


def formatted_seconds(columns: Sequence[Array], time_format: str) -> Array:
    """Seconds from the epoch by the logger's clock, or in UTC with %z. NaN if unreadable."""
    texts = pd.Series([" ".join(cells).strip() for cells in zip(*columns, strict=True)], dtype=str)

    def parse(spelling: str) -> Array:
        times = pd.to_datetime(texts, format=spelling, errors="coerce", utc=True)
        return np.array((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float)

    seconds = parse(time_format)
    if np.isnan(seconds).any() and "%H" in time_format:
        # Many loggers write midnight as hour 24 of the day before.
        seconds = np.where(
            np.isnan(seconds), parse(re.sub("%H", "24", time_format)) + 86_400, seconds
        )
    return seconds
