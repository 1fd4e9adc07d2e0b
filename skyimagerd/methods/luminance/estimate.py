"""The `luminance` method: GHI from one picture and no pyranometer."""

from typing import NamedTuple

import numpy as np

from skyimagerd.methods.luminance.cues import CUE_SPREAD, CUES, Light, measure_light
from skyimagerd.methods.luminance.equations import sunshine_ghi, tamed_cubic, yang_clear_sky_ghi
from skyimagerd.methods.luminance.model import FittedRange, LuminanceModel, SunshineModel
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Lens, Observation

# These follow the sun's height, which every method's bound allows for already.
_IS_OF_THE_SKY = np.array([name not in ("glow", "brightness", "sine") for name in CUES])
# How far a cue is extrapolated beyond its fitted range, in units of its usual spread.
_CUE_MARGIN = 2.0
# The distance from the fitted ranges at which `strangeness` is 0.5, in the same unit.
_STRANGE = 2.0
# The standard deviation of the clear-sky index over all weather. It is the error with no picture.
_IGNORANCE = 0.3
# The light that cloud blocks is inferred and not measured, so this share of it adds to the bound.
_OF_LOST_LIGHT = 0.4
_ELEVATION_MARGIN_DEG = 10.0
_LUMINANCE_MARGIN = 1.25


class LuminanceEstimate(NamedTuple):
    """GHI and its errors in W/m², for one picture or for many.

    `doubt` is the error to be expected, up to a factor that held-out errors settle. `undetermined`
    is a 95 % half-width for what those errors cannot show.
    """

    ghi: Values
    doubt: Values
    undetermined: Values
    extrapolated: Values


def luminance_ghi(
    observation: Observation,
    model: LuminanceModel,
    lens: Lens | None,
    sun: Sun,
    is_sun_elsewhere: bool = False,
) -> LuminanceEstimate | None:
    """GHI from one picture. None where `measure_light` gives nothing."""
    lens = model.lens or lens
    light = measure_light(
        observation, lens, sun, model.follows_spot or lens is None, is_sun_elsewhere
    )
    if light is None:
        return None
    return estimate_from(light, model, observation.time.timetuple().tm_yday)


def estimate_from(light: Light, model: LuminanceModel, day_of_year: int = 1) -> LuminanceEstimate:
    """GHI from pictures' brightness and cues.

    Only Yang's clear sky, in a calibration of format 1, needs the `day_of_year`.
    """
    held, strangeness = _within(light, model.fitted)
    ghi = sum(each.share * sunshine(each, held, day_of_year) for each in model.sunshine)
    if model.cubic and model.cubic_share:
        fitted = (model.fitted and model.fitted.luminance) or (0.0, np.inf)
        ghi += model.cubic_share * tamed_cubic(light.luminance, np.array(model.cubic), fitted)
    spread: Values = 0.0
    if corrector := model.correction or model.forest:
        correction, spread = corrector.predict(light.cues)
        # The correction may have been fitted under brighter cloud, so it cannot remove all the
        # light.
        ghi = np.maximum(ghi + correction * light.clear, ghi / 4)
    unknown = _IGNORANCE * strangeness * light.clear
    lost = np.maximum(light.clear - ghi, 0)
    return LuminanceEstimate(
        ghi=ghi,
        doubt=np.sqrt((spread * light.clear) ** 2 + unknown**2 + (_OF_LOST_LIGHT * lost) ** 2),
        undetermined=np.hypot(2 * unknown, light.astray * ghi),
        extrapolated=(strangeness > 0.5) | _is_out_of_range(light, model),
    )


def sunshine(model: SunshineModel, light: Light, day_of_year: int = 1) -> Array:
    """GHI in W/m² by one sunshine model."""
    clear = light.clear
    if model.clear_sky == "yang":
        clear = yang_clear_sky_ghi(90 - light.elevation, day_of_year)
    odds = model.bias + light.cues[..., : len(model.weights)] @ model.weights
    return sunshine_ghi(clear, model.diffuse * light.diffuse, model.floor, model.beam, odds)


def _within(light: Light, fitted: FittedRange | None) -> tuple[Light, Values]:
    """Limits the cues to near their fitted range.

    Also returns how far outside they were, 0 to 1.
    """
    if fitted is None:
        return light, 0.0
    low, high = np.array(fitted.cues)
    known = np.s_[..., : len(low)]
    cues, spread = light.cues.copy(), CUE_SPREAD[known]
    inside = np.minimum(np.maximum(cues[known], low), high)
    beyond = (cues[known] - inside) / spread
    cues[known] = inside + spread * np.minimum(np.maximum(beyond, -_CUE_MARGIN), _CUE_MARGIN)
    squared = beyond**2 @ _IS_OF_THE_SKY[known]
    return light._replace(cues=cues), squared / (squared + _STRANGE**2)


def _is_out_of_range(light: Light, model: LuminanceModel) -> Values:
    if model.fitted is None:
        return False
    lowest, highest = model.fitted.elevation
    outside = (
        np.maximum(lowest - light.elevation, light.elevation - highest) > _ELEVATION_MARGIN_DEG
    )
    if model.cubic_share > 0.5 and model.fitted.luminance:
        darkest, brightest = model.fitted.luminance
        outside |= light.luminance * _LUMINANCE_MARGIN < darkest
        outside |= light.luminance > brightest * _LUMINANCE_MARGIN
    return np.asarray(outside)
