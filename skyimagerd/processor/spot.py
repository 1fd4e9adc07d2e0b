"""Finds the sun in a picture without knowing the lens.

Kurtz & Kleissl (2017), section 3.3.2: the centre of the saturated region or, with none, the
brightest pixels.
"""

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame, SkyGrid, SunSpot, Window

_MAX_GAP_PX = 6
_MAX_LINES_OF_TEXT = 4


def find_spot(detail: SkyGrid, frame: Frame, clip_level: float) -> SunSpot:
    """The sun's likeliest place, found on `detail` and refined on the shortest `frame`."""
    left, top, right, bottom = _brightest_box(detail, may_hold_text=frame.pixels.ndim == 3)
    left, top = max(left - frame.offset[0], 0), max(top - frame.offset[1], 0)
    patch = frame.pixels[top : bottom - frame.offset[1], left : right - frame.offset[0]]
    if patch.ndim == 3:
        # The middle channel is high in the white sun but not in coloured overlays.
        red, green, blue = cv2.split(np.ascontiguousarray(patch))
        patch = np.maximum(np.minimum(red, green), np.minimum(np.maximum(red, green), blue))
    saturated = bool(patch.max() >= clip_level)
    if saturated:
        bright = patch >= clip_level
    else:
        smooth = cv2.GaussianBlur(patch.astype(np.float32), (5, 5), 1.2)
        bright = smooth >= (smooth.max() + smooth.mean()) / 2 - 1e-3
    x, y, area, roundness = _disc(bright)
    origin_x, origin_y = left + frame.offset[0], top + frame.offset[1]
    return SunSpot(origin_x + x, origin_y + y, area if saturated else 0.0, roundness)


def _brightest_box(detail: SkyGrid, may_hold_text: bool) -> tuple[int, int, int, int]:
    """Left, top, right and bottom in pixels of the thickest saturated patch or brightest cells."""
    clipped, red = (detail.saturated > 0).astype(np.uint8), detail.rgb[..., 0]
    box = _thickest(clipped, detail.saturated)
    text_rows: list[slice] = []
    while may_hold_text and box and len(text_rows) < _MAX_LINES_OF_TEXT and _is_on_black(red, box):
        text_rows.append(slice(max(box.y - 2, 0), box.y + box.height + 2))
        clipped[text_rows[-1]] = 0
        box = _thickest(clipped, detail.saturated)
    if box:
        (x, y, width, height), margin = box, 1
    else:
        brightness = cv2.blur(np.ascontiguousarray(red), (3, 3))
        for rows in text_rows:
            brightness[rows] = 0
        y, x = divmod(int(brightness.argmax()), brightness.shape[1])
        width, height, margin = 1, 1, 3
    cell, (left, top) = detail.cell_px, detail.origin
    return (
        left + (x - margin) * cell,
        top + (y - margin) * cell,
        left + (x + width + margin) * cell,
        top + (y + height + margin) * cell,
    )


def _thickest(clipped: Array, saturated: Array) -> Window | None:
    """The cells that bound the thickest clipped patch."""
    x, y, width, height = cv2.boundingRect(clipped)
    if not width:
        return None
    part = np.s_[y : y + height, x : x + width]
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(clipped[part])
    thickness = cv2.blur(saturated[part], (9, 9), borderType=cv2.BORDER_CONSTANT)
    label = labels.flat[(thickness * clipped[part]).argmax()]
    inner_x, inner_y, width, height = boxes[int(label), :4].tolist()
    return Window(x + inner_x, y + inner_y, width, height)


def _is_on_black(brightness: Array, box: Window) -> bool:
    """Burned-in text has darkness above and below it, as the sun has not."""
    rows = [row for row in (box.y - 2, box.y + box.height + 1) if 0 <= row < len(brightness)]
    beside = brightness[rows, box.x : box.x + box.width]
    return bool(rows) and bool(beside.mean() < 0.5 * brightness[::8, ::8].mean())


def _disc(bright: Array) -> tuple[float, float, float, float]:
    """Centre, area and roundness of the largest patch, unmoved by thin rays and blooming tails."""
    # Closing heals the cuts that burned-in text makes in the disc.
    gap = int(0.25 * np.sqrt(np.count_nonzero(bright) / np.pi))
    margin = min(gap, _MAX_GAP_PX) + 1
    padded: Array = np.pad(bright.astype(np.uint8), margin)
    padded = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((2 * margin - 1,) * 2, np.uint8))
    outlines, _ = cv2.findContours(padded, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    filled = np.zeros_like(padded)
    cv2.drawContours(filled, [max(outlines, key=cv2.contourArea)], 0, 1, cv2.FILLED)
    depth = cv2.distanceTransform(filled, cv2.DIST_L2, cv2.DIST_MASK_5)
    radius, area = float(depth.max()), float(cv2.countNonZero(filled))
    core = cv2.moments(np.maximum(depth - np.float32(0.4 * radius), 0))
    x, y = core["m10"] / core["m00"] - margin, core["m01"] / core["m00"] - margin
    return x, y, area, min(1.0, np.pi * radius**2 / area)
