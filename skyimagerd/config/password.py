"""The keys of a section that takes a password."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, SecretStr, model_validator

from skyimagerd.config.base import ConfigPath
from skyimagerd.errors import InputError
from skyimagerd.records.base import Model
from skyimagerd.text import read_text


class WithPassword(Model):
    """A section with a password, given in place, in a file, or as a systemd credential."""

    password: Annotated[SecretStr, Field(min_length=1)] | None = None
    password_file: ConfigPath | None = None
    password_credential: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+$")] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self._password_sources() > 1:
            raise ValueError("give only one of password, password_file and password_credential")
        # An empty password is refused, or a template with a missing value would switch the login
        # off.
        if not self._password_sources() and any("password" in k for k in self.model_fields_set):
            raise ValueError("the password is empty; remove the key if none is wanted")
        return self

    def _password_sources(self) -> int:
        return sum(map(bool, (self.password, self.password_file, self.password_credential)))

    def read_password(self) -> str | None:
        """Returns the password. A file is read again each time. Raises InputError."""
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
