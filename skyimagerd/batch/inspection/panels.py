"""The pictures and plots of the sheet, each drawn on axes that it is given."""

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from skyimagerd.clouds.field import CellLayout
from skyimagerd.clouds.mask import CloudMask
from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics import fisheye, smear
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Frame, Horizon, Lens, Observation
from skyimagerd.sky.display import for_the_eye

_THUMBNAIL_PX = 420
_CLIPPED = (1.0, 0.0, 0.6)
_CHANNELS = ("#d62728", "#2ca02c", "#1f77b4")
_CLOUD_KEY = {"not judged": "#30343a", "clear": "#1f6fd1", "thin": "#b0cde8", "thick": "#ffffff"}


def draw_frame(picture: Axes, plot: Axes, frame: Frame, sensor: SensorConfig, name: str) -> None:
    """The frame with its clipped pixels marked, and the histogram of its counts."""
    is_raw = frame.pixels.ndim == 2
    top = 2**sensor.bit_depth - 1 if is_raw else 255
    limit = sensor.linear_limit * top if is_raw else sensor.saturation_level
    clipped = (frame.pixels if is_raw else frame.pixels.max(axis=2)) >= limit
    shown = _shrunk(frame.pixels) / top
    shown = np.dstack([np.clip(shown, 0, 1) ** 0.45] * 3) if is_raw else shown
    shown[_shrunk(clipped) > 0] = _CLIPPED
    picture.imshow(np.clip(shown, 0, 1))
    picture.set_axis_off()
    exposure = f"{frame.exposure_us:g} µs" if frame.exposure_us else "no exposure stated"
    gain = f", gain {frame.gain:.3g}" * (frame.gain != 1)
    share = f"{clipped.mean():.1%}" if clipped.mean() > 1e-3 else f"{clipped.sum()} px"
    picture.set_title(f"{name}{exposure}{gain}\n{share} clipped", fontsize=9)

    planes = [frame.pixels] if is_raw else np.moveaxis(frame.pixels, 2, 0)
    for plane, colour in zip(planes, ("#555555",) if is_raw else _CHANNELS, strict=True):
        counts, edges = np.histogram(plane, 128, (0, top + 1))
        plot.stairs(np.maximum(counts, 0.5), edges, color=colour, fill=is_raw, baseline=0.5)
    plot.axvline(limit, color=_CLIPPED, linewidth=1)
    plot.set(yscale="log", xlim=(0, top), ylim=(0.5, None), xticks=[0, top], yticks=[])
    plot.minorticks_off()
    plot.tick_params(labelsize=8)


def draw_sky(
    axes: Axes,
    observation: Observation,
    lens: Lens | None,
    horizon: Horizon,
    sun: Sun | None,
    is_guess: bool,
) -> None:
    """The merged sky. A lens that `is_guess` gets no compass, since it may be mirrored."""
    assert observation.detail is not None
    extent = _extent(CellLayout.of(observation.detail))
    axes.imshow(for_the_eye(observation.detail, observation.kind == "raw"), extent=extent)
    spot = observation.spot
    axes.plot(spot.x, spot.y, "+", color="#ff2d55", markersize=12, label="brightest spot")
    if lens is not None:
        around = np.arange(0.0, 361, 2)

        def place(elevation: Array | float, azimuth: Array | float) -> tuple[Array, Array]:
            return fisheye.project(lens, fisheye.direction(elevation, azimuth))

        axes.plot(
            *place(0.0, around),
            "--" if is_guess else "-",
            color="#00e0ff",
            linewidth=1.2,
            label="horizon, guessed" if is_guess else "horizon",
        )
        if not is_guess:
            for elevation in (30.0, 60.0):
                axes.plot(*place(elevation, around), ":", color="#00e0ff", linewidth=0.7)
            for turn, point in enumerate("NESW"):
                x, y = map(float, place(7.0, 90.0 * turn))
                box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 2}
                axes.text(
                    x, y, point, color="white", ha="center", va="center", bbox=box, clip_on=True
                )
            if horizon:
                axes.plot(
                    *place(fisheye.skyline(horizon, around), around),
                    color="#7cfc00",
                    linewidth=1,
                    label="skyline",
                )
            if sun is not None and sun.elevation > 0:
                axes.plot(
                    *place(sun.elevation, sun.azimuth),
                    "o",
                    color="#ff9500",
                    fillstyle="none",
                    markersize=18,
                    label="sun, by lens and clock",
                )
    axes.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[], title="The merged sky")
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2,
        fontsize=8,
        frameon=False,
        markerscale=0.5,
    )


def draw_clouds(axes: Axes, clouds: CloudMask) -> None:
    colours = ListedColormap(list(_CLOUD_KEY.values()))
    axes.imshow(
        clouds.classes,
        colours,
        vmin=-0.5,
        vmax=3.5,
        extent=_extent(clouds.layout),
        interpolation="nearest",
    )
    axes.set(xticks=[], yticks=[], title="The cloud mask")
    key = [Patch(facecolor=c, edgecolor="#888888", label=name) for name, c in _CLOUD_KEY.items()]
    axes.legend(
        handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize=8, frameon=False
    )


def draw_stripe(picture: Axes, plot: Axes, frame: Frame, observation: Observation) -> None:
    """The shortest frame, stretched until a stripe shows, and the column means round the stripe."""
    grey = frame.pixels.astype(np.float32)
    grey = grey.mean(axis=2) if grey.ndim == 3 else grey
    height, width = grey.shape
    left, top = frame.offset
    shown = _shrunk(grey)
    low, high = np.quantile(shown, [0.02, 0.998])
    picture.imshow(
        np.sqrt(np.clip((shown - low) / max(high - low, 1), 0, 1)),
        "gray",
        extent=(left, left + width, top + height, top),
    )
    picture.set(xticks=[], yticks=[])

    stripe = observation.stripe
    column = stripe.column if stripe else observation.spot.x
    bands = smear.band_rows(height, observation.spot.y - top)
    means = np.median([grey[first:last].mean(axis=0) for first, last in bands], axis=0)
    if frame.pixels.ndim == 2:
        means = np.convolve(means, [0.25, 0.5, 0.25], "same")  # Evens out the mosaic's colours.
    columns = left + np.arange(width)
    near = np.abs(columns - column) <= 5 * smear.half_window(width)
    near[[0, -1]] = False
    plot.plot(columns[near], means[near], color="#333333", linewidth=1)
    if stripe and stripe.found:
        plot.axvline(column, color="#ff9500", linewidth=0.8, zorder=0)
    plot.set_xlabel("Column", fontsize=8)
    plot.set_ylabel("Mean count", fontsize=8)
    plot.tick_params(labelsize=8)


def _shrunk(pixels: Array) -> Array:
    step = (
        2 * -(-max(pixels.shape) // (2 * _THUMBNAIL_PX)) if max(pixels.shape) > _THUMBNAIL_PX else 1
    )
    size = (pixels.shape[1] // step, pixels.shape[0] // step)
    return cv2.resize(pixels.astype(np.float32), size, interpolation=cv2.INTER_AREA)


def _extent(grid: CellLayout) -> tuple[float, float, float, float]:
    rows, columns = grid.shape
    left, top = grid.origin[0] - 0.5, grid.origin[1] - 0.5
    return left, left + columns * grid.cell_px, top + rows * grid.cell_px, top
