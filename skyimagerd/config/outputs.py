"""The `mqtt`, `scada` and `web` sections."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from skyimagerd.config.base import ConfigPath, Port
from skyimagerd.config.files import ZoneName
from skyimagerd.config.password import WithPassword
from skyimagerd.records.base import Model


def _bare_host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[\w:.%-]*", host):
        raise ValueError("give the name or address alone, with no scheme, port or brackets")
    return host


Host = Annotated[str, Field(max_length=253), AfterValidator(_bare_host)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$", max_length=200)]


class MqttConfig(WithPassword):
    """How to reach the MQTT broker.

    `ca_file` or `cert_file` turns `tls` on, and `tls` makes 8883 the default port.
    """

    host: Host = "127.0.0.1"
    port: Port = 1883
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    username: str | None = None
    tls: bool = False
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    client_id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    topic_prefix: Topic = "skyimager"
    keepalive_s: Annotated[int, Field(ge=2, le=3600)] = 30
    home_assistant: bool = False
    home_assistant_prefix: Topic = "homeassistant"

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {"tls": bool(given.get("ca_file") or given.get("cert_file"))} | given
        return {"port": 8883} | given if given["tls"] is True else given

    @field_validator("protocol", mode="before")
    @classmethod
    def _as_text(cls, protocol: Any) -> str:
        return str(protocol).removesuffix(".0")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self._password_sources() and self.username is None:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file are of no use with tls: false")
        return self


class ScadaConfig(Model):
    """The Modbus server. Without `unit_id`, every unit id is answered."""

    host: Host = "127.0.0.1"
    port: Port = 502
    unit_id: Annotated[int, Field(ge=0, le=255)] | None = None
    sunspec_serves_suspect: bool = False


class WebConfig(WithPassword):
    host: Host = "127.0.0.1"
    port: Port = 8080
    timezone: ZoneName | None = None
