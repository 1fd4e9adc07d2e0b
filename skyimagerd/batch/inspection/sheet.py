"""Lays out the sheet, and says in words what follows from the capture."""

import io
import textwrap
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from skyimagerd import __version__
from skyimagerd.batch.inspection import panels
from skyimagerd.clouds.mask import find_clouds
from skyimagerd.errors import InputError
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.screen.appearance import appearance_of
from skyimagerd.processor.screen.picture import horizon_in_use
from skyimagerd.records import FLAG_MEANINGS, Capture, Flag, FlatReading, Observation, Reference
from skyimagerd.records.reading import iso_time

_LINE_CHARACTERS = 46
_MOST_PLANES = 4


def draw_sheet(
    capture: Capture,
    processor: Processor,
    reference: Reference | None,
    title: str,
    unknown: str | None = None,
) -> bytes:
    """The sheet as PNG. `unknown` says why the sun's place is not known, if it is not."""
    figure = Figure(figsize=(17, 9.5), dpi=100, layout="constrained")
    figure.suptitle(title[-150:], x=0.005, ha="left", weight="bold", parse_math=False)
    grid = figure.add_gridspec(2, 2, width_ratios=(13, 4), height_ratios=(4, 5))
    above, below, words = (figure.add_subfigure(at) for at in (grid[0, 0], grid[1, 0], grid[:, 1]))
    _draw_frames(above, capture, processor)
    lines = [] if unknown else [_line("Time", iso_time(capture.time))]
    try:
        observation = processor.observe(capture)
    except InputError as error:
        _say(below.subplots(), f"These frames cannot be used: {error}", 100)
    else:
        lines += [
            *_seen(observation),
            "",
            *_draw_results(below, capture, observation, processor, reference, unknown),
        ]
    text = "\n".join([*lines, "", f"skyimagerd {__version__}"])
    words.text(0.03, 0.99, text, va="top", family="monospace", fontsize=9.5, parse_math=False)
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _draw_frames(figure: SubFigure, capture: Capture, processor: Processor) -> None:
    frames = [("Smear frame, ", capture.smear)] if capture.smear else []
    frames += [("", frame) for frame in sorted(capture.bracket, key=lambda each: each.exposure)]
    side_by_side = len(frames) <= 2
    shape = (1, 2 * len(frames)) if side_by_side else (2, len(frames))
    axes = figure.subplots(*shape, height_ratios=None if side_by_side else (5, 2))
    pairs = axes.reshape(-1, 2) if side_by_side else axes.T
    for (picture, plot), (name, frame) in zip(pairs, frames, strict=True):
        panels.draw_frame(picture, plot, frame, processor.config.sensor, name)


def _draw_results(
    figure: SubFigure,
    capture: Capture,
    observation: Observation,
    processor: Processor,
    reference: Reference | None,
    unknown: str | None,
) -> list[str]:
    """Draws the results for an observation, and returns the lines of text that describe them."""
    axes = figure.subplot_mosaic("SCF;SCP", width_ratios=(5, 5, 3.5), height_ratios=(5, 2))
    config, calibration = processor.config, processor.calibration
    lens, sun, clouds = processor.lens, None, None
    if unknown:
        # The cloud mask needs no time and no place.
        look = appearance_of(observation, lens, ())
        if not (look.is_blank or look.is_grey):
            clouds = find_clouds(observation, lens, config, calibration)
        lines = [*textwrap.wrap(unknown, _LINE_CHARACTERS), _cover(*clouds.cover if clouds else ())]
    else:
        sun = sun_at(config.station, capture.time.timestamp())
        nowcaster, picture = Nowcaster(config), processor.examine(observation, for_forecast=True)
        reading = processor.stream(forecaster=nowcaster).step(picture, reference)
        lines, view = list(_read(reading.flat(), processor)), nowcaster.cloud_view
        lens, clouds = lens or (view.lens if view else None), view.clouds if view else None
    horizon = horizon_in_use(config, calibration)
    is_guess = processor.oriented_lens is None
    panels.draw_sky(axes["S"], observation, lens, horizon, sun, is_guess)
    if clouds:
        panels.draw_clouds(axes["C"], clouds)
    else:
        _say(axes["C"], "No cloud mask: it needs a sound colour picture, with the sun up.", 36)
    shortest = capture.smear or min(capture.bracket, key=lambda each: each.exposure)
    panels.draw_stripe(axes["F"], axes["P"], shortest, observation)
    axes["F"].set_title(f"The {'smear' if capture.smear else 'shortest'} frame, stretched")
    return lines


def _seen(observation: Observation) -> Iterator[str]:
    (width, height), spot, stripe = observation.size, observation.spot, observation.stripe
    yield _line("Camera", f"{observation.kind}, {width} × {height} px")
    size = (
        f"{spot.area_px:.0f} px clipped, roundness {spot.roundness:.2f}"
        if spot.area_px
        else "not clipped"
    )
    yield _line("Bright spot", f"({spot.x:.1f}, {spot.y:.1f}), {size}")
    if stripe and stripe.found:
        area = (
            "saturated"
            if stripe.saturated
            else f"{stripe.area:.1f} ± {stripe.area_noise:.1f} counts"
        )
        yield _line("Stripe", f"column {stripe.column:.1f}, {area}")
    else:
        yield _line("Stripe", "none found")
    if readout := observation.readout:
        dark = "not seen" if readout.dark is None else f"{readout.dark:.1f} counts"
        yield _line("Dark level", f"{dark}, {readout.hot_pixels} hot pixels")
        if readout.peak is not None:
            yield _line("Sun's disc", f"{readout.peak:.0%} of the linear range")
            yield _line("Shutter lag", f"{readout.lag_us:.1f} µs")


def _read(flat: FlatReading, processor: Processor) -> Iterator[str]:
    def watts(name: str) -> str:
        value, bound = flat.get(name), flat.get(f"{name}_uncertainty")
        return "–" if value is None else f"{value:.0f}{f' ± {bound:.0f}' if bound else ''} W/m²"

    yield _line("Sun", f"{flat['sun_elevation']:.1f}° high, azimuth {flat['sun_azimuth']:.1f}°")
    yield _line("Calibration", flat["calibration"] or "none")
    yield _line("Method", flat["method"] or "–")
    yield _line("Quality", flat["quality"])
    for name in ("ghi", "dni", "dhi"):
        yield _line(name.upper(), watts(name))
    for plane in processor.config.planes[:_MOST_PLANES]:
        yield _line("GTI", f"{watts(f'gti_{plane.name}')} on {plane.name}")
    yield _line("Pyranometer", watts("reference_ghi"))
    yield _line("Clear sky", watts("clear_sky_ghi"))
    yield _cover(flat["cloud_cover"], flat["cloud_cover_uncertainty"])
    yield ""
    yield "Flags" if flat["flags"] else "No flags"
    for flag in flat["flags"]:
        yield textwrap.fill(
            f"{flag}: {FLAG_MEANINGS[Flag(flag)]}",
            _LINE_CHARACTERS,
            initial_indent="  ",
            subsequent_indent="    ",
        )


def _cover(value: float | None = None, uncertainty: float | None = None) -> str:
    return _line("Cloud cover", "–" if value is None else f"{value:.0%} ± {uncertainty:.0%}")


def _line(name: str, value: str) -> str:
    return textwrap.fill(
        value, _LINE_CHARACTERS, initial_indent=f"{name:<13}", subsequent_indent=" " * 13
    )


def _say(axes: Axes, text: str, width: int) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, textwrap.fill(text, width), ha="center", va="center", parse_math=False)
