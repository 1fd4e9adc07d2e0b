"""What the sunshine model misses on one camera, as a Gaussian process over a few cues."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from skyimagerd.methods.luminance.cues import CUE_SPREAD, CUES
from skyimagerd.physics.arrays import Array
from skyimagerd.records.base import Model

_EXAMPLES, _MAX_EXAMPLES = 200, 2000
# The variance of an independent picture's scatter, over that of the correction. On Stanford's
# days, a third of this or three times as much changes the error by under 3 %.
_NOISE = 0.2
# The scatter is a mean over the pictures within about an eighth of the kernel's length.
_NEARNESS_POWER = 8


class Correction(Model):
    """A change in the clear-sky index: Σ weight·exp(−distance) over some fitted pictures.

    Each of `examples` is a weight, the scatter of the errors round that picture, and its `cues` in
    units of their usual spread. The distance is the root mean square over those cues. Far from
    every example the correction fades to 0.
    """

    cues: Annotated[tuple[str, ...], Field(min_length=1, max_length=len(CUES))]
    examples: Annotated[
        tuple[tuple[float, ...], ...], Field(min_length=1, max_length=_MAX_EXAMPLES)
    ]

    def predict(self, cues: Array) -> tuple[Array, Array]:
        """The correction and its scatter, for all CUES of one picture or of many."""
        examples = _as_array(self.examples)
        distance = _distances(_scaled(cues, self.cues), examples[:, 2:])
        scatter = np.sqrt(_mean_nearby(examples[:, 1] ** 2, distance))
        return np.exp(-distance) @ examples[:, 0], scatter

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if unknown := [name for name in self.cues if name not in CUES]:
            raise ValueError(f"there is no cue called {unknown[0]!r}")
        if any(len(row) != 2 + len(self.cues) for row in self.examples):
            raise ValueError("each example needs a weight, a scatter and a value for each cue")
        return self


def fit_correction(names: Sequence[str], cues: Array, missed: Array, counts: Array) -> Correction:
    """Fits `missed` from the cues of those `names`. A picture counts as `counts` independent ones.

    This is the subset of regressors (Rasmussen & Williams 2006, equation 8.14).
    """
    points = _scaled(cues, names)
    centres = _spread_out(points, _EXAMPLES).round(2)
    distance = _distances(points, centres)
    kernel, prior = np.exp(-distance), np.exp(-_distances(centres, centres))
    normal = (kernel.T * counts) @ kernel + _NOISE * prior + 1e-6 * np.eye(len(centres))
    weights = np.linalg.solve(normal, kernel.T @ (counts * missed))
    scatter = np.sqrt(_mean_nearby((missed - kernel @ weights) ** 2, distance.T))
    examples = np.column_stack([weights.round(4), scatter.round(3), centres])
    return Correction(cues=tuple(names), examples=examples.tolist())


def _scaled(cues: Array, names: Sequence[str]) -> Array:
    return np.asarray((cues / CUE_SPREAD)[..., [CUES.index(name) for name in names]])


def _distances(points: Array, centres: Array) -> Array:
    squared = np.vecdot(points, points)[..., None] + np.vecdot(centres, centres)
    return np.sqrt(np.maximum(squared - 2 * points @ centres.T, 0) / centres.shape[1])


def _mean_nearby(values: Array, distance: Array) -> Array:
    nearness = np.exp(_NEARNESS_POWER * (distance.min(-1, keepdims=True) - distance))
    return np.asarray(nearness @ values / nearness.sum(-1))


def _spread_out(points: Array, count: int) -> Array:
    """Up to `count` of the points, each the farthest from those before it (Gonzalez 1985)."""
    chosen: list[Array] = []
    nearest = np.full(len(points), np.inf)
    while len(chosen) < count and nearest.max() > 0.01:
        chosen.append(points[nearest.argmax()])
        nearest = np.minimum(nearest, _distances(points, chosen[-1][None])[:, 0])
    return np.array(chosen)


@lru_cache(maxsize=8)
def _as_array(examples: tuple[tuple[float, ...], ...]) -> Array:
    return np.array(examples)
