"""The `service` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from skyimagerd.records.base import Model

Seconds = Annotated[float, Field(ge=1, le=3600)]


class ServiceConfig(Model):
    refit_nightly: bool = True
    check_clock: bool = True
    capture_timeout_s: Seconds = 20.0
    hang_timeout_s: Seconds = 90.0
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @model_validator(mode="after")
    def _gives_up_before_it_exits(self) -> Self:
        if self.hang_timeout_s <= self.capture_timeout_s:
            raise ValueError("hang_timeout_s must be longer than capture_timeout_s")
        return self
