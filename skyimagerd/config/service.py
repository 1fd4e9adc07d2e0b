"""The `service` section."""

from skyimagerd.records.base import Model


class ServiceConfig(Model):
    refit_nightly: bool = True
