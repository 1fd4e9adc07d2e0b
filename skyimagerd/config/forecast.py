"""The `forecast` section."""

from skyimagerd.records.base import Model


class ForecastConfig(Model):
    horizons_min: tuple[int, ...] = (1, 5, 10, 15)
