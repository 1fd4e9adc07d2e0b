"""The clear-sky index of each cloud class by the histogram method; Kurtz (2017), section 3.2.3."""

import numpy as np

from skyimagerd.physics.arrays import Array

DEFAULT_INDICES = (1.06, 0.70, 0.42)
HISTORY_S = 7200
_EDGES = np.linspace(0, 1.6, 33)


def class_indices(recent: Array) -> Array:
    """The index under clear sky, thin and thick cloud, for eq. 3.3.

    They are the three highest peaks in the histogram of the `recent` measured indices, or the
    dissertation's defaults where there are fewer than three.
    """
    counts = np.convolve(np.histogram(recent, _EDGES)[0], [1, 2, 1])
    peaks = np.flatnonzero((counts[1:-1] > counts[:-2]) & (counts[1:-1] >= counts[2:]))
    if len(peaks) < 3:
        return np.array(DEFAULT_INDICES)
    highest = np.sort(peaks[np.argsort(counts[peaks + 1])[-3:]])[::-1]
    return np.asarray((_EDGES[highest] + _EDGES[highest + 1]) / 2)
