"""Diffuse irradiance from a camera's sums over the sky, and its closure with GHI and DNI."""

from typing import NamedTuple

import numpy as np

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.colour import Weights
from skyimagerd.records.calibration import DiffuseModel

# Below this, sin α − S is too small to divide by.
_MIN_DENOMINATOR = 0.04


class SkySums(NamedTuple):
    """Σ brightness·cos θ·δΩ on one plane, for one capture or along a first axis for many.

    `far` and `near` are RGB, beyond and within 25° of the sun. `clipped` is the sum over the
    saturated pixels at the level where they clip. `sun_cosine` is that of the sun's incidence,
    and `sky_share` is (1 + cos tilt) / 2.
    """

    far: Array
    near: Array
    clipped: Values
    sun_cosine: Values
    sky_share: Values


def blueness(sums: SkySums) -> Values:
    """ln(blue / red) of the whole sky."""
    total = np.maximum(sums.far + sums.near, 1e-12)
    return np.log(total[..., 2] / total[..., 0])


def sensitivity(model: DiffuseModel, horizontal: SkySums) -> Values:
    """W/m²/sr per unit of weighted brightness: β₀ of Kurtz & Kleissl (2017), eq. 3.

    A camera sees no infrared, of which blue sky has less than cloud, so the scale goes with
    exp(slope·(blueness − pivot)) within the range of colours that was fitted.
    """
    colour = np.clip(blueness(horizontal), *model.colour_range)
    return model.scale * np.exp(model.colour_slope * (colour - model.colour_pivot))


def sky_irradiance(
    plane: SkySums,
    horizontal: SkySums,
    scale: Values,
    weights: Weights,
    model: DiffuseModel,
    dni: Values,
) -> Values:
    """The sky's irradiance on a plane in W/m², less the stray light of a beam of `dni`.

    On the horizontal this is Blum et al. (2022), eqs. 12 and 13, with k_sat per steradian and in
    units of the clipping level: far + max(0, near + k_sat·saturated − k_glare·DNI). A tilted
    plane loses the same share of the light near the sun. The veil is spread evenly over the sky.
    """

    def near(sums: SkySums) -> Values:
        return scale * (sums.near @ weights + model.saturation * sum(weights) * sums.clipped)

    glare = (model.stray_fraction + model.stray_slope * horizontal.sun_cosine) * dni
    kept = np.maximum(1 - glare / np.maximum(near(horizontal), 1e-9), 0)
    veil = model.veil_fraction * dni * plane.sky_share
    return np.maximum(scale * (plane.far @ weights) + kept * near(plane) - veil, 0)


def stray_share(model: DiffuseModel, sine_elevation: Values) -> Values:
    """Stray light on the horizontal over DNI: S(α) of Kurtz & Kleissl (2017), eq. 4."""
    return model.stray_fraction + model.stray_slope * sine_elevation + model.veil_fraction


def nominal_dni(ghi: Values, dhi_raw: Values, sine_elevation: Values, stray: Values) -> Values:
    """DNI implied by a reference GHI and the camera's raw DHI, in W/m².

    Kurtz & Kleissl (2017), eq. 8: (GHI − DHI_raw) / (sin α − S). This also solves eqs. 13 and 14
    of Blum et al. (2022) at once, where they iterate. NaN where the sun is so low that the
    denominator vanishes.
    """
    denominator = np.asarray(sine_elevation - stray)
    return (ghi - dhi_raw) / np.where(denominator >= _MIN_DENOMINATOR, denominator, np.nan)
