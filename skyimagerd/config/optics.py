"""The `sensor` and `lens` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from skyimagerd.config.base import ConfigPath
from skyimagerd.records.base import Model
from skyimagerd.records.lens import Distortion, Lens, Projection, Radius, Tilt

GainUnit = Literal["tenth_db", "db", "linear", "percent", "ignore"]


class SensorConfig(Model):
    """How counts relate to light. `bayer` is the pattern at the full sensor's first pixel."""

    bayer: Literal["GRBG", "RGGB", "GBRG", "BGGR"] = "GRBG"
    bit_depth: Annotated[int, Field(ge=8, le=16)] = 12
    dark_level: NonNegativeFloat | None = None
    linear_limit: Annotated[float, Field(ge=0.3, le=1)] = 0.85
    colour_weights: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] | None = None
    gamma: Literal["srgb"] | Annotated[float, Field(ge=1, le=3)] = "srgb"
    white_balance_k: Annotated[float, Field(ge=2500, le=15_000)] = 5500.0
    saturation_level: Annotated[int, Field(ge=128, le=255)] = 240
    gain_unit: GainUnit | None = None
    flat_field: ConfigPath | None = None

    @model_validator(mode="after")
    def _leaves_a_signal(self) -> Self:
        if (self.dark_level or 0) >= 2**self.bit_depth / 4:
            raise ValueError(f"dark_level is too high for {self.bit_depth}-bit counts")
        if self.colour_weights is not None and not any(self.colour_weights):
            raise ValueError("colour_weights are all zero")
        return self


class LensConfig(Model):
    """What the user knows of the lens. Calibration finds the rest and refines this."""

    projection: Projection | None = None
    centre: tuple[float, float] | None = None
    radius_px: Radius | None = None
    north_deg: float | None = None
    tilt_deg: Tilt | None = None
    tilt_azimuth_deg: float | None = None
    distortion: Distortion | None = None
    mirrored: bool | None = None

    def complete(self) -> Lens | None:
        """The lens, if enough is given to place the sun."""
        if self.centre is None or self.radius_px is None or self.north_deg is None:
            return None
        return Lens(**self.model_dump(exclude_none=True))
