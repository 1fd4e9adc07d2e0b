"""The likeliest diffuse model under priors and evidence, and what they leave undetermined."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from skyimagerd.fitting.diffuse.stray import TYPICAL_SINE, Residuals, cauchy_residuals
from skyimagerd.fitting.folds import shares
from skyimagerd.fitting.table import SampleTable
from skyimagerd.physics.arrays import Array
from skyimagerd.records.calibration import DIFFUSE_TERMS, DiffuseModel

# Each entry is (prior mean, prior standard deviation, lowest, highest). The prior of saturation is
# what the aureoles of real skies lose. That of the colour slope reflects that blue sky has about a
# fifth less infrared, for the same visible light, than cloud. The exponent's prior has heavy tails,
# because most cameras are near sRGB and some are far from it.
PRIORS = {
    "stray_fraction": (0.02, 0.025, 0.0, 0.2),
    "stray_slope": (0.003, 0.008, 0.0, 0.2),
    "veil_fraction": (0.012, 0.012, 0.0, 0.1),
    "saturation": (0.9, 0.4, 0.0, 5.0),
    "colour_slope": (-0.15, 0.15, -1.5, 0.0),
    "exponent": (1.0, 0.1, 0.4, 1.5),
}
# Scattered light falls off slowly. A halo within 25° of the sun implies this much beyond it,
_VEIL_PER_HALO = 0.7
# with this standard error.
_VEIL_ERROR = 0.006
_STRETCH_S = 600  # Errors closer together in time than this are not independent.
# Model errors in sunshine last this long. That hardly changes the fitted values, but it makes them
# less certain than the number of measurements suggests.
_LASTING_S = 7200
# Roll-off and the sky's changing shape make the error in sunshine drift with the sun's height, by
# about this share. It is modelled so that the fit does not take it for stray light.
_DRIFT = 0.03
# The values of sin α at which that drift has its knots.
_DRIFT_KNOTS = (0.1, 0.3, 0.6, 1.0)
# The standard deviation of a pyranometer's zero offset under cloud, in W/m². If it were not
# modelled, it would shift the scale by a few percent in a dark winter.
_OFFSET = 2.0
# A measurement's relative error, until its own scatter is known.
_USUAL_ERROR = 0.02
# The weight of that guess, in stretches of `_STRETCH_S`.
_USUAL_WEIGHT = 2.0
_SUNNY_DNI = 300.0


def measured_beam(table: SampleTable) -> Array:
    """The DNI that causes the stray light: the measured one, else that from closure, else none."""
    by_closure = (table.ghi - table.dhi) / table.sine
    return np.maximum(np.nan_to_num(np.where(np.isfinite(table.dni), table.dni, by_closure)), 0)


def is_sunlit(table: SampleTable) -> Array:
    """Whether the reference tells of a beam that is strong enough to show stray light."""
    return np.asarray(measured_beam(table) > _SUNNY_DNI)


class Posterior:
    """One robust least-squares problem: `measured` rows with their `dhi`, and other evidence."""

    def __init__(
        self,
        start: DiffuseModel,
        measured: SampleTable,
        dhi: Array,
        evidence: list[Residuals],
        priors: Mapping[str, tuple[float, float, float, float]] = PRIORS,
    ) -> None:
        self._start, self._measured, self._dhi, self._evidence = start, measured, dhi, evidence
        self._beam, self._sunlit = measured_beam(measured), is_sunlit(measured)
        self._worth = shares(measured.time, _STRETCH_S)
        hats = [np.interp(measured.sine, _DRIFT_KNOTS, hat) for hat in np.eye(len(_DRIFT_KNOTS))]
        self._drift = _DRIFT * self._sunlit * np.array(hats)
        self._drift -= self._sunlit * self._drift.sum(axis=1)[:, None] / max(self._sunlit.sum(), 1)
        self._drift = np.vstack([self._drift, _OFFSET * ~self._sunlit / (dhi + 30)])
        self._error = np.full(len(dhi), _USUAL_ERROR)
        self._mean, self._deviation, *self._limits = np.array(
            [priors[name] for name in DIFFUSE_TERMS[1:]]
        ).T
        # The exponent is applied about the median brightness, so that it does not change the scale.
        self._darkness = float(np.median(measured.darkness[:, 0])) if len(measured) else 0.0

    def solve(self, free: Sequence[str]) -> DiffuseModel:
        """Adjusts the scale and the `free` terms. `error_modes` covers the others too."""
        values = np.array([0.0, *(getattr(self._start, name) for name in DIFFUSE_TERMS[1:])])
        moves = np.array([True, *(name in free for name in DIFFUSE_TERMS[1:])])
        lowest, highest = np.r_[-3, self._limits[0]][moves], np.r_[3, self._limits[1]][moves]
        unit = np.r_[0.1, self._deviation]

        def residuals(moved: Array) -> Array:
            values[moves] = moved
            return self._residuals(values)

        # The second round weights the measurements by the residuals of the first.
        for _ in range(2):
            values[moves] = least_squares(
                residuals,
                values[moves],
                bounds=(lowest, highest),
                x_scale=unit[moves],
                ftol=1e-5,
                max_nfev=40,
            ).x
            self._weigh(self._without_drift(self._misfit(self._model(values)))[0])
        hours = shares(self._measured.time, _LASTING_S)
        self._worth = np.where(self._sunlit, np.minimum(self._worth, hours), self._worth)
        slopes = approx_fprime(values, self._residuals, 1e-4 * unit)
        modes = np.linalg.inv(np.linalg.cholesky(slopes.T @ slopes))
        modes[:, 0] += 2 * self._darkness * modes[:, -1]
        update = {"error_modes": tuple(map(tuple, modes.round(5).tolist()))}
        return self._model(values).model_copy(update=update)

    def _model(self, values: Array) -> DiffuseModel:
        update = dict(zip(DIFFUSE_TERMS, values.tolist(), strict=True))
        turn = 2 * self._darkness * (update["exponent"] - self._start.exponent)
        update["scale"] = self._start.scale * float(np.exp(values[0] + turn))
        return self._start.model_copy(update=update)

    def _misfit(self, model: DiffuseModel) -> Array:
        """The model's errors, as shares of the camera's own sum.

        As shares of the reference, noise would favour too small a scale.
        """
        radiometer = self._measured.radiometer(model)
        return np.asarray((radiometer.sky(self._beam) - self._dhi) / (radiometer.sky() + 30))

    def _without_drift(self, misfit: Array) -> tuple[Array, Array]:
        """The residuals without the likeliest drift, and that drift in standard deviations."""
        pull = self._worth * self._drift / self._error**2
        precision = pull @ self._drift.T + np.eye(len(pull))
        drift = np.linalg.solve(precision, pull @ np.clip(misfit, -0.1, 0.1))
        return misfit - drift @ self._drift, drift

    def _residuals(self, values: Array) -> Array:
        model = self._model(values)
        halo = model.stray_fraction + TYPICAL_SINE * model.stray_slope
        veil = (model.veil_fraction - _VEIL_PER_HALO * halo) / _VEIL_ERROR
        priors = (values[1:] - self._mean) / self._deviation
        priors[-1:] = cauchy_residuals(priors[-1:], knee=1.5)
        misfit, drift = self._without_drift(self._misfit(model))
        priors, misfit = (
            np.r_[priors, veil, drift],
            np.sqrt(self._worth) * cauchy_residuals(misfit / self._error),
        )
        return np.concatenate([misfit, priors, *(each(model) for each in self._evidence)])

    def _weigh(self, misfit: Array) -> None:
        """Estimates separate errors for sun and cloud, so that neither dominates the fit."""
        for rows in (self._sunlit, ~self._sunlit):
            if rows.any():
                scatter, worth = 1.48 * np.median(np.abs(misfit[rows])), self._worth[rows].sum()
                variance = worth * scatter**2 + _USUAL_WEIGHT * _USUAL_ERROR**2
                self._error[rows] = np.sqrt(variance / (worth + _USUAL_WEIGHT))
