"""The frames of one cycle."""

from dataclasses import dataclass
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
    """

    pixels: NDArray[Any]
    exposure_us: float | None = None
    gain: float = 1.0
    offset: tuple[int, int] = (0, 0)
    illuminance_lx: float | None = None

    @property
    def exposure(self) -> float:
        """Microseconds at unit gain; an unknown time counts as 1."""
        return (self.exposure_us or 1.0) * self.gain


@dataclass(frozen=True, slots=True, eq=False)
class Capture:
    """`bracket` holds one or more frames of one shape; `smear` is the short uncropped frame."""

    time: datetime
    bracket: tuple[Frame, ...]
    smear: Frame | None = None
