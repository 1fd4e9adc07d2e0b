"""Finds the sun in a picture without knowing the lens.

Kurtz & Kleissl (2017), section 3.3.2: the centre of the saturated region or, with none, the
brightest pixels.
"""

from dataclasses import replace

import cv2
import numpy as np

from skyimagerd.clouds.field import CellLayout
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame, SkyGrid, SunSpot, Window

_MAX_GAP_PX = 6
# A wider patch is measured on some of its pixels only.
_MAX_PATCH_PX = 200
# The sun is surrounded by a glow of at least this share of the brightest. Burned-in text is not.
_MIN_GLOW = 0.7
# A patch at least this round is a disc, whose outline gives the sun's place.
_DISC = 0.65
# The outline of a patch that is no rounder than this says little about that place.
_RAGGED = 0.5


def find_spot(detail: SkyGrid, frame: Frame, clip_level: float, sky: Array | None) -> SunSpot:
    """The sun's likeliest place, found on `detail` and refined on the shortest `frame`.

    It is sought in the cells of `sky`, if that is given.
    """
    is_colour = frame.pixels.ndim == 3
    if sky is not None:
        rgb = np.asarray(cv2.copyTo(detail.rgb, sky.view(np.uint8)), np.float32)
        detail = replace(detail, rgb=rgb, saturated=detail.saturated * sky)
    cells = _brightest_cells(detail, may_hold_text=is_colour)
    left, top = (start + n * detail.cell_px for start, n in zip(detail.origin, cells, strict=False))
    right, bottom = left + cells.width * detail.cell_px, top + cells.height * detail.cell_px
    left, top = max(left - frame.offset[0], 0), max(top - frame.offset[1], 0)
    patch = frame.pixels[top : bottom - frame.offset[1], left : right - frame.offset[0]]
    step = 1
    if is_colour:
        step += max(patch.shape) // _MAX_PATCH_PX
        patch = patch[::step, ::step]
        # The median of the three channels is high in the white sun, but not in coloured overlays.
        red, green, blue = cv2.split(np.ascontiguousarray(patch))
        patch = np.maximum(np.minimum(red, green), np.minimum(np.maximum(red, green), blue))
    if sky is not None and not sky[_slices(cells)].all():
        down, across = (step * np.arange(length) for length in patch.shape)
        places = left + frame.offset[0] + across, top + frame.offset[1] + down[:, None]
        patch = patch * CellLayout.of(detail).take(sky, *places)
    saturated = bool(patch.max() >= clip_level)
    if saturated:
        bright = patch >= clip_level
    else:
        smooth = cv2.GaussianBlur(patch.astype(np.float32), (5, 5), 1.2)
        bright = smooth >= (smooth.max() + smooth.mean()) / 2 - 1e-3
    x, y, area, roundness = _disc(bright)
    x, y = step * x + left + frame.offset[0], step * y + top + frame.offset[1]
    if is_colour and saturated and roundness < _DISC:
        share = min((_DISC - roundness) / (_DISC - _RAGGED), 1.0)
        peak_x, peak_y = _summit(detail, cells)
        x, y = x + share * (peak_x - x), y + share * (peak_y - y)
    return SunSpot(x, y, area * step**2 if saturated else 0.0, roundness)


def _slices(cells: Window) -> tuple[slice, slice]:
    x, y, width, height = cells
    return np.s_[max(y, 0) : y + height, max(x, 0) : x + width]


def _brightest_cells(detail: SkyGrid, may_hold_text: bool) -> Window:
    """The cells round the thickest saturated patch or, with none, round the brightest place."""
    clipped = (detail.saturated > 0).view(np.uint8)
    box = _thickest(clipped, detail.saturated)
    if may_hold_text and not (box and _is_solid(detail.saturated, box)):
        brightness = _whiteness(detail.rgb)
        glowing = _glowing(brightness)
        box = box and _thickest(clipped & glowing, detail.saturated)
        brightness *= glowing
    else:
        brightness = detail.rgb[..., 0]
    if box:
        return Window(box.x - 1, box.y - 1, box.width + 2, box.height + 2)
    brightness = cv2.blur(np.ascontiguousarray(brightness), (3, 3))
    y, x = divmod(int(brightness.argmax()), brightness.shape[1])
    return Window(x - 3, y - 3, 7, 7)


def _whiteness(rgb: Array) -> Array:
    """A measure that is high in the sun and in cloud, but not in blue sky or coloured overlays."""
    return np.asarray(np.minimum(rgb[..., 0], rgb[..., 1]))


def _is_solid(saturated: Array, box: Window) -> bool:
    """Whether it holds 3 × 3 wholly clipped cells, as no letter does."""
    cells = saturated[box.y : box.y + box.height, box.x : box.x + box.width]
    return bool(cv2.blur(cells, (3, 3), borderType=cv2.BORDER_CONSTANT).max() > 0.99)


def _glowing(brightness: Array) -> Array:
    """1 for each cell whose surroundings stay bright when all that is thin is taken away."""
    broad = cv2.erode(brightness, np.ones((7, 7), np.uint8))
    glowing = (broad >= _MIN_GLOW * broad.max()).view(np.uint8)
    # The sun may stand at the very edge of its glow, on the skyline.
    return np.asarray(cv2.dilate(glowing, np.ones((11, 11), np.uint8)))


def _summit(detail: SkyGrid, cells: Window) -> tuple[float, float]:
    """The x and y in pixels where these cells are brightest, when blurred by a few degrees.

    Lit cloud joins the sun in one ragged patch, but a camera's whites still rise towards the sun.
    """
    reach = max(detail.saturated.shape) // 50 + 1
    left, top = max(cells.x - reach, 0), max(cells.y - reach, 0)
    part = detail.rgb[top : cells.y + cells.height + reach, left : cells.x + cells.width + reach]
    size = (reach | 1, reach | 1)
    smooth = cv2.blur(cv2.blur(cv2.blur(_whiteness(part), size), size), size)
    above = np.maximum(smooth - np.float32(0.98) * smooth.max(), 0)
    _, labels = cv2.connectedComponents((above > 0).view(np.uint8))
    moments = cv2.moments(above * (labels == labels.flat[smooth.argmax()]))
    column, row = left + moments["m10"] / moments["m00"], top + moments["m01"] / moments["m00"]
    x, y = (detail.cell_px * (np.array([column, row]) + 0.5) - 0.5 + detail.origin).tolist()
    return x, y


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
