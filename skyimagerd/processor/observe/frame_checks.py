"""Refuses frames that do not belong together, since merging them would give a wrong number."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skyimagerd.errors import InputError
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.hdr import MAX_FRAMES
from skyimagerd.records import Frame, SkyGrid

_MIN_SIDE_PX = 32
# Frames are compared at about this many points along a side.
_POINTS = 32
# The points are grouped in this many bands of rows, because a lost packet spoils whole rows.
_BANDS = 4
# The counts of two frames may differ from the ratio of their exposures by this factor,
_RATIO_TOLERANCE = 1.5
# plus this share of full scale.
_DARK_TOLERANCE = 0.003
# The number of bands in which the dark level is checked.
_FINE_BANDS = 12
# A band's dark level may differ from that of the corners by this share of full scale.
_ROW_TOLERANCE = 0.0007


def check_shapes(bracket: Sequence[Frame], smear_frame: Frame | None) -> None:
    first = bracket[0]
    height, width = first.pixels.shape[:2]
    if first.pixels.ndim == 2 and len(bracket) > MAX_FRAMES:
        raise InputError(f"a raw bracket has at most {MAX_FRAMES} frames, not {len(bracket)}")
    if min(height, width) < _MIN_SIDE_PX:
        raise InputError(f"a frame of {width} × {height} px is too small to hold a sky")
    if any((f.pixels.shape, f.offset) != (first.pixels.shape, first.offset) for f in bracket):
        raise InputError("the frames of the bracket differ in shape")
    if len(bracket) > 1 and not all(frame.exposure_us for frame in bracket):
        raise InputError("the frames of the bracket cannot be merged without their exposure times")
    if smear_frame is not None:
        rows, columns = smear_frame.pixels.shape[:2]
        fits = first.offset[0] + width <= columns and first.offset[1] + height <= rows
        if not fits or smear_frame.pixels.ndim != first.pixels.ndim:
            raise InputError("the bracket does not lie within the smear frame: check camera.crop")


def check_counts(bracket: Sequence[Frame], dark: float, bit_depth: int, linear_limit: int) -> None:
    """Checks that a raw bracket's counts fit the bit depth, and grow in proportion to exposure."""
    # An odd step samples all the colours of a mosaic.
    step = min(bracket[0].pixels.shape) // _POINTS | 1
    rows = len(bracket[0].pixels) // step // _BANDS * _BANDS
    samples = [
        frame.pixels[step // 2 :: step, ::step][:rows] - np.float32(dark) for frame in bracket
    ]
    if (highest := round(float(samples[-1].max()) + dark)) >= 2**bit_depth:
        raise InputError(
            f"a count of {highest} does not fit {bit_depth} bits: check sensor.bit_depth, "
            "and that the counts are low-aligned"
        )
    slack, ceiling = _DARK_TOLERANCE * 2**bit_depth, linear_limit - dark
    for (shorter, dim), (longer, bright) in pairwise(zip(bracket, samples, strict=True)):
        ratio = longer.exposure / shorter.exposure
        lowest = np.minimum((dim - slack) * ratio, ceiling) / _RATIO_TOLERANCE
        wrong = (bright < lowest - slack) | (
            bright > (dim + slack) * ratio * _RATIO_TOLERANCE + slack
        )
        lit = (dim > 2 * slack) | (bright > 2 * slack * ratio)
        lit_points, wrong_points = (
            each.reshape(_BANDS, -1).sum(axis=1) for each in (lit, wrong & lit)
        )
        # The stripe, which is the same in every frame, may fill one column of points.
        if np.any(wrong_points > np.maximum(lit_points / 3, 2 * rows / _BANDS)):
            raise _disagreement(shorter, longer)


def check_bands(bracket: Sequence[Frame], darks: Array, top_count: int, linear_limit: int) -> None:
    """The same test on the means of bands of rows, for a sky too dim to show in single pixels."""
    rows = np.linspace(0, len(bracket[0].pixels) - 1, 2 * _FINE_BANDS).astype(int)
    counts = np.array([frame.pixels[rows] for frame in bracket]).reshape(
        len(darks), _FINE_BANDS, -1
    )
    # The sun and stuck pixels are left out.
    linear = (counts[-1] < linear_limit).astype(np.float32)
    points = np.maximum(linear.sum(axis=1), 1)
    means = (np.einsum("kbx,bx->kb", counts, linear) - darks[:, None] * linear.sum(axis=1)) / points
    slack = top_count * (_ROW_TOLERANCE + _DARK_TOLERANCE / np.sqrt(points))
    for (shorter, dim), (longer, bright) in pairwise(zip(bracket, means, strict=True)):
        expected = bright * shorter.exposure / longer.exposure
        if np.any(np.abs(dim - expected) > slack + (1 - 1 / _RATIO_TOLERANCE) * np.abs(dim)):
            raise _disagreement(shorter, longer)


def _disagreement(shorter: Frame, longer: Frame) -> InputError:
    return InputError(
        f"the frames of {shorter.exposure_us:g} and {longer.exposure_us:g} µs do not "
        "agree: one is blank, torn or of another exposure, or sensor.dark_level is wrong"
    )


def check_smear_frame(smear_frame: Frame, detail: SkyGrid, dark: float, brightness: float) -> None:
    """Checks that what is clipped in the bracket is also bright in the smear frame."""
    row, column = divmod(int(detail.saturated.argmax()), detail.saturated.shape[1])
    if detail.saturated[row, column] * detail.cell_px**2 < 4:
        return  # So few may be hot pixels.
    top, left = detail.origin[1] + row * detail.cell_px, detail.origin[0] + column * detail.cell_px
    cell = smear_frame.pixels[top : top + detail.cell_px, left : left + detail.cell_px]
    expected = brightness * smear_frame.exposure
    if expected > 40 and cell.max() - dark < expected / 4:
        raise InputError("the smear frame is blank where the bracket shows the sun")
