"""The `pyranometer` method's implementation of `Method`."""

from skyimagerd.methods.protocol import Method, Moment, Result
from skyimagerd.records import Irradiance


class Pyranometer(Method):
    """The pyranometer's own GHI.

    It needs neither picture nor calibration. A thermopile's offset at night is left in.
    """

    name = "pyranometer"
    uses_pyranometer = True
    uses_camera = False

    def estimate(self, moment: Moment) -> Result:
        reference = moment.reference
        if reference is None or reference.interpolated:
            return Result()
        return Result(Irradiance(reference.ghi))
