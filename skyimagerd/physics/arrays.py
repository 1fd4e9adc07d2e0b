"""Array types of the physics functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# A function that takes this works on one number and on arrays alike.
Values = Any

# The number of consecutive captures that are used to judge steadiness and cloud edges.
RUN = 5
# The Unix time of an event that has never happened.
NEVER = -np.inf


def read_only(array: Array) -> Array:
    """A contiguous read-only view, so that numba compiles a kernel once for every source."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def spread_in_runs(total: int, most: int, run: int = RUN) -> Array:
    """At most `most` of the places below `total`, in evenly spread runs of neighbours."""
    if total <= most:
        return np.arange(total)
    run = run if most >= run**2 else 1
    runs = most // run
    middles = (2 * np.arange(runs) + 1) * total // max(2 * runs, 1)
    return (middles[:, None] + np.arange(run) - run // 2).ravel()


def quantile(values: Array, share: float) -> float:
    """A quantile of a flat array, at a tenth of the cost of NumPy's. NaN if the array is empty."""
    place = int(share * values.size)
    return float(np.partition(values, place)[place]) if values.size else np.nan


def filled(*shape: int, fill: float = 0.0, dtype: type = np.float64) -> Callable[[], Array]:
    """The default factory of a field whose shape never changes."""
    return lambda: np.full(shape, fill, dtype)
