"""The `mqtt`, `scada` and `web` sections."""

from skyimagerd.config.base import Port
from skyimagerd.records.base import Model


class MqttConfig(Model):
    host: str = "127.0.0.1"
    port: Port = 1883


class ScadaConfig(Model):
    host: str = "127.0.0.1"
    port: Port = 502


class WebConfig(Model):
    host: str = "127.0.0.1"
    port: Port = 8080
