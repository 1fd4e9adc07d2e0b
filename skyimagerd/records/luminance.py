"""The calibration of the `luminance` method."""

from skyimagerd.records.base import Model


class LuminanceModel(Model):
    """GHI as a cubic in the sampled luminance; Dev et al. (2019), section 3.3."""

    cubic: tuple[float, float, float, float]
