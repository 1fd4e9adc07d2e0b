"""Advice on the exposures, from one capture in daylight."""

from collections.abc import Iterator

import numpy as np

from skyimagerd.config import Config
from skyimagerd.methods.registry import active_methods
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Capture, Observation
from skyimagerd.tools.doctor.finding import CheckResult

# The sun and its aureole may clip: a cone of 12° is 2 % of the sky.
_MOST_CLIPPED = 0.02
# For a raw camera, as shares of full scale in the longest frame: the least that a typical patch of
# sky should reach, and what to aim for.
_RAW_SKY = (0.03, 0.3)
# The same for a colour camera, which should be much darker. Its gamma gives it fine steps in the
# dark (0.5 % is count 16 of 255), and it has no shorter frame for the aureole.
_COLOUR_SKY = (0.005, 0.03)


def exposure_advice(
    capture: Capture, observation: Observation, config: Config
) -> Iterator[CheckResult]:
    sun = sun_at(config.station, capture.time.timestamp())
    verdicts = [
        each for m in active_methods(config) for each in m.advice(capture, observation, sun)
    ]
    if verdicts:
        yield from (CheckResult("ok" if suits else "warning", text) for suits, text in verdicts)
        return
    is_raw = observation.kind == "raw"
    setting = "camera.exposures_us" if is_raw else "the camera's exposure"
    dimmest, good = _RAW_SKY if is_raw else _COLOUR_SKY
    clipped, level = _sky_levels(capture, observation)
    if clipped > _MOST_CLIPPED:
        yield CheckResult(
            "warning",
            f"{clipped:.0%} of the sky is saturated even in the shortest exposure: "
            f"divide {setting} by 4 and try again.",
        )
    elif level < dimmest:
        factor = min(good / max(level, 1e-6), 100)
        yield CheckResult(
            "warning",
            f"The sky reaches only {max(level, 0):.1%} of full scale in the longest exposure: "
            f"unless the lens is covered or the day very dark, multiply {setting} by {factor:.0f}.",
        )
    else:
        yield CheckResult("ok", f"The exposure is good: {clipped:.1%} of the sky is saturated.")
    if capture.smear is None or not any(method.uses_stripe for method in active_methods(config)):
        return
    stripe = observation.stripe
    if stripe and stripe.saturated:
        yield CheckResult(
            "warning", "The smear stripe is saturated: lower the gain or the aperture."
        )
    elif stripe and stripe.found:
        yield CheckResult("ok", f"The smear stripe is at column {stripe.column:.1f}.")
    else:
        yield CheckResult(
            "warning",
            "No smear stripe shows. Under cloud that is right; in sunshine it means that the "
            "sensor does not smear, so take `smear` out of methods.",
        )


def _sky_levels(capture: Capture, observation: Observation) -> tuple[float, float]:
    """The share of the sky that is clipped, and its median level in the longest frame.

    The lens may be unknown, so the sky is taken to be the largest circle that fits the picture.
    """
    grid, window = observation.sky, observation.window
    x, y = grid.centres()
    across, down = x - window.x - window.width / 2, y[:, None] - window.y - window.height / 2
    inside = np.hypot(across, down) < min(window.width, window.height) / 2
    exposures = [frame.exposure for frame in capture.bracket]
    level = np.median(grid.rgb[inside].max(axis=-1)) / observation.full_scale
    return float(grid.saturated[inside].mean()), float(level * max(exposures) / min(exposures))
