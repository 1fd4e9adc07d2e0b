"""Array types of the physics functions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# A function that takes this works on one number and on arrays alike.
Values = Any


def read_only(array: Array) -> Array:
    """A contiguous read-only view, so that numba compiles a kernel once for every source."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
