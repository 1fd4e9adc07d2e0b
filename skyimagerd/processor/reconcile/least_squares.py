"""Weighted least squares for the two unknowns, DNI and DHI. Irradiance is in W/m²."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from skyimagerd.physics.arrays import Array

# The prior standard error of DNI and DHI in W/m². It is so wide that it adds no information.
_VAGUE = 1e5
# A value with a greater standard error comes from that prior alone, and is not given.
UNDETERMINED = 3e3


class Source(NamedTuple):
    """One instrument or model, whose `values` are `views` @ (DNI, DHI) plus errors.

    `light` is what it reads as one number, and `clear_light` the same under the clear-sky model.
    """

    name: str
    views: Array
    values: Array
    covariance: Array
    light: float
    clear_light: float

    @classmethod
    def single(
        cls, name: str, view: tuple[float, float], value: float, sd: float, clear: float
    ) -> Self:
        """A source of one value, with the standard error `sd`."""
        return cls(name, np.array([view]), np.array([value]), np.array([[sd**2]]), value, clear)

    @property
    def sd(self) -> float:
        """The standard error of its first value."""
        return math.sqrt(self.covariance[0, 0])

    @property
    def clear_index(self) -> float:
        """Its `light` over its `clear_light`. Each counts as at least 1 W/m²."""
        return max(self.light, 1.0) / max(self.clear_light, 1.0)

    @property
    def shape(self) -> Array:
        """How its values change when a gain adds 1 W/m² to its `light`."""
        if len(self.values) == 1:
            return np.ones(1)
        return self.values / max(self.light, 1.0)

    def sees(self, view: tuple[float, float]) -> bool:
        """Whether it has one value, with just this view."""
        return len(self.views) == 1 and tuple(self.views[0].tolist()) == view

    def corrected(self, ratio: float, gain_sd: float = 0.0, each_sd: float = 0.0) -> Self:
        """A copy that is divided by `ratio`.

        Further relative errors may be common or independent.
        """
        if ratio == 1 and not (gain_sd or each_sd):
            return self
        values = self.values / ratio
        more = np.outer(values, values) * (gain_sd**2 + each_sd**2 * np.eye(len(values)))
        covariance = self.covariance / ratio**2 + more
        return self._replace(values=values, covariance=covariance, light=self.light / ratio)


class Solution(NamedTuple):
    """A weighted least-squares solution.

    `values` are DNI, DHI and then the excess of each free source. `misfit` is χ².
    """

    values: Array
    covariance: Array
    misfit: float

    def along(self, view: Array | tuple[float, float]) -> tuple[float, float]:
        """The value of a view, and its standard error."""
        view = np.asarray(view)
        variance = float(view @ self.covariance[:2, :2] @ view)
        return float(view @ self.values[:2]), math.sqrt(max(variance, 0.0))


def solve(sources: Sequence[Source], free: Sequence[Source] = ()) -> Solution:
    """The likeliest DNI and DHI. Each `free` source may have an unknown gain as well."""
    information, weighted, total = normal_equations(
        [*free, *sources], [each.shape for each in free]
    )
    covariance = np.linalg.inv(information + np.eye(len(weighted)) / _VAGUE**2)
    values = covariance @ weighted
    return Solution(values, covariance, total - float(weighted @ values))


def normal_equations(
    sources: Sequence[Source], shapes: Sequence[Array]
) -> tuple[Array, Array, float]:
    """AᵀWA, AᵀWy and yᵀWy, with W the inverse of the sources' covariance.

    Each of the `shapes` adds an unknown, which moves the values of the source in its place so.
    """
    size = 2 + len(shapes)
    information, weighted, total = np.zeros((size, size)), np.zeros(size), 0.0
    for place, source in enumerate(sources):
        design = np.zeros((len(source.values), size))
        design[:, :2] = source.views
        if place < len(shapes):
            design[:, 2 + place] = shapes[place]
        weight = _inverse(source.covariance)
        information += design.T @ weight @ design
        weighted += design.T @ weight @ source.values
        total += float(source.values @ weight @ source.values)
    return information, weighted, total


def _inverse(covariance: Array) -> Array:
    return 1 / covariance if len(covariance) == 1 else np.linalg.inv(covariance)


class Comparison(NamedTuple):
    """A source reads `excess` more than the `expected` light that the others imply, ± `sd`."""

    expected: float
    excess: float
    sd: float

    @property
    def z(self) -> float:
        return self.excess / self.sd

    @property
    def ratio(self) -> float:
        return max(self.expected + self.excess, 0.0) / max(self.expected, 1.0)


def compare(source: Source, others: Sequence[Source]) -> Comparison | None:
    """The generalised likelihood-ratio test of one source. None if the others cannot check it."""
    if not others:
        return None
    solution = solve(others, [source])
    excess, sd = float(solution.values[2]), math.sqrt(solution.covariance[2, 2])
    return Comparison(source.light - excess, excess, sd) if sd < UNDETERMINED else None
