"""Checks on a camera's own frames that it does what its features say."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from skyimagerd.config.optics import SensorConfig
from skyimagerd.formats.pictures import bayer
from skyimagerd.physics.linearity import compare_exposures
from skyimagerd.records import Frame

_SWAP_RED_AND_BLUE = str.maketrans("RB", "BR")


@dataclass
class SelfCheck:
    """What the frames have shown so far. None and False mean that they have not shown it yet.

    `frames_late` is how many frames keep the old exposure after a new one is set. A fault stands
    until frames disprove it, so that it does not pass whenever the sky is too dim or grey to tell.
    """

    frames_late: int | None = None
    is_linear: bool = False
    are_colours_right: bool = False
    exposure_fault: str | None = None
    colour_fault: str | None = None

    def check_exposures(self, bracket: Sequence[Frame], sensor: SensorConfig) -> str | None:
        """Returns what is wrong with this bracket. The caller decides whether that is a fault."""
        top_count = 2**sensor.bit_depth - 1
        is_conclusive = False
        for short, long in pairwise(bracket):
            times = short.exposure, long.exposure
            limit = sensor.linear_limit * top_count
            step = compare_exposures((short.pixels, long.pixels), times, top_count, limit)
            if not step.is_proportional:
                return (
                    f"the frame of {times[1]:g} µs has {step.ratio:.1f} times the signal of that "
                    f"of {times[0]:g} µs, not {times[1] / times[0]:.1f}: the camera does not keep "
                    "to its exposures, or its counts are not linear. Switch off its gamma, look-up "
                    "table or HDR mode under camera.features, or lower sensor.linear_limit"
                )
            is_conclusive |= step.is_conclusive
        if is_conclusive:
            self.is_linear, self.exposure_fault = True, None
        return None

    def check_colours(self, bracket: Sequence[Frame], sensor: SensorConfig, format_: str) -> None:
        """Checks that no colour is missing, and that red and blue are not swapped.

        Needs daylight. `format_` is the name of the camera's pixel format.
        """
        colours = bayer.sky_colours(bracket, sensor.bayer, 2**sensor.bit_depth - 1)
        # Once the colours have been confirmed, an orange sky is taken for smoke or dust.
        if colours is None or self.are_colours_right:
            return
        if missing := bayer.missing_colours(colours):
            self.colour_fault = (
                f"the frames have next to no {' or '.join(missing)}: set the camera's white "
                "balance to a gain of 1 under camera.features"
            )
        elif (blueness := bayer.blueness(colours)) < 1 / bayer.CLEARLY_BLUE:
            self.colour_fault = (
                "the sky is red in the frames, so red and blue are swapped: set sensor.bayer to "
                f"{sensor.bayer.translate(_SWAP_RED_AND_BLUE)} and camera.pixel_format to {format_}"
            )
        elif blueness > bayer.CLEARLY_BLUE:
            self.are_colours_right, self.colour_fault = True, None
