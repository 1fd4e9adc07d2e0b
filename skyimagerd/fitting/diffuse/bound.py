"""The 95 % bound of the camera's DHI."""

import math

import numpy as np

from skyimagerd.fitting.bounds import Z95, ErrorBudget
from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.diffuse.fit import DiffuseFit
from skyimagerd.fitting.table import SampleTable
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.diffuse import Radiometer
from skyimagerd.records import Irradiance
from skyimagerd.records.calibration import ErrorBound, Terms, Uncertainty
from skyimagerd.sky.scene import Scene

# The errors of the fitted parameters are added to these. `unseen` covers what the model leaves out:
# dirt on the dome, the shape of the aureole, and an unreported automatic exposure.
DHI = ErrorBudget(
    grows_with=("of_dhi", "of_dni", "of_saturation"),
    unseen=Terms(floor=2, of_dhi=0.04, of_dni=0.008, of_saturation=0.8, of_doubt=1.0),
    unfitted=Terms(floor=5, of_dhi=0.2, of_dni=0.04, of_saturation=1.0, of_doubt=1.0),
)
# A pyranometer's directional error on the horizontal, over DNI: the limit of ISO 9060's class A.
DIRECTIONAL_ERROR = 0.01
ZERO_OFFSET = 3.0  # W/m²


def case_of(scene: Scene, values: Irradiance) -> Case:
    return Case.of(scene.observation.time.timestamp(), scene.sun, values, restored=scene.restored)


def undetermined(radiometer: Radiometer, dni: Values) -> Values:
    """The 95 % error of DHI in W/m² that comes from the diffuse model's parameters."""
    return Z95 * radiometer.undetermined(dni)


def implied_dni_bound(radiometer: Radiometer, dni: float, sine: float, of_sum: float) -> float:
    """The 95 % error in W/m² of DNI = (GHI − DHI_raw) / (sin α − S), with a pyranometer's GHI.

    `of_sum` is the error of the numerator, but for the pyranometer's directional error and offset.
    """
    of_beam = math.hypot(of_sum, DIRECTIONAL_ERROR * dni, ZERO_OFFSET)
    return of_beam / max(sine - float(radiometer.stray_share), 0.05)


def dhi_half_width(scene: Scene, values: Irradiance, bounds: Uncertainty) -> float:
    """The bound of the camera's DHI in W/m², where a method gave these values."""
    case = case_of(scene, values)
    if scene.observation.exposure_us is None:
        # A camera with automatic exposure brightens its picture when cloud covers the sun.
        case = case._replace(doubt=case.dhi * case.conditions()[3] ** 2)
    open_part = float(undetermined(scene.radiometer, values.dni or 0.0))
    return DHI.half_width(bounds.dhi, case, open_part)


def dhi_bound(table: SampleTable, diffuse: DiffuseFit) -> ErrorBound | None:
    dni: Array = np.where(table.is_dim, 0, np.fmax(table.beam(diffuse.model), 0))
    restored = table.radiometer(diffuse.model).restored(table.sums)
    case = Case(table.time, table.sun, table.ghi, dni, diffuse.held_out, restored)
    return DHI.fit(case, diffuse.held_out - diffuse.target, table.site.longitude)
