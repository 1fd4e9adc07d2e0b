"""The neural network C(x, α) of Kurtz & Kleissl (2017), section 3.3.3."""

import numpy as np
from scipy.optimize import least_squares

from skyimagerd.methods.smear.factor import to_unit
from skyimagerd.methods.smear.model import NeuralNetwork
from skyimagerd.physics.arrays import Array

_NODES, _STARTS = 5, 10
_WEIGHTS = 4 * _NODES + 1
_MIN_DAYS_TO_SPLIT = 4


def fit_network(column: Array, elevation: Array, multiplier: Array, day: Array) -> NeuralNetwork:
    """Five hidden nodes with Bayesian regularisation, and the best of ten random starts.

    With four days or more, the first and the last are kept out of training, and the start with
    the lowest error on all days together wins.
    """
    columns = (float(column.min()), float(column.max()))
    elevations = (float(elevation.min()), float(elevation.max()))
    inputs = np.column_stack(
        [to_unit(columns, column), to_unit(elevations, elevation), np.ones(len(column))]
    )
    training = np.ones(len(day), bool)
    if len(np.unique(day)) >= _MIN_DAYS_TO_SPLIT:
        inner = (day != day.min()) & (day != day.max())
        training = inner if inner.mean() >= 0.4 else training
    random = np.random.default_rng(0)
    trained = (
        _train(inputs[training], multiplier[training] - 1, random.normal(0, 0.7, _WEIGHTS))
        for _ in range(_STARTS)
    )
    best = min(trained, key=lambda w: float(np.sum((_forward(w, inputs)[0] + 1 - multiplier) ** 2)))
    nodes = tuple(map(tuple, best[:-1].reshape(_NODES, 4).round(6).tolist()))
    return NeuralNetwork(
        columns=columns, elevations=elevations, nodes=nodes, bias=float(best[-1]) + 1
    )


def _forward(weights: Array, inputs: Array) -> tuple[Array, Array]:
    nodes = weights[:-1].reshape(_NODES, 4)
    hidden = np.tanh(inputs @ nodes[:, :3].T)
    return hidden @ nodes[:, 3] + weights[-1], hidden


def _jacobian(weights: Array, inputs: Array) -> Array:
    hidden = _forward(weights, inputs)[1]
    slope = (1 - hidden**2) * weights[3:-1:4]
    by_node = np.concatenate([slope[:, :, None] * inputs[:, None, :], hidden[:, :, None]], axis=2)
    return np.column_stack([by_node.reshape(len(inputs), -1), np.ones(len(inputs))])


def _train(inputs: Array, target: Array, weights: Array) -> Array:
    """Levenberg–Marquardt, with the weight decay re-estimated from the evidence (MacKay)."""
    decay = 1e-3
    for _ in range(2):
        root = np.sqrt(decay)
        weights = least_squares(
            lambda w, root=root: np.concatenate([_forward(w, inputs)[0] - target, root * w]),
            weights,
            lambda w, root=root: np.vstack([_jacobian(w, inputs), root * np.eye(_WEIGHTS)]),
            method="lm",
            max_nfev=15,
        ).x
        jacobian = _jacobian(weights, inputs)
        curvature = np.linalg.eigvalsh(jacobian.T @ jacobian)
        effective = float(np.sum(curvature / (curvature + decay)))
        misfit = float(np.sum((_forward(weights, inputs)[0] - target) ** 2))
        noise = misfit / max(len(target) - effective, 1)
        decay = float(np.clip(noise * effective / max(float(weights @ weights), 1e-9), 1e-6, 10))
    return weights
