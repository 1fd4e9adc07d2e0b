"""Each instrument as a weighted sum of DNI and DHI, with its errors. Irradiance is in W/m²."""

import math

import numpy as np

from skyimagerd.fitting.bounds import Z95
from skyimagerd.fitting.diffuse.bound import dhi_half_width
from skyimagerd.methods.protocol import Result
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.reconcile.least_squares import Source
from skyimagerd.records import Irradiance
from skyimagerd.records.calibration import Uncertainty
from skyimagerd.sky.scene import Scene

CAMERA, PYRANOMETER = "camera", "pyranometer"
DNI_VIEW, DHI_VIEW = (1.0, 0.0), (0.0, 1.0)

# A thermopile's standard error from moment to moment, as a share of its value. It leaves out the
# errors that a camera's calibration inherits from it.
_OF_VALUE = 0.003
# Its typical zero offset, in W/m².
OFFSET_SD = 2.0
# Sensors of different makes on one mast also differ by this share of their value,
_BETWEEN_SENSORS = 0.01
# and by this share of the clear sky's DNI, for their directional response and their levelling.
_OF_BEAM = 0.004
# The least standard error of a camera's value, in W/m². DHI alone gets a third of it.
_LEAST_SD = 1.5
# A beam that is read from the pixels of a dim sun has this standard error, as a share of it.
_DIM_SHARE = 0.15
# The sun is not dim if the picture's estimate of GHI is this many standard errors higher.
_REFUTING_SDS = 4.0
# The relative error of the beam is this many times that of the sky.
_BEAM_OVER_SKY = 2.0


def ghi_view(sun: Sun) -> tuple[float, float]:
    return max(float(sun.direction[2]), 0.0), 1.0


def sensor_source(name: str, view: tuple[float, float], value: float, sun: Sun) -> Source:
    """A sensor that reads `view` @ (DNI, DHI).

    The view is `ghi_view` for a pyranometer, (1, 0) for a pyrheliometer and (0, 1) for a shaded
    pyranometer. Sensors in a plane, and those that face down, are given `group.VIEW`.
    """
    clear = view[0] * float(sun.clear_dni) + view[1] * float(sun.clear_dhi)
    return Source.single(name, view, value, math.hypot(_OF_VALUE * value, OFFSET_SD), clear)


def mast_source(name: str, view: tuple[float, float], value: float, sun: Sun) -> Source:
    """A source for one of the `sensors`, with the further errors by which such sensors differ."""
    source = sensor_source(name, view, value, sun)
    # The beam cannot be greater than the measured light allows.
    beam = min(float(sun.clear_dni), max(value, 0.0) / max(ghi_view(sun)[0], 0.05))
    sd = math.hypot(source.sd, _BETWEEN_SENSORS * value, _OF_BEAM * beam)
    return source._replace(covariance=np.array([[sd**2]]))


def beam_camera(result: Result, scene: Scene) -> Source:
    """A camera that measures both unknowns.

    The error of its GHI lies in beam and sky by their sizes. What the bounds of DNI and DHI hold
    beyond that is light put down to the wrong one of the two, which no pyranometer can show.
    """
    sine, (ghi, dni, dhi) = max(scene.sine, 0.01), result.values.numbers()
    of_ghi, of_dni, of_dhi = ((bound / Z95) ** 2 for bound in result.uncertainty.numbers())
    beam = (_BEAM_OVER_SKY * dni * sine) ** 2
    of_beam = of_ghi * beam / (beam + dhi**2 + 1)
    split = max(min(of_dhi - (of_ghi - of_beam), of_dni * sine**2 - of_beam), 0.0)
    covariance = np.diag([of_beam / sine**2, of_ghi - of_beam]) + _LEAST_SD**2 * np.eye(2)
    covariance += split * np.outer([1 / sine, -1], [1 / sine, -1])
    covariance[0, 0] = max(covariance[0, 0], of_dni)
    if scene.dim_beam is not None:
        covariance[0, 0] += (_DIM_SHARE * dni) ** 2
    clear = float(scene.sun.clear_ghi)
    return Source(CAMERA, np.eye(2), np.array([dni, dhi]), covariance, ghi, clear)


def sky_camera(
    scene: Scene, bounds: Uncertainty, rough_dni: float, guess: Source | None = None
) -> Source:
    """A camera that sums the sky, and measures the beam only while the sun is dim.

    Under a bright sun the sum holds stray light, which is made linear in DNI at `rough_dni`.
    A camera that bins or rescales its pixels can make a clipped sun look dim. So the sun counts as
    dim only if `guess`, the GHI that the same picture suggests, leaves room for that.
    """

    def sky(dni: float) -> tuple[float, float, float]:
        dhi = scene.sky(dni)
        ghi = dhi + dni * scene.sine
        half_width = dhi_half_width(scene, Irradiance(ghi, dni, dhi), bounds)
        return ghi, dhi, max(half_width / Z95, _LEAST_SD / 3)

    if (dim := scene.dim_beam) is not None:
        ghi, dhi, sd = sky(dim)
        if not guess or guess.light - ghi < _REFUTING_SDS * math.hypot(guess.sd, sd):
            covariance = np.diag([_LEAST_SD**2 + (_DIM_SHARE * dim) ** 2, sd**2])
            clear = float(scene.sun.clear_ghi)
            return Source(CAMERA, np.eye(2), np.array([dim, dhi]), covariance, ghi, clear)
        rough_dni = (guess.light - dhi) / max(scene.sine, 0.05)
    dni = max(rough_dni, 1.0)
    (_, dhi, sd), raw = sky(dni), scene.sky(0.0)
    return Source.single(CAMERA, ((raw - dhi) / dni, 1.0), raw, sd, float(scene.sun.clear_dhi))
