"""Diffuse irradiance from a camera's sums over the sky, and its closure with GHI and DNI."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.colour import Weights
from skyimagerd.records.calibration import DiffuseModel

# Below this, sin α − S is too small to divide by.
_MIN_DENOMINATOR = 0.04
# More light than this near the sun, in W/m², comes from cloud and not from glare.
_MAX_HALO = 120.0


class SkySums(NamedTuple):
    """Σ brightness·cos θ·δΩ on one plane, for one capture or along a first axis for many.

    `far` and `near` are RGB, beyond and within 25° of the sun. `clipped` is the sum over the
    saturated pixels at the level where they clip. `sun_cosine` is that of the sun's incidence,
    and `sky_share` is (1 + cos tilt) / 2. `darkness` holds, for `far` and for `near`,
    ln(Σ √b / Σ b) with b the brightness over full scale; it is 0 where the response is known.
    """

    far: Array
    near: Array
    clipped: Values
    sun_cosine: Values
    sky_share: Values
    darkness: Array = np.zeros(2)


def blueness(sums: SkySums) -> Values:
    """ln(blue / red) of the whole sky."""
    total = np.maximum(sums.far + sums.near, 1e-12)
    return np.log(total[..., 2] / total[..., 0])


@dataclass(frozen=True)
class Radiometer:
    """A diffuse model applied to the sums on the horizontal, of one capture or of many.

    `correction` is k_exp of Blum et al. (2022), eq. 11.
    """

    model: DiffuseModel
    weights: Weights
    horizontal: SkySums
    correction: Values = 1.0

    @cached_property
    def scale(self) -> Values:
        """W/m²/sr per unit of weighted brightness: β₀ of Kurtz & Kleissl (2017), eq. 3.

        A camera sees no infrared, of which blue sky has less than cloud, so the scale goes with
        exp(slope·(blueness − pivot)) within the range of colours that was fitted.
        """
        model = self.model
        colour = np.clip(blueness(self.horizontal), *model.colour_range) - model.colour_pivot
        return self.correction * model.scale * np.exp(model.colour_slope * colour)

    def irradiance(self, light: Array) -> Values:
        """An RGB sum in W/m²."""
        return self.scale * (light @ self.weights)

    def restored(self, plane: SkySums) -> Values:
        """The light lost to saturation in W/m²: k_sat·n_sat of Blum et al. (2022), eq. 13.

        Their k_sat is per pixel. Here it is per steradian, in units of the clipping level.
        """
        return self.scale * self.model.saturation * sum(self.weights) * plane.clipped

    @cached_property
    def stray_share(self) -> Values:
        """Stray light on the horizontal over DNI: S(α) of Kurtz & Kleissl (2017), eq. 4."""
        model = self.model
        of_sun = model.stray_fraction + model.stray_slope * self.horizontal.sun_cosine
        of_halo = model.glare_share * np.minimum(self._level_near, _MAX_HALO) / 1000
        return of_sun + of_halo + model.veil_fraction

    def sky(self, dni: Values = 0.0, plane: SkySums | None = None) -> Values:
        """The sky's irradiance on a plane in W/m², less the stray light of a beam of `dni`.

        On the horizontal this is Blum et al. (2022), eq. 12: far + max(0, near + k_sat·n_sat −
        k_glare·DNI). A tilted plane loses the same share of its light near the sun, and the
        veil is spread evenly over the sky.
        """
        plane, veil = plane or self.horizontal, self.model.veil_fraction * dni
        glare = self.stray_share * dni - veil
        kept = np.maximum(1 - glare / np.maximum(self._level_near, 1e-9), 0)
        near = self._level_near if plane is self.horizontal else self._near(plane)
        total = self.far(plane) + kept * near - veil * plane.sky_share
        return np.maximum(total, 0)

    def implied_dni(self, ghi: Values) -> Values:
        """The DNI that a reference GHI implies; see `nominal_dni`."""
        return nominal_dni(ghi, self.sky(), self.horizontal.sun_cosine, self.stray_share)

    def far(self, plane: SkySums) -> Values:
        """The light beyond 25° from the sun in W/m², with the veil still in it."""
        return self.irradiance(plane.far) * self._response(plane.darkness[..., 0])

    def undetermined(self, dni: Values) -> Values:
        """The standard error of DHI in W/m² that follows from the model's `error_modes`."""
        model, sums = self.model, self.horizontal
        if not model.error_modes:
            return 0.0
        dni = dni + 0 * sums.sun_cosine  # Broadcast it to one value for each capture.
        far, near, darkness = self.far(sums), self._level_near, sums.darkness
        slopes = (
            far + near,
            -dni,
            -dni * sums.sun_cosine,
            -dni,
            self.scale * sum(self.weights) * sums.clipped,
            (far + near) * (blueness(sums) - model.colour_pivot),
            -2 * (far * darkness[..., 0] + (near - self.restored(sums)) * darkness[..., 1]),
        )
        return np.sqrt(((np.array(model.error_modes) @ np.array(slopes)) ** 2).sum(axis=0))

    @cached_property
    def _level_near(self) -> Values:
        return self._near(self.horizontal)

    def _near(self, plane: SkySums) -> Values:
        seen = self.irradiance(plane.near) * self._response(plane.darkness[..., 1])
        return seen + self.restored(plane)

    def _response(self, darkness: Values) -> Values:
        """Σ b^exponent / Σ b, interpolated geometrically between the exponents 1 and ½."""
        return np.exp(2 * (1 - self.model.exponent) * darkness)


def nominal_dni(ghi: Values, dhi_raw: Values, sine_elevation: Values, stray: Values) -> Values:
    """DNI implied by a reference GHI and the camera's raw DHI, in W/m².

    Kurtz & Kleissl (2017), eq. 8: (GHI − DHI_raw) / (sin α − S). This also solves eqs. 13 and 14
    of Blum et al. (2022) at once, where they iterate. NaN where the sun is so low that the
    denominator vanishes.
    """
    denominator = np.asarray(sine_elevation - stray)
    return (ghi - dhi_raw) / np.where(denominator >= _MIN_DENOMINATOR, denominator, np.nan)
