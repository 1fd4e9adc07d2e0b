"""From the light in the sun's cone to DNI."""

from typing import NamedTuple

import numpy as np

from skyimagerd.fitting.defects import defect_factor
from skyimagerd.methods.disc.model import DiscModel
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.records.calibration import DiffuseModel

# Each colour's share of a Bayer mosaic's pixels.
_SITES = np.array([0.25, 0.5, 0.25])
# The air mass is limited to this, which is an elevation of about 4°.
_MAX_AIR_MASS = 13.0
_LAG_NOISE_US = 2.0


class Cone(NamedTuple):
    """The sun's cone in one capture, or in many along a first axis.

    `light` is its ∫ brightness dΩ in RGB. `holds_disc` is False where cloud hides the sun's disc.
    `sine` is that of the sun's elevation. It stands at pixel `x`, `y`, `reach` radii off the axis.
    `lag_us` is the shutter's lag as the capture measured it, or NaN.
    """

    light: Array
    holds_disc: Values
    sine: Values
    x: Values
    y: Values
    reach: Values
    lag_us: Values

    @property
    def air_mass(self) -> Values:
        return 1 / np.maximum(self.sine, 1 / _MAX_AIR_MASS)


def sun_light(cone: Cone, model: DiscModel) -> Array:
    """The cone's RGB, corrected for the mosaic's aliasing.

    A disc of a few pixels falls mostly on red sites, and a minute later on blue ones. That does not
    affect the sum over all pixels, once each is divided by the sun's own colour. So the brightness
    is taken from the picture, and the colour from the air mass.
    """
    if model.colour is None:
        return cone.light
    red, blue = np.exp(model.colour + np.multiply.outer(cone.air_mass, model.reddening)).T
    colour = np.stack([red, np.ones_like(red), blue], axis=-1)
    smooth = colour * np.expand_dims((cone.light / colour) @ _SITES, -1)
    return np.where(np.expand_dims(cone.holds_disc, -1), smooth, cone.light)


def on_sky_scale(light: Array, diffuse: DiffuseModel, weights: Array) -> Values:
    """RGB light in W/m², with the sky's correction for the infrared that goes with its colour."""
    positive = np.maximum(light, 1e-12)
    blueness = np.clip(np.log(positive[..., 2] / positive[..., 0]) - diffuse.colour_pivot, -2, 1)
    return np.maximum(light @ weights, 0) * diffuse.scale * np.exp(diffuse.colour_slope * blueness)


def gain_terms(cone: Cone, model: DiscModel) -> Array:
    """What each of a model's coefficients multiplies, along a last axis."""
    noise = np.clip(np.nan_to_num(cone.lag_us - model.lag_us), -_LAG_NOISE_US, _LAG_NOISE_US)
    terms = (np.ones_like(cone.reach), cone.reach**2, cone.reach**4, cone.air_mass, noise)
    return np.stack(terms, axis=-1)


def disc_dni(cone: Cone, model: DiscModel, diffuse: DiffuseModel, weights: Array) -> Values:
    """DNI in W/m²: all the light within 2.5° of the sun, as a pyrheliometer takes it."""
    gain = gain_terms(cone, model) @ (
        model.gain,
        *model.rolloff,
        model.per_air_mass,
        model.per_lag_us,
    )
    gain = gain * defect_factor(model.defects, cone.x, cone.y)
    return on_sky_scale(sun_light(cone, model), diffuse, weights) * gain
