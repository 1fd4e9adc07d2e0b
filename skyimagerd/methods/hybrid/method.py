"""The `hybrid` method's implementation of `Method`."""

from skyimagerd.methods.hybrid.estimate import hybrid_irradiance
from skyimagerd.methods.protocol import Method, Moment, Result
from skyimagerd.records.calibration import SharedCalibration


class Hybrid(Method):
    """DHI from the camera, and DNI from that and the pyranometer's GHI.

    It has no model of its own, and needs only the diffuse model.
    """

    name = "hybrid"
    gives_dni = uses_pyranometer = uses_sky = True
    bounds = ("hybrid_beam",)

    def is_ready(self, calibration: SharedCalibration) -> bool:
        return calibration.diffuse is not None

    def estimate(self, moment: Moment) -> Result:
        if moment.scene is None or moment.calibration is None:
            return Result()
        return hybrid_irradiance(moment.scene, moment.reference, moment.calibration.uncertainty)
