"""What the nowcast sees, for people to look at."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, eq=False)
class CloudMap:
    """The cloud in one picture.

    `classes` holds a `CloudClass` for each cell of the cloud mask, so it lies over the picture
    as it is. `upwind` gives, by minutes ahead, the x and y in full-sensor pixels of
    the sky that will then be before the sun; it is empty while the motion is unknown.
    `from_deg` is the azimuth that the cloud comes from, and `speed_m_s` needs a cloud base height.
    """

    time: datetime
    classes: NDArray[np.uint8]
    upwind: Mapping[int, tuple[float, float]]
    from_deg: float | None = None
    speed_m_s: float | None = None
