"""Whether a camera's filter and bracket suit the `disc` method, from one capture in daylight."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from skyimagerd.methods.protocol import Advice
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Capture, Observation
from skyimagerd.records.observation import Readout
from skyimagerd.sky.scene import frames_agree

# The greatest DNI of the year, in W/m².
_BRIGHTEST_DNI = 1050.0
# The factor by which a sharp sun's peak varies with its place on the sensor.
_PEAK_SCATTER = 1.15
# The least share of the linear range that the sun should reach in the shortest frame.
_DIMMEST_SUN = 0.02
# The least share that the median sky should reach in the longest frame. The dark level is known to
# about 0.0001.
_DIMMEST_SKY = 0.005
# The share to aim for.
_GOOD_SKY = 0.02
_WIDEST_STEP = 12
# In counts. Below this dark level the noise is cut off at zero, so the level reads too high.
_LOWEST_DARK = 4.0


def advice(capture: Capture, observation: Observation, sun: Sun) -> Iterator[Advice]:
    """Advice on the filter and the bracket.

    Nothing for a bracket that was not made to span sun and sky, or for a sensor that smears.
    """
    readout = observation.readout
    if readout is None or (observation.stripe and observation.stripe.found):
        return
    yield _of_the_sun(observation, readout, sun)
    exposures = sorted(frame.exposure for frame in capture.bracket)
    step = max(longer / shorter for shorter, longer in pairwise(exposures))
    if step > _WIDEST_STEP:
        yield Advice(
            False,
            f"Two exposures are {step:.0f} times apart, so few pixels show their true ratio: "
            "add one between them to camera.exposures_us.",
        )
    level = _sky_level(observation) * readout.span
    if level < _DIMMEST_SKY:
        factor = min(_GOOD_SKY / max(level, 1e-6), 100)
        yield Advice(
            False,
            f"The sky reaches only {max(level, 0):.2%} of full scale in the longest frame: unless "
            f"the day is very dark, add an exposure {factor:.0f} times as long.",
        )
    if readout.dark is None:
        yield Advice(
            False,
            "The frames' corners do not show the dark level, which DHI needs behind a dense "
            "filter: crop less, and leave sensor.dark_level out.",
        )
    elif readout.dark < _LOWEST_DARK:
        yield Advice(
            False,
            f"The dark level is only {readout.dark:.1f} counts, so noise is cut off at zero: "
            "raise the camera's black level under camera.features, until this is about 1.5 % of "
            "full scale. A level that was set in a viewer is lost when the camera is reset.",
        )


def _of_the_sun(observation: Observation, readout: Readout, sun: Sun) -> Advice:
    if observation.sky.saturated.any():
        return Advice(
            False,
            "The sun clips even the shortest frame, so `disc` gives nothing: divide the first of "
            "camera.exposures_us by 4, or use a filter denser by 0.6, and try again.",
        )
    if not frames_agree(observation):
        return Advice(
            False,
            f"The frames disagree on the sun by {readout.misfit:.0%}. Unless cloud was crossing "
            "it, the camera does not keep to its exposures, or clips early: check "
            "sensor.bit_depth and sensor.linear_limit.",
        )
    if readout.peak is None:
        return Advice(False, "No sun shows: run this again in sunshine to judge the filter.")
    reaches = f"The sun reaches {readout.peak:.0%} of the linear range in the shortest frame"
    brightest = readout.peak * _PEAK_SCATTER * _BRIGHTEST_DNI / max(float(sun.clear_dni), 300)
    if brightest > 1:
        return Advice(
            False,
            f"{reaches}, and will clip on the clearest days: halve the first of "
            "camera.exposures_us, or use a filter denser by 0.3.",
        )
    if brightest < _DIMMEST_SUN:
        return Advice(False, f"{reaches}. Unless cloud veils it, the filter is denser than needed.")
    return Advice(
        True,
        f"{reaches}. If no cloud veils it, the filter and the bracket suit `disc`. "
        f"The shutter lags by {readout.lag_us:.1f} µs, and {readout.hot_pixels} pixels are hot.",
    )


def _sky_level(observation: Observation) -> float:
    """The median of the picture's middle, as a share of the shortest frame's full scale."""
    rows, columns = observation.sky.saturated.shape
    middle = observation.sky.rgb[rows // 4 : -rows // 4, columns // 4 : -columns // 4]
    return float(np.median(middle.max(axis=-1)) / observation.full_scale)
