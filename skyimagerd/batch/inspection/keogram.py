"""A day on one sheet: a line through the zenith of each picture, with the irradiance under it."""

import io
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import date, datetime, timedelta
from itertools import compress, islice
from typing import NamedTuple

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skyimagerd.batch.inputs import Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import FolderStream
from skyimagerd.batch.progress import Progress
from skyimagerd.clouds.field import CellLayout, circle_in, working_grid
from skyimagerd.clouds.plane import cells_towards
from skyimagerd.config import Config
from skyimagerd.formats.pictures import CaptureFiles
from skyimagerd.physics import fisheye
from skyimagerd.physics.advection import sample
from skyimagerd.physics.arrays import Array, spread_in_runs
from skyimagerd.physics.sun import solar_day, sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import FlatReading, Observation
from skyimagerd.sky.display import for_the_eye
from skyimagerd.sky.first_lens import first_lens
from skyimagerd.storage.calibrations import CalibrationCatalogue

# The sheet has room for no more columns than this.
_MAX_CAPTURES = 500
# From the northern horizon, over the zenith, to the southern one.
_MERIDIAN = fisheye.direction(np.linspace(0, 180, 181), 0.0)
_CURVES = {
    "clear_sky_ghi": ("Clear-sky GHI", "#999999"),
    "reference_ghi": ("Pyranometer", "#222222"),
    "ghi": ("GHI", "#d95f02"),
    "dni": ("DNI", "#e6ab02"),
    "dhi": ("DHI", "#1f77b4"),
}


class Slice(NamedTuple):
    """8-bit RGB along the meridian or, if not `is_oriented`, down the picture's middle."""

    colours: Array
    is_oriented: bool


def keograms(
    inputs: Inputs, near: datetime | None, workers: Workers, progress: Progress
) -> Iterator[tuple[date, bytes]]:
    """A PNG for each day with pictures in daylight, or only for the day nearest to `near`."""
    days = _by_day(inputs.captures(), inputs.config)
    if near and days:
        days = [min(days, key=lambda day: min(abs(each.time - near) for each in day))]
    captures = [each for day in days for each in day]
    stream = FolderStream(inputs, CalibrationCatalogue(inputs.config).timeline(), nowcast=False)
    progress.stage("Drawing keograms", len(captures))
    with closing(stream.steps(captures, workers, slice_of)) as steps:
        for day in days:
            rows = []
            for step in islice(steps, len(day)):
                rows += [(step.reading.flat(), step.extra)] if step else []
                progress.advance()
            local = day[0].time + timedelta(hours=inputs.config.station.longitude / 15)
            if rows:
                yield local.date(), _draw(rows, local.date(), inputs.config)


def slice_of(observation: Observation, processor: Processor) -> Slice:
    assert observation.detail is not None
    picture, lens = working_grid(observation.detail), processor.oriented_lens
    if lens is None:
        circle = circle_in(picture)
        lens = circle.as_lens() if circle else first_lens(observation.window)
    points = cells_towards(_MERIDIAN[None], lens, CellLayout.of(picture))
    colours = sample(for_the_eye(picture, observation.kind == "raw"), points, 0.0)[0]
    return Slice(colours.astype(np.uint8), processor.oriented_lens is not None)


def _by_day(captures: Sequence[CaptureFiles], config: Config) -> list[list[CaptureFiles]]:
    """The captures in daylight, by solar day, so that no zone splits a day in two."""
    times = np.array([each.time.timestamp() for each in captures])
    is_up = sun_at(config.station, times).elevation > 0
    daylit, days = (
        list(compress(captures, is_up)),
        solar_day(times[is_up], config.station.longitude),
    )
    places = (np.flatnonzero(days == day) for day in np.unique(days))
    return [
        [daylit[n] for n in each[spread_in_runs(len(each), _MAX_CAPTURES, 1)]] for each in places
    ]


def _draw(rows: Sequence[tuple[FlatReading, Slice]], day: date, config: Config) -> bytes:
    figure = Figure(figsize=(14, 8), dpi=100, layout="constrained")
    figure.suptitle(
        f"{config.station.id}, {day}", x=0.005, ha="left", weight="bold", parse_math=False
    )
    sky, light, cover = figure.subplots(3, sharex=True, height_ratios=(4, 3, 1))
    times = matplotlib.dates.date2num([datetime.fromisoformat(flat["time"]) for flat, _ in rows])
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1 / 1440
    _draw_slices(sky, times, step, [each for _, each in rows])
    # A point of NaN in each gap keeps the curves from crossing it.
    gaps = np.flatnonzero(np.diff(times) > 3 * step) + 1

    def curve(name: str) -> tuple[Array, Array]:
        values = np.array([flat[name] for flat, _ in rows], float)
        return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)

    for name, (label, colour) in _CURVES.items():
        if np.isfinite(curve(name)[1]).any():
            light.plot(*curve(name), ".-", color=colour, linewidth=1, markersize=2, label=label)
    if all(flat["ghi"] is None for flat, _ in rows):
        light.set_title("No irradiance yet: it needs a calibration, or --reference", fontsize=10)
    light.legend(loc="upper right", fontsize=9)
    light.set(ylabel="W/m²", ylim=(0, None))
    (when, share), (_, bound) = curve("cloud_cover"), curve("cloud_cover_uncertainty")
    cover.fill_between(when, share - bound, share + bound, color="#cccccc", linewidth=0)
    cover.plot(when, share, ".-", color="#222222", linewidth=1, markersize=2)
    zone = config.station.zone
    cover.set(ylabel="Cloud cover", ylim=(0, 1), xlabel=f"Time in {zone}")
    cover.xaxis.set_major_locator(matplotlib.dates.AutoDateLocator(zone))
    cover.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%H:%M", zone))
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _draw_slices(axes: Axes, times: Array, step: float, slices: Sequence[Slice]) -> None:
    """Draws the keogram.

    Each moment shows the nearest picture, and stays white where none is within two steps.
    """
    first, last = times[0] - step / 2, times[-1] + step / 2
    moments = np.linspace(first, last, 3 * _MAX_CAPTURES)
    nearest = np.abs(moments[:, None] - times).argmin(1)
    columns = np.stack([each.colours for each in slices], 1)[:, nearest]
    columns[:, np.abs(moments - times[nearest]) > 2 * step] = 255
    axes.imshow(columns, aspect="auto", extent=(first, last, 180, 0), interpolation="nearest")
    is_oriented = all(each.is_oriented for each in slices)
    labels = ("North", "Zenith", "South") if is_oriented else ("Top", "Middle", "Bottom")
    axes.set_yticks([0, 90, 180], labels)
