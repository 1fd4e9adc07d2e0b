"""DNI and DHI from the sky and the pyranometer's GHI."""

import math

from skyimagerd.fitting.diffuse.bound import (
    DHI,
    ZERO_OFFSET,
    case_of,
    dhi_half_width,
    implied_dni_bound,
)
from skyimagerd.methods.protocol import Result
from skyimagerd.records import Irradiance, Reference
from skyimagerd.records.calibration import Uncertainty
from skyimagerd.sky.scene import LOW_SUN_DEG, Scene

# A pyranometer's own relative 95 % error. The hybrid DNI inherits it, and residuals do not show it.
_PYRANOMETER_SHARE = 0.015
# The pyranometer's relative 95 % error under cloud.
_CLOUDY_SHARE = 0.03
# That of a beam that is read from the pixels of a dim sun.
_DIM_SHARE = 0.3


def hybrid_irradiance(scene: Scene, reference: Reference | None, bounds: Uncertainty) -> Result:
    """Blum et al. (2022), eq. 14: DNI = (GHI − DHI) / sin α, with GHI from the pyranometer."""
    if reference is None or reference.ghi is None or reference.interpolated:
        return Result()
    ghi, dim_beam = reference.ghi, scene.dim_beam
    dni: float | None
    if dim_beam is not None:
        # The picture shows that the beam is very weak, and is more accurate here than GHI less DHI.
        dni = dim_beam
        dhi = max(ghi - dni * scene.sine, 0.0)
    elif scene.sun.elevation < LOW_SUN_DEG:
        return Result(Irradiance(ghi))
    else:
        implied = float(scene.radiometer.implied_dni(ghi))
        if math.isnan(implied):
            return Result(Irradiance(ghi))
        dhi = min(scene.sky(max(implied, 0.0)), max(ghi, 0.0))
        dni = max(ghi - dhi, 0.0) / scene.sine
    values = Irradiance(ghi, dni, dhi)
    dhi_bound = dhi_half_width(scene, values, bounds)
    if dim_beam is not None and bounds.hybrid_beam is None:
        return Result(values, _under_cloud(scene, ghi, dni, dhi_bound))
    of_sum = math.hypot(dhi_bound, _PYRANOMETER_SHARE * ghi)
    dni_bound = implied_dni_bound(scene.radiometer, dni, scene.sine, of_sum)
    if bounds.hybrid_beam:
        beam_bound = DHI.half_width(bounds.hybrid_beam, case_of(scene, values))
        dni_bound = beam_bound / max(scene.sine, 0.05)
    return Result(values, Irradiance(None, dni_bound, dhi_bound))


def _under_cloud(scene: Scene, ghi: float, dni: float, camera_bound: float) -> Irradiance:
    """The bounds where DHI is the pyranometer's, so that the camera's own matters little.

    Light that the sky does not account for, even within that bound, may be a beam after all.
    """
    unexplained = max(ghi - dni * scene.sine - scene.sky(dni) - camera_bound, 0.0)
    of_beam = math.hypot(ZERO_OFFSET, _DIM_SHARE * dni, unexplained / max(scene.sine, 0.05))
    of_sky = math.hypot(ZERO_OFFSET, _CLOUDY_SHARE * ghi, of_beam * scene.sine)
    return Irradiance(None, of_beam, of_sky)
