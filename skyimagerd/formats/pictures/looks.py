"""Statistics that tell a sky picture from masks, panoramas and dark frames."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from skyimagerd.formats.pictures.decoding import decode_preview, read_file
from skyimagerd.formats.pictures.metadata import Metadata
from skyimagerd.formats.pictures.names import exposure_in

_LIT = 12
_BURNT = 250


@dataclass(frozen=True)
class Look:
    """Simple statistics of one picture.

    `brightness` is the mean of the middle, from 0 to 255. The shares are of the lit pixels.

    `variety` is the entropy of their colours in bits: 5 to 10 for a photograph, 1 for a mask.
    """

    metadata: Metadata
    exposure: float | None
    is_exposure_named: bool
    brightness: float
    is_dark: bool
    is_round: bool
    variety: float
    natural_share: float
    burnt_share: float
    has_colour: bool


def look_at(name: str) -> Look:
    """Decodes a small version of the file, and measures it. Raises InputError."""
    pixels, metadata = decode_preview(read_file(Path(name)), name)
    # Smoothed, so that noise and a JPEG's ringing do not count as variety.
    pixels = cv2.medianBlur(np.ascontiguousarray(pixels), 5)
    height, width = pixels.shape[:2]
    level = pixels.max(axis=2)
    middle = level[height // 3 : 2 * height // 3, width // 3 : 2 * width // 3]
    rows, columns = max(1, height // 12), max(1, width // 12)
    corners = [
        np.median(level[y, x])
        for y in (slice(rows), slice(-rows, None))
        for x in (slice(columns), slice(-columns, None))
    ]
    lit = pixels[level > _LIT].astype(int) if np.any(level > _LIT) else np.zeros((1, 3), int)
    named = exposure_in(Path(name).stem)
    exposure = metadata.exposure_us or named
    low, high = np.quantile(level, [0.02, 0.98])
    return Look(
        metadata,
        exposure and exposure * (metadata.linear_gain() or 1),
        bool(named or metadata.note),
        float(middle.mean()),
        # A dark frame may stand on a pedestal, and a short exposure shows little but the sun.
        is_dark=bool(high < 2 * _LIT or (high < 64 and high - low < _LIT)),
        is_round=bool(sorted(corners)[2] < 0.5 * np.median(middle)),
        variety=_entropy(lit),
        natural_share=_natural_share(lit),
        burnt_share=float(np.mean(lit.min(axis=1) >= _BURNT)),
        has_colour=bool(np.ptp(lit, axis=1).max() > 2),
    )


def _entropy(colours: NDArray[Any]) -> float:
    """The entropy of the commoner colours. Even a mask has many rare ones, at its edges."""
    counts = np.sort(np.unique((colours >> 1) @ [1 << 14, 1 << 7, 1], return_counts=True)[1])
    counts = counts[counts.cumsum() > 0.3 * len(colours)]
    return float(-np.sum(counts * np.log2(counts / counts.sum())) / counts.sum())


def _natural_share(colours: NDArray[Any]) -> float:
    """The share of pixels with a colour of sky or cloud, from blue through white to red."""
    red, green, blue = colours.T
    between = (green < np.maximum(red, blue) + 25) & (green > np.minimum(red, blue) - 25)
    return float(np.mean(between & (np.ptp(colours, axis=1) < 0.9 * colours.max(axis=1) + 10)))
