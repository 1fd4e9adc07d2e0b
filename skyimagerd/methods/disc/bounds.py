"""The 95 % bounds of the `disc` method."""

import math

import numpy as np

from skyimagerd.fitting.bounds import ErrorBudget
from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.diffuse.bound import (
    DHI,
    DIRECTIONAL_ERROR,
    case_of,
    dhi_bound,
    dhi_half_width,
    undetermined,
)
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.disc.fit import DiscFit
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Irradiance
from skyimagerd.records.calibration import ErrorBound, Terms, Uncertainty
from skyimagerd.sky.scene import Scene

_GHI = ErrorBudget(
    grows_with=("of_ghi",),
    unseen=Terms(floor=2, of_dhi=0.05, of_beam=0.05),
    unfitted=Terms(floor=5, of_dhi=0.2, of_beam=0.15),
)
_DNI = ErrorBudget(
    grows_with=("of_dhi", "of_dni"),
    unseen=Terms(floor=2, of_dhi=0.02, of_dni=0.05),
    unfitted=Terms(floor=5, of_dni=0.15),
)
BUDGETS = {"ghi": _GHI, "dni": _DNI}
# The greatest error from an unknown roll-off, as a share. Lenses differ by no more than this.
_MOST_UNDETERMINED = 0.12
# The 95 % error of a measured dark level, as a share of full scale.
_MEASURED_DARK = 1e-4
# That of one that could not be measured.
_UNMEASURED_DARK = 1e-3


def half_widths(scene: Scene, values: Irradiance, bounds: Uncertainty) -> Irradiance:
    """The 95 % bounds of one reading's GHI, DNI and DHI.

    GHI was fitted in sunshine, so there an error in DHI is cancelled by one in the beam.
    """
    case, dni = case_of(scene, values), values.dni or 0.0
    of_sky = float(undetermined(scene.radiometer, dni))
    of_beam = min(of_sky / max(scene.sine, 0.01), _MOST_UNDETERMINED * dni)
    cloud = float(case.conditions()[3])
    of_dark = _dark_error(scene)
    of_ghi = math.hypot(cloud * of_sky, of_dark, DIRECTIONAL_ERROR * dni)
    return Irradiance(
        _GHI.half_width(bounds.disc_ghi, case, of_ghi),
        _DNI.half_width(bounds.disc_dni, case, of_beam),
        math.hypot(dhi_half_width(scene, values, bounds), of_dark),
    )


def _dark_error(scene: Scene) -> float:
    """What the dark level's error adds to DHI in W/m². It is large if long frames were lost."""
    readout = scene.observation.readout
    assert readout is not None
    share = _UNMEASURED_DARK if readout.dark is None else _MEASURED_DARK
    brightness = share * scene.observation.full_scale / readout.span
    return float(scene.radiometer.irradiance(np.full(3, np.pi * brightness)))


def fit_bounds(table: SampleTable, fit: DiscFit, ghi: Array) -> dict[str, ErrorBound | None]:
    """Fits the bounds to the held-out `ghi`.

    Where nothing measured DNI or DHI, the relative error of GHI stands in for theirs.
    """
    case = Case(table.time, table.sun, ghi, fit.dni, fit.diffuse.held_out)
    total = _GHI.fit(case, ghi - table.ghi, table.site.longitude)
    direct = _DNI.fit(case, fit.dni - table.dni, table.site.longitude)
    diffuse = dhi_bound(table, fit.diffuse)
    if total is not None:
        # If DNI or DHI was never compared with a measurement, it keeps its whole `unseen` error.
        direct = direct or _never_checked(_DNI.unseen, "of_dni", total)
        diffuse = diffuse or _never_checked(DHI.unseen, "of_dhi", total)
    return {"disc_ghi": total, "disc_dni": direct, "dhi": diffuse}


def _never_checked(unseen: Terms, term: str, ghi: ErrorBound) -> ErrorBound:
    share = round(float(np.hypot(getattr(unseen, term), ghi.of_ghi)), 4)
    return ErrorBound.model_validate(unseen.model_dump() | {term: share})
