"""The smear calibration C(x, α) of Kurtz & Kleissl (2017), eq. 7."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from skyimagerd.fitting.defects import defect_factor
from skyimagerd.methods.smear.model import ErrorGrid, NeuralNetwork, SmearModel
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.records.calibration import Curve, Range


def smear_factor(model: SmearModel, column: Values, row: Values, elevation: Values) -> Array:
    """C in W/m² per count of stripe, with the sun at that pixel and elevation (degrees)."""
    column, row, elevation = np.broadcast_arrays(column, row, elevation)
    multiplier = np.ones(column.shape)
    if len(model.by_column) > 1:
        inside = np.clip(column, model.by_column[0][0], model.by_column[-1][0])
        multiplier = _spline(model.by_column)(inside)
    if model.by_elevation:
        knots, values = np.array(model.by_elevation).T
        multiplier = multiplier * np.interp(elevation, knots, values)
    if model.tap_step:
        multiplier = multiplier * np.where(column >= model.tap_step[0], model.tap_step[1], 1.0)
    for network in model.networks:
        known = _within(network.columns, column) & _within(network.elevations, elevation)
        multiplier = np.where(known, network_output(network, column, elevation), multiplier)
    return np.asarray(model.factor * multiplier * defect_factor(model.defects, column, row))


def is_extrapolated(model: SmearModel, column: Values, elevation: Values) -> Array:
    """Whether the sun is more than a little outside the columns or elevations that were fitted."""
    outside = np.zeros(np.shape(column), bool)
    for limits, values in ((model.columns, column), (model.elevations, elevation)):
        if limits is not None:
            outside |= ~_within(limits, values, margin=0.03)
    return outside


def factor_error(grid: ErrorGrid, column: float, elevation: float) -> float:
    """The standard error of C as a share of C, between the points of the grid."""
    at_column = [np.interp(column, grid.columns, row) for row in grid.shares]
    return float(np.interp(elevation, grid.elevations, at_column))


def network_output(network: NeuralNetwork, column: Values, elevation: Values) -> Array:
    """The multiplier that a network gives."""
    by_column, by_elevation, bias, output = np.array(network.nodes).T
    across = to_unit(network.columns, column)[..., None]
    up = to_unit(network.elevations, elevation)[..., None]
    return np.asarray(
        np.tanh(across * by_column + up * by_elevation + bias) @ output + network.bias
    )


def to_unit(limits: Range, values: Values) -> Array:
    """Values scaled so that `limits` become −1 and 1."""
    return np.asarray(2 * (values - limits[0]) / max(limits[1] - limits[0], 1e-9) - 1)


def _within(limits: Range, values: Values, margin: float = 0.0) -> Array:
    return np.asarray(np.abs(to_unit(limits, values)) <= 1 + 2 * margin + 1e-9)


@lru_cache(maxsize=16)
def _spline(curve: Curve) -> CubicSpline:
    return CubicSpline(*zip(*curve, strict=True), bc_type="natural")
