"""Our smooth model of the smear factor: ln C = curve(x) + curve(α) + a step between the taps.

It is a Gaussian process. Column and elevation move together along the sun's track, so a few days
cannot tell their effects apart. The priors share them out, and the posterior says how uncertain C
is wherever the sun has yet to go.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from skyimagerd.methods.smear.model import ErrorGrid
from skyimagerd.physics.arrays import Array
from skyimagerd.records.calibration import Curve

_COLUMN_KNOTS = np.linspace(0, 1, 41)  # In sensor widths.
_ELEVATION_KNOTS = np.array([0.0, 5, 7, 10, 14, 20, 30, 45, 60, 75, 90])
_RIPPLE_LENGTH = 0.07  # In sensor widths.

# Prior standard deviations of ln C. Kurtz & Kleissl's varies by about a quarter across the sensor.
_RIPPLE = 0.08
_EDGE_TO_EDGE = 0.2
_TAP_STEP = 0.15
_HORIZON_TO_ZENITH = 0.12
_PER_AIR_MASS = 0.05  # The beam reddens, and the stripe sees only a part of its spectrum.
# The prior of a lens's loss at the horizon, and its standard deviation, if there is no flat field.
_ROLLOFF = 0.1


def as_curve(positions: Array, multipliers: Array) -> Curve:
    return tuple(zip(positions.round(2).tolist(), multipliers.round(5).tolist(), strict=True))


class SmoothModel:
    """Fits the smooth model of the smear factor.

    `flat` says that a flat field has already taken the lens's roll-off out of the stripe.
    """

    def __init__(self, sensor_width: int, flat: bool) -> None:
        self._columns, self._tap = _COLUMN_KNOTS * sensor_width, sensor_width / 2 - 0.5
        across = _COLUMN_KNOTS - 0.5
        of_column = 1 + _EDGE_TO_EDGE**2 * np.outer(across, across)
        of_column += _RIPPLE**2 * np.exp(-0.5 * ((across[:, None] - across) / _RIPPLE_LENGTH) ** 2)
        sine = np.sin(np.radians(np.maximum(_ELEVATION_KNOTS, 4)))
        rolloff = _ROLLOFF * (not flat) * (1 - _ELEVATION_KNOTS / 90) ** 2
        shapes = np.array([_HORIZON_TO_ZENITH * sine, _PER_AIR_MASS / sine, rolloff])
        shapes -= shapes[:, _ELEVATION_KNOTS == 45]
        self._mean = np.r_[0 * across, shapes[-1], 0]
        self._covariance = block_diag(of_column, shapes.T @ shapes, _TAP_STEP**2)

    def fit(
        self, column: Array, elevation: Array, log_factor: Array, error: Array, worth: Array
    ) -> dict[str, object]:
        """The fields of a SmearModel. Points far beyond their standard `error` get little weight.

        `worth` is each point's share of one independent measurement.
        """
        design, prior = self._design(column, elevation), self._covariance
        trust = np.ones(len(error))
        for _ in range(5):
            weighted = design.T * (trust * worth / error**2)
            covariance = np.linalg.solve(np.eye(len(prior)) + prior @ weighted @ design, prior)
            values = self._mean + covariance @ weighted @ (log_factor - design @ self._mean)
            misfit = (design @ values - log_factor) / error
            spread = max(1.48 * float(np.median(np.abs(misfit))), 0.5)
            trust = 1 / (1 + (misfit / (3 * spread)) ** 2)
        by_column, by_elevation, step = np.split(np.exp(values), [len(self._columns), -1])
        return {
            "name": "smooth",
            "by_column": as_curve(self._columns, by_column),
            "by_elevation": as_curve(_ELEVATION_KNOTS, by_elevation),
            "tap_step": (self._tap, round(float(step[0]), 5)),
            "error": self._error_grid(covariance),
        }

    def _design(self, column: Array, elevation: Array) -> Array:
        spline = CubicSpline(self._columns, np.eye(len(self._columns)), bc_type="natural")
        hats = np.eye(len(_ELEVATION_KNOTS))
        by_elevation = (np.interp(elevation, _ELEVATION_KNOTS, hat) for hat in hats)
        return np.column_stack([spline(column), *by_elevation, column >= self._tap])

    def _error_grid(self, covariance: Array) -> ErrorGrid:
        columns = self._columns[::2]
        design = self._design(*(axis.ravel() for axis in np.meshgrid(columns, _ELEVATION_KNOTS)))
        error = np.sqrt(np.vecdot(design @ covariance, design)).reshape(-1, len(columns))
        return ErrorGrid(
            columns=columns.round(1).tolist(),
            elevations=_ELEVATION_KNOTS.tolist(),
            shares=error.round(3).tolist(),
        )
