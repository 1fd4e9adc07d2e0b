"""The `mqtt`, `scada` and `web` sections."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from skyimagerd.config.base import ConfigPath, Port
from skyimagerd.config.files import parse_zone
from skyimagerd.errors import InputError
from skyimagerd.records.base import Model
from skyimagerd.text import read_text

Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$", max_length=200)]


class _WithPassword(Model):
    password: Annotated[SecretStr, Field(min_length=1)] | None = None
    password_file: ConfigPath | None = None
    password_credential: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+$")] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self._password_sources() > 1:
            raise ValueError("give only one of password, password_file and password_credential")
        return self

    def _password_sources(self) -> int:
        return sum(map(bool, (self.password, self.password_file, self.password_credential)))

    def read_password(self) -> str | None:
        """Reads the file anew each time. Raises InputError."""
        path = self.password_file
        if self.password_credential:
            if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
                raise InputError(
                    f"the credential {self.password_credential} is there only under systemd, "
                    "with LoadCredential= in the unit"
                )
            path = Path(folder, self.password_credential)
        if path is None:
            return self.password.get_secret_value() if self.password else None
        password = read_text(path, limit_mb=1).strip()
        if not password or "\n" in password:
            raise InputError(f"{path}: the file must hold the password alone, on one line")
        return password


class MqttConfig(_WithPassword):
    """`ca_file` or `cert_file` turns `tls` on, and `tls` makes 8883 the default port."""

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
    """Without `unit_id`, every unit id is answered."""

    host: Host = "127.0.0.1"
    port: Port = 502
    unit_id: Annotated[int, Field(ge=0, le=255)] | None = None


class WebConfig(_WithPassword):
    host: Host = "127.0.0.1"
    port: Port = 8080
    timezone: str | None = None

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name
