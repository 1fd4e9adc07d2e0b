"""Checks of each of the mast's sensors by itself."""

from skyimagerd.config.sensors import Quantity
from skyimagerd.physics import quality
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.findings import Code
from skyimagerd.processor.screen.sensor import LOWEST_W_M2, beyond_limits, is_light_at_night

# The range of a module's or the air's temperature, in °C. A broken probe reads outside it.
_TEMPERATURES = (-70.0, 110.0)
# A plane that faces the sun gets at most this many times the light outside the atmosphere.
_BRIGHTEST_PLANE = 1.5


def beyond_its_limits(measures: Quantity, value: float, sun: Sun) -> Code | None:
    """The code of the limit that a value breaks, or None. Rare but possible values pass."""
    if measures == "temperature":
        return None if _TEMPERATURES[0] < value < _TEMPERATURES[1] else Code.IMPOSSIBLE_TEMPERATURE
    if measures == "ghi":
        code = beyond_limits(value, sun)
        return None if code is Code.RARE else code
    if is_light_at_night(value, sun):
        return Code.LIGHT_AT_NIGHT
    outside, sine = float(sun.extraterrestrial), float(sun.direction[2])
    if measures == "gti":
        is_possible = value < _BRIGHTEST_PLANE * outside
    else:
        component: quality.Component = "ghi" if measures == "reflected" else measures
        is_possible = quality.is_possible(component, max(value, 0.0), outside, sine)
    if not (is_possible and value > LOWEST_W_M2):
        return Code.IMPOSSIBLE
    is_dark = measures != "dni" and beyond_limits(value, sun) is Code.DARK_BY_DAY
    # Dark ground under a storm may reflect next to nothing.
    return Code.DARK_BY_DAY if is_dark and measures != "reflected" else None
