"""Makes use of times when the pyranometer was shaded, and so gave DHI in place of GHI."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from skyimagerd.fitting.table import reference_ghi, times_of
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, sun_at
from skyimagerd.records import Sample

_LONGEST_BRIDGE_S = 1900
# The share by which the beam may change. It only sets the stray light, so this costs about 4 W/m².
_MOST_CHANGE = 0.15


def with_bridged_ghi(samples: Sequence[Sample], site: Site) -> tuple[list[Sample], Array]:
    """The samples that have a GHI, and which of them are shadings whose GHI was only bridged.

    Stray light goes with the beam, which the shaded sensor cannot tell. So GHI is carried over
    from the nearest captures, as a share of the clear sky's, unless cloud changed it meanwhile.
    """
    time, ghi = times_of(samples), reference_ghi(samples)
    dhi = np.array([each.reference and each.reference.dhi for each in samples], float)
    known, clear = np.isfinite(ghi), sun_at(site, time).clear_ghi + 1
    bridged = list(samples)
    shaded = known & [bool(each.reference and each.reference.shaded) for each in samples]
    known_time, clearness = time[known], (ghi / clear)[known]
    for row in np.flatnonzero(~known & np.isfinite(dhi)).tolist():
        after = np.searchsorted(known_time, time[row])
        sides = slice(max(after - 1, 0), after + 1)
        near = clearness[sides][np.abs(known_time[sides] - time[row]) < _LONGEST_BRIDGE_S]
        observation, reference = samples[row]
        if reference and near.size and np.ptp(near) <= _MOST_CHANGE * near.max():
            value = float(max(near.mean() * clear[row], dhi[row]))
            bridged[row], shaded[row] = (
                Sample(observation, replace(reference, ghi=value, shaded=True)),
                True,
            )
    return list(compress(bridged, known | shaded)), shaded[known | shaded]
