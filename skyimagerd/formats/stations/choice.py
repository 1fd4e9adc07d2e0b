"""A column that was taken for GHI, DNI or DHI, and the sample of its rows that is checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skyimagerd.formats.stations.columns import ColumnSeries
from skyimagerd.formats.stations.units import Unit
from skyimagerd.physics.arrays import Array

SAMPLE_ROWS = 6000


@dataclass(frozen=True)
class ColumnChoice:
    """A series that was chosen as one component.

    `factor` turns the series into W/m². `doubt` is a fault that may be the instrument's own.
    """

    series: ColumnSeries
    unit: Unit
    factor: float
    doubt: str | None = None

    def at(self, rows: Array) -> Array:
        return np.asarray(self.series.values[rows] * self.factor)

    @cached_property
    def rows(self) -> Array:
        return sample_of(np.isfinite(self.series.values))


def sample_of(is_known: Array) -> Array:
    rows = np.flatnonzero(is_known)
    if len(rows) <= SAMPLE_ROWS:
        return rows
    return rows[np.unique(np.random.default_rng(0).integers(len(rows), size=SAMPLE_ROWS))]
