"""How a camera's 8-bit codes relate to light."""

import hashlib
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from skyimagerd.records.base import Model


class ToneCurve(Model):
    """The linear light of each channel at `codes`, joined by power laws.

    Below the first code, light goes in proportion to the code.
    """

    codes: Annotated[tuple[Annotated[int, Field(ge=1, le=255)], ...], Field(min_length=2)]
    red: tuple[PositiveFloat, ...]
    green: tuple[PositiveFloat, ...]
    blue: tuple[PositiveFloat, ...]

    @property
    def digest(self) -> str:
        """A short hash that identifies the curve in each observation that was made with it."""
        values = (self.codes, self.red, self.green, self.blue)
        return hashlib.sha256(repr(values).encode()).hexdigest()[:8]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        for values in (self.codes, self.red, self.green, self.blue):
            if len(values) != len(self.codes) or any(a >= b for a, b in pairwise(values)):
                raise ValueError("codes, red, green and blue must be equally long, and each rise")
        return self
