"""The `spectral` method's implementation of `Method`."""

from skyimagerd.config import Config
from skyimagerd.methods.protocol import Method, Moment, Result
from skyimagerd.methods.spectral.estimate import spectral_estimate


class Spectral(Method):
    """DNI and DHI from a spectral pyranometer.

    Its coefficients belong to the configuration, and `decompose` refits them.
    """

    name = "spectral"
    gives_dni = uses_pyranometer = classifies_sky = True

    def runs_alongside(self, config: Config) -> bool:
        return config.spectral is not None

    def estimate(self, moment: Moment) -> Result:
        values, sky_class = spectral_estimate(moment.reference, moment.config, moment.time)
        return Result(values, sky_class=sky_class)
