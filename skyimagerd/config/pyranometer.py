"""The `pyranometer` section."""

from skyimagerd.config.base import Port
from skyimagerd.records.base import Model


class PyranometerConfig(Model):
    model: str
    host: str | None = None
    port: Port = 502
    unit_id: int = 1
    serial_port: str | None = None
