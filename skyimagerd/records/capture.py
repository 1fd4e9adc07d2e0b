"""The frames of one cycle."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One exposure.

    `pixels` is a uint16 Bayer mosaic (rows, columns) in low-aligned counts, or a uint8 RGB
    picture (rows, columns, 3). `offset` is the x, y of its first pixel on the full sensor.
    `gain` is linear and holds all that scales the signal apart from time: analogue gain,
    ISO / 100 and 1 / f-number². `illuminance_lx` is the camera's own light reading.
    A picture that was decoded small has `scale` sensor pixels to each of its own, along a side.
    """

    pixels: NDArray[Any]
    exposure_us: float | None = None
    gain: float = 1.0
    offset: tuple[int, int] = (0, 0)
    illuminance_lx: float | None = None
    scale: int = field(default=1, kw_only=True)
    full_size: tuple[int, int] | None = field(default=None, kw_only=True)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height in sensor pixels."""
        return self.full_size or (self.pixels.shape[1], self.pixels.shape[0])

    @property
    def exposure(self) -> float:
        """Microseconds at unit gain; an unknown time counts as 1."""
        return (self.exposure_us or 1.0) * self.gain


@dataclass(frozen=True, slots=True, eq=False)
class Capture:
    """The frames of one moment.

    `bracket` holds one or more frames of one shape; `smear` is the short uncropped frame.
    """

    time: datetime
    bracket: tuple[Frame, ...]
    smear: Frame | None = None
