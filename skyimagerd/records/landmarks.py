"""What a calibration remembers of its pictures, so that screening can tell when they change."""

from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from skyimagerd.records.base import Model

DARK, OPEN = "#", "."


class Landmarks(Model):
    """What a camera's pictures usually look like.

    `outline` draws the cells of `Observation.sky`: # is always dark, and . is not.

    `clear_index` is the reference's GHI over `clear_sky_ghi` while the pictures were cloudless.
    """

    in_colour: bool = True
    outline: tuple[Annotated[str, Field(pattern=r"^[#.]+$")], ...] = ()
    clear_index: PositiveFloat | None = None

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if len(set(map(len, self.outline))) > 1:
            raise ValueError("the rows of the outline must be equally long")
        return self
