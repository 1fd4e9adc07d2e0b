"""Reads the regression trees that correct `luminance` in a calibration of format 2."""

from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from skyimagerd.methods.luminance.cues import CUES
from skyimagerd.physics.arrays import Array
from skyimagerd.records.base import Model

_MAX_TREES, _MAX_TREE_CHARS = 500, 20_000


class Forest(Model):
    """An ensemble of regression trees.

    Each tree is a line of nodes, every parent before its lower and then its upper branch.

    `3<0.25` goes to the lower branch where the cue at place 3 of CUES is at most 0.25. `0.1~0.02`
    is a leaf, with the mean and the standard deviation of the values that were fitted there.
    """

    trees: Annotated[
        tuple[Annotated[str, Field(max_length=_MAX_TREE_CHARS)], ...],
        Field(min_length=1, max_length=_MAX_TREES),
    ]

    def predict(self, cues: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation over all the leaves that `cues` reach."""
        nodes, rows = _parsed(self.trees), np.atleast_2d(cues)
        starts = np.arange(len(rows))[:, None] * rows.shape[1]
        at, values = np.tile(nodes.roots, (len(rows), 1)), rows.ravel()
        for _ in range(nodes.depth):
            at = np.where(values[starts + nodes.cue[at]] > nodes.limit[at], nodes.upper[at], at + 1)
        means = nodes.mean[at]
        spread = np.sqrt(means.var(axis=1) + nodes.variance[at].mean(axis=1))
        return means.mean(axis=1).reshape(cues.shape[:-1]), spread.reshape(cues.shape[:-1])

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        _parsed(self.trees)
        return self


class _Nodes(NamedTuple):
    """All trees' nodes. A lower branch follows its parent, and a leaf is its own upper branch."""

    roots: Array
    depth: int
    cue: Array
    upper: Array
    limit: Array
    mean: Array
    variance: Array


@lru_cache(maxsize=8)
def _parsed(trees: tuple[str, ...]) -> _Nodes:
    rows: list[list[float]] = []
    roots, deepest = [], 0
    for tree in trees:
        roots.append(len(rows))
        # For each branch still to come: its depth, and its parent if it is an upper one.
        waiting: list[tuple[int, int | None]] = [(0, None)]
        for node in tree.split():
            if not waiting:
                raise ValueError("a tree has nodes beyond its last leaf")
            depth, parent = waiting.pop()
            deepest = max(deepest, depth)
            if parent is not None:
                rows[parent][1] = len(rows)
            if "<" in node:
                cue, limit = node.split("<")
                waiting += [(depth + 1, len(rows)), (depth + 1, None)]
                rows.append([int(cue), 0, float(limit), 0, 0])
            else:
                mean, spread = node.split("~")
                rows.append([0, len(rows), -1e300, float(mean), float(spread)])
        if waiting:
            raise ValueError("a tree is cut short")
    cues, upper, limits, means, spreads = columns = np.array(rows, float).T.copy()
    if not np.isfinite(columns).all() or cues.min() < 0 or cues.max() >= len(CUES):
        raise ValueError("a tree names an unknown cue, or a value that is not a number")
    places = cues.astype(int), upper.astype(int)
    return _Nodes(np.array(roots), deepest, *places, limits, means, spreads**2)
