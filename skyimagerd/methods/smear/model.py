"""The calibration of the `smear` method."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from skyimagerd.fitting.defects import Defect
from skyimagerd.records.base import Model
from skyimagerd.records.calibration import Curve, Range


class NeuralNetwork(Model):
    """A net of one tanh layer that gives the multiplier at (column, elevation).

    Both inputs are scaled to ±1 over their ranges. Each node is (column weight, elevation
    weight, bias, output weight).
    """

    columns: Range
    elevations: Range
    nodes: tuple[tuple[float, float, float, float], ...]
    bias: float


class ErrorGrid(Model):
    """The standard error of C as a share of C, in a row for each elevation."""

    columns: tuple[float, ...]
    elevations: tuple[float, ...]
    shares: tuple[tuple[NonNegativeFloat, ...], ...]

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for axis in (self.columns, self.elevations):
            if not axis or any(a >= b for a, b in pairwise(axis)):
                raise ValueError("columns and elevations must be in ascending order")
        if [len(row) for row in self.shares] != [len(self.columns)] * len(self.elevations):
            raise ValueError("shares needs a row for each elevation, with a value for each column")
        return self


class SmearModel(Model):
    """DNI = C·h, where h is the stripe's `measure` and C is `factor` times the multipliers.

    `by_column` is joined by a cubic spline and `by_elevation` by straight lines; both stay level
    past their ends. `tap_step` applies from its column on. Within its ranges a network stands
    in for those three. `columns` and `elevations` are the ranges that were fitted. The stripe
    comes from the sun's disc alone; `adds_aureole` adds the picture's light within 2.5° of it.
    """

    name: Literal["constant", "table", "network", "smooth"] = "constant"
    measure: Literal["area", "peak"] = "area"
    factor: PositiveFloat
    adds_aureole: bool = False
    by_column: Curve = ()
    by_elevation: Curve = ()
    tap_step: tuple[float, PositiveFloat] | None = None
    networks: tuple[NeuralNetwork, ...] = ()
    defects: tuple[Defect, ...] = ()
    columns: Range | None = None
    elevations: Range | None = None
    error: ErrorGrid | None = None
