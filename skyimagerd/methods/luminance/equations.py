"""GHI from the luminance of one picture; Dev et al. (2019)."""

import numpy as np

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.colour import LUMINOUS_WEIGHTS

GAMMA = 2.2


def yang_clear_sky_ghi(zenith: Values, day_of_year: Values) -> Array:
    """Clear-sky GHI in W/m² by Yang et al. (2012), as Dev et al. (2019) print it in eq. 1.

    `zenith` is in degrees. The constants were fitted in Singapore. 0 with the sun down.
    """
    day_angle = 2 * np.pi * (np.asarray(day_of_year) - 1) / 365
    eccentricity = (
        1.00011
        + 0.034221 * np.cos(day_angle)
        + 0.001280 * np.sin(day_angle)
        + 0.000719 * np.cos(2 * day_angle)
        + 0.000077 * np.sin(2 * day_angle)
    )
    cosine = np.maximum(np.cos(np.radians(zenith)), 0)
    fading = np.exp(-0.0013 * (90 - np.asarray(zenith)))
    return np.asarray(0.8277 * eccentricity * 1366.1 * cosine**1.3644 * fading)


def relative_luminance(rgb: Array) -> Array:
    """Y' of section 3.2, from linear colours along the last axis.

    The paper mixes the gamma-coded colours and undoes the gamma afterwards, so this does too.
    Colours per unit of exposure give Y' per unit of exposure.
    """
    return np.asarray((np.maximum(rgb, 0) ** (1 / GAMMA) @ LUMINOUS_WEIGHTS) ** GAMMA)


def cosine_sampled_mean(values: Array, directions: Array, solid_angle: Array, axis: Array) -> float:
    """The mean of `values` under cosine-weighted sampling about the unit vector `axis`.

    Section 3.1 draws 5000 points at random; this is the limit that their mean tends to.
    """
    weights = solid_angle * np.maximum(directions @ axis, 0)
    return float(weights @ values / max(weights.sum(), 1e-12))


def tamed_cubic(luminance: Values, cubic: Array, fitted: tuple[float, float]) -> Array:
    """The cubic of section 3.3 (constant term first) in W/m², with limits outside `fitted`.

    Below that range GHI falls in proportion to luminance. Above it GHI grows as the square root,
    since a cubic may turn anywhere and a camera saturates.
    """
    inside = np.clip(luminance, *fitted)
    ratio = np.maximum(luminance, 0) / np.maximum(inside, 1e-300)
    ghi = np.maximum(np.polynomial.polynomial.polyval(inside, cubic), 0)
    return np.asarray(ghi * np.minimum(ratio, np.sqrt(ratio)))


def sunshine_ghi(
    clear_ghi: Values, diffuse: Values, floor: float, beam: float, odds: Values
) -> Array:
    """GHI in W/m²: `diffuse` light, a `floor` of the clear sky, and `beam` of it as the sun shines.

    `odds` is the logit of how fully it shines, so no picture can give more than a sunny sky.
    """
    shining = (1 + np.tanh(np.asarray(odds) / 2)) / 2
    return np.asarray(diffuse + clear_ghi * (floor + beam * shining))
