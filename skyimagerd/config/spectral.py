"""The `spectral` section."""

from skyimagerd.records.base import Model


class SpectralConfig(Model):
    wavelengths_nm: tuple[float, ...]
