"""The `spectral` section, and the file of coefficients that `decompose --refit` writes."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from skyimagerd.config.document import read_document
from skyimagerd.records.base import Model

CHANNELS = 9
# Tatsiankou et al., table I. The paper withholds the first and the last two.
_PUBLISHED_NM = (420, 500, 610, 675, 880, 940)
_TOLERANCE_NM = 30


def check_wavelengths(wavelengths: tuple[float, ...]) -> tuple[float, ...]:
    if len(wavelengths) != CHANNELS or any(a >= b for a, b in pairwise(wavelengths)):
        raise ValueError(f"give {CHANNELS} wavelengths in nm, in rising order")
    if wavelengths[0] < 300 or wavelengths[-1] > 4000:
        raise ValueError("wavelengths must lie from 300 to 4000 nm")
    return wavelengths


def suits_table_iv(wavelengths: tuple[float, ...]) -> bool:
    """Whether these are near enough to the paper's channels for its coefficients to apply."""
    near = (
        abs(a - b) <= _TOLERANCE_NM for a, b in zip(wavelengths[1:7], _PUBLISHED_NM, strict=True)
    )
    return all(near) and wavelengths[7] >= 1000


Wavelengths = Annotated[tuple[float, ...], AfterValidator(check_wavelengths)]
Row = Annotated[tuple[float, ...], Field(min_length=10, max_length=10)]


class SpectralCoefficients(Model):
    """Rows that replace those of table IV: α₁, α₂, β₁ to β₆, β₈, β₉."""

    format: Literal[1] = 1
    wavelengths_nm: Wavelengths
    very_clear: Row | None = None
    clear: Row | None = None
    hazy: Row | None = None
    thin_clouds: Row | None = None
    thick_clouds: Row | None = None
    lensing: Row | None = None

    def rows(self) -> dict[str, tuple[float, ...]]:
        return self.model_dump(exclude={"format", "wavelengths_nm"}, exclude_none=True)


class SpectralConfig(Model):
    wavelengths_nm: Wavelengths
    columns: Annotated[tuple[str, ...], Field(min_length=CHANNELS, max_length=CHANNELS)] | None = (
        None
    )
    precipitable_water_cm: Annotated[float, Field(ge=0, le=10)] = 1.42
    ozone_atm_cm: Annotated[float, Field(ge=0.1, le=0.7)] = 0.34
    albedo: Annotated[float, Field(ge=0, le=1)] = 0.2
    coefficients: SpectralCoefficients | None = None

    @field_validator("coefficients", mode="before")
    @classmethod
    def _from_a_file(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            return value
        folder = (info.context or {}).get("folder", Path())
        return read_document(folder / Path(value).expanduser(), SpectralCoefficients)

    @model_validator(mode="after")
    def _same_channels(self) -> Self:
        if self.coefficients and self.coefficients.wavelengths_nm != self.wavelengths_nm:
            raise ValueError("the coefficients were fitted for other wavelengths_nm")
        return self
