"""What a calibration has learned for the cloud mask from the camera's own clear days."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from skyimagerd.records.base import Model

_Side = Annotated[int, Field(ge=0, le=1000)]
_Weight = Annotated[float, Field(ge=-50, le=50)]


class ClearDays(Model):
    """What the cloud mask has learned from clear days.

    `pattern` is the clear sky's colour, as the weights of `clouds.threshold.pattern_terms`.

    `obstacles` marks what never looked like clear sky, in a grid of `cells` rows and columns over
    the picture. Going along the rows, it counts open cells, then hidden ones, and so on in turn.
    """

    pattern: Annotated[tuple[_Weight, ...], Field(min_length=7, max_length=7)]
    cells: tuple[_Side, _Side] = (0, 0)
    obstacles: Annotated[str, Field(pattern=r"^[0-9 ]*$", max_length=500_000)] = ""

    @model_validator(mode="after")
    def _obstacles_lie_in_the_grid(self) -> Self:
        if sum(map(int, self.obstacles.split())) > self.cells[0] * self.cells[1]:
            raise ValueError("obstacles counts more cells than `cells` has")
        return self

    def obstacle_cells(self, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
        """The cells that fixed obstacles cover.

        None if they were learned on a grid of another shape.
        """
        return _decoded(self.cells, self.obstacles) if shape == self.cells else None


@lru_cache(maxsize=2)
def _decoded(shape: tuple[int, int], runs: str) -> NDArray[np.bool_]:
    lengths = np.array(runs.split(), int)
    cells = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    return np.pad(cells, (0, shape[0] * shape[1] - len(cells))).reshape(shape)
