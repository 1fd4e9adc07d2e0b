"""All that any method needs from a capture, in the sensor's own units.

Positions are x, y in full-sensor pixels, with whole numbers at pixel centres.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Window(NamedTuple):
    """A rectangle on the sensor, in pixels."""

    x: int
    y: int
    width: int
    height: int


@dataclass(frozen=True, slots=True, eq=False)
class SkyGrid:
    """Linear RGB brightness in square cells of the sensor.

    `rgb` (rows, columns, 3) is each cell's mean signal per microsecond at unit gain; pixels
    outside the frame count as black, and noise may make a value negative. `saturated`
    (rows, columns) is the share of each cell that is clipped in even the shortest exposure.
    Cell [i, j] starts at pixel (origin x + j·cell_px, origin y + i·cell_px).
    """

    rgb: NDArray[np.float32]
    saturated: NDArray[np.float32]
    origin: tuple[int, int]
    cell_px: int

    def centres(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The x of each column's centre and the y of each row's."""
        rows, columns = self.saturated.shape
        half = (self.cell_px - 1) / 2
        return (
            self.origin[0] + half + self.cell_px * np.arange(columns, dtype=np.float64),
            self.origin[1] + half + self.cell_px * np.arange(rows, dtype=np.float64),
        )


@dataclass(frozen=True, slots=True)
class SunSpot:
    """The brightest patch, which under cloud need not be the sun.

    `area_px` is its saturated area, 0 if it is not saturated. `roundness` is 1 for a disc.
    `unclipped_sun`: it is not saturated, yet so bright and sharp that it can only be the sun.
    """

    x: float
    y: float
    area_px: float
    roundness: float
    unclipped_sun: bool = False

    @property
    def is_bright(self) -> bool:
        return self.area_px > 0 or self.unclipped_sun


@dataclass(frozen=True, slots=True)
class Readout:
    """What a wide raw bracket showed of the sensor. All of it is allowed for in the grids.

    `span` is the longest exposure over the shortest.
    `dark` is the longest frame's dark level in counts, or None if the corners are lit. `misfit` is
    the share by which the frames disagree at the brightest spot. The rest needs an unclipped sun:
    `lag_us` is how much longer than stated each exposure lasts, `sag` the share of the signal lost
    at full scale, and `peak` the sun's share of the shortest frame's linear range.
    """

    span: float
    dark: float | None
    hot_pixels: int
    lag_us: float | None = None
    sag: float | None = None
    misfit: float = 0.0
    peak: float | None = None


@dataclass(frozen=True, slots=True)
class Stripe:
    """The smear stripe, in linear counts.

    `peak` is the template match h of Kurtz & Kleissl (2017), eq. 6, and `area` the excess summed
    over all columns, with standard error `area_noise`. `found` is False where nothing stood out
    of the noise; the figures are then those at the sun's likeliest column. `hot_columns` were
    replaced by their neighbours first.
    """

    column: float
    peak: float
    area: float
    area_noise: float
    width_px: float
    found: bool
    saturated: bool
    hot_columns: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True, eq=False)
class Observation:
    """What is kept of a capture.

    `size` is the sensor's width and height, and `window` the part that the bracket covers.
    `sky` has about 32 cells a side; `around_sun` is 16 × 16 finer cells round the sun's spot.
    `detail`, of up to 320 cells a side, feeds the nowcast, the dashboard and the lens fit; it is
    stored only now and then. `full_scale` is the brightness at which the shortest exposure clips.
    `exposure_us` is that exposure times its gain, or None where the camera does not tell.
    `tone` is the digest of the fitted tone curve that the pictures were read through, if any.
    `readout` comes with a raw bracket whose range is wide enough to hold both sun and sky.
    """

    time: datetime
    kind: Literal["raw", "colour"]
    size: tuple[int, int]
    window: Window
    sky: SkyGrid
    around_sun: SkyGrid
    spot: SunSpot
    stripe: Stripe | None
    full_scale: float
    exposure_us: float | None
    illuminance_lx: float | None = None
    detail: SkyGrid | None = None
    tone: str | None = None
    readout: Readout | None = None
