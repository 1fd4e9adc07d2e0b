"""The `forecast` section."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from skyimagerd.records.base import Model

MAX_HORIZON_MIN = 15

Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON_MIN)]


class ForecastConfig(Model):
    """Settings of the forecast.

    `ramp_threshold` is the change in GHI that counts as a ramp, as a share of clear-sky GHI.
    """

    horizons_min: Annotated[tuple[Horizon, ...], Field(max_length=100)] = (1, 5, 10, 15)
    ramp_threshold: Annotated[float, Field(ge=0.05, le=1)] = 0.25
    motion: Literal["frozen", "forward", "backward", "hybrid"] = "hybrid"
    iterated: bool = True
    cloud_base_m: Annotated[float, Field(ge=50, le=15_000)] | None = None

    @field_validator("horizons_min")
    @classmethod
    def _in_order(cls, horizons: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(horizons)))
