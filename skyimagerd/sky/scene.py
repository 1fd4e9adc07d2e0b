"""One observation with its calibration applied: what the methods have in common."""

import math

from skyimagerd.config.optics import SensorConfig
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import (
    BROADBAND_FACTOR,
    RAW_WEIGHTS,
    Weights,
    white_balance_weights,
)
from skyimagerd.physics.diffuse import Radiometer
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Lens, Observation, Stripe
from skyimagerd.records.calibration import DiffuseModel
from skyimagerd.sky.view import SPOT_TRUST_DEG, Optics, SkyView

# With the sun lower than this, a small error in DHI makes a large one in a DNI taken from GHI.
LOW_SUN_DEG = 5.0
# A cone round the sun that is this many times as bright as the sky has a DNI of about 0.3 × DHI.
_BRIGHT_CONTRAST = 150
# Frames that disagree on the sun by more than this share do not measure it.
_MAX_MISFIT = 0.1
_STRIPE_TOLERANCE = 0.04  # As a share of the lens's radius. That is about 3.5°.


def colour_weights(kind: str, sensor: SensorConfig) -> Weights:
    """The user's weights, else those of Kurtz & Kleissl for raw frames, else those of Blum."""
    if sensor.colour_weights is not None:
        return sensor.colour_weights
    if kind == "raw":
        return RAW_WEIGHTS
    red, green, blue = white_balance_weights(sensor.white_balance_k)
    return BROADBAND_FACTOR * red, BROADBAND_FACTOR * green, BROADBAND_FACTOR * blue


def exposure_correction(observation: Observation, view: SkyView) -> float | None:
    """k_exp of Blum et al. (2022), eq. 18: the camera's own light reading over the picture's."""
    if not observation.illuminance_lx or view.illuminance <= 0:
        return None
    return observation.illuminance_lx / view.illuminance


def is_sun_dim(observation: Observation, view: SkyView) -> bool:
    """Whether cloud dims the sun so far that the pixels in its cone measure the beam."""
    brightness = view.cone[:3].max() / max(view.cone_solid_angle, 1e-9)
    unclipped = view.saturated_near_sun == 0 and brightness <= 0.6 * observation.full_scale
    return bool(unclipped and view.sun_contrast < _BRIGHT_CONTRAST)


def holds_disc(observation: Observation, view: SkyView) -> bool:
    """Whether the sun's cone holds its disc, unclipped and on the same scale as the sky."""
    in_place = observation.spot.unclipped_sun and view.spot_offset_deg < SPOT_TRUST_DEG
    return in_place and frames_agree(observation)


def frames_agree(observation: Observation) -> bool:
    """Whether a wide bracket's frames tell the same of the brightest spot, and none clips there."""
    readout = observation.readout
    return bool(readout and readout.misfit <= _MAX_MISFIT and not observation.sky.saturated.any())


def shutter_lag(observation: Observation) -> float:
    """The shutter's lag in µs, as the capture measured it; NaN where it could not."""
    lag_us = observation.readout.lag_us if observation.readout else None
    return math.nan if lag_us is None else lag_us


def shows_sun(observation: Observation) -> bool:
    """Whether anything in the picture is bright enough to be the sun, wherever that stands."""
    has_stripe = observation.stripe is not None and observation.stripe.found
    return has_stripe or observation.spot.is_bright


def is_stripe_at_sun(stripe: Stripe, sun_column: float, lens: Lens) -> bool:
    return stripe.found and abs(stripe.column - sun_column) < _STRIPE_TOLERANCE * lens.radius_px


class Scene:
    """The calibrated sky of one observation."""

    def __init__(
        self,
        observation: Observation,
        sun: Sun,
        optics: Optics,
        model: DiffuseModel,
        sensor: SensorConfig,
    ) -> None:
        self.observation, self.sun, self.optics = observation, sun, optics
        self.sine = max(float(sun.direction[2]), 0.0)
        self.view = SkyView(observation, optics, sun.direction)
        weights = model.colour_weights or colour_weights(observation.kind, sensor)
        correction = exposure_correction(observation, self.view) if model.use_illuminance else 1.0
        self.radiometer = Radiometer(model, weights, self.view.sums(), correction or 0.0)

    def sky(self, dni: float, normal: Array | None = None) -> float:
        """The sky's irradiance on a plane in W/m², less the stray light of that beam."""
        return float(self.radiometer.sky(dni, None if normal is None else self.view.sums(normal)))

    @property
    def cone(self) -> float:
        """The light in the sun's cone in W/m²: all of DNI if the sun is dim, else its aureole."""
        return max(float(self.radiometer.irradiance(self.view.cone[:3])), 0.0)

    @property
    def dim_beam(self) -> float | None:
        return self.cone if is_sun_dim(self.observation, self.view) else None

    @property
    def restored(self) -> float:
        return float(self.radiometer.restored(self.radiometer.horizontal))
