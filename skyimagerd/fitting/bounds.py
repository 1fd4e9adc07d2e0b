"""The one way in which every method states a 95 % bound.

    bound² = (factor · scored)² + undetermined² + unseen² / (1 + evidence)

`scored` holds 95 % of the errors on held-out data, and `factor` adapts it to the conditions.
`undetermined` is what the method's own parameters leave open. `unseen` is how wrong the method can
be in conditions unlike any that it was scored in; it fades as `evidence` from like conditions, in
half hours, comes in.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from skyimagerd.fitting import conditions
from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.folds import thinned
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.sun import solar_day
from skyimagerd.records.calibration import (
    DIFFUSE_TERMS,
    DiffuseModel,
    ErrorBound,
    Seen,
    SharedCalibration,
    Terms,
)

_COVERAGE = 0.95
# Standard errors in a 95 % bound.
Z95 = 1.96
MIN_RESIDUALS = 3
_MAX_RESIDUALS = 3000
# With this many half hours of similar conditions, their errors weigh as much as the overall error.
_LOCAL_EVIDENCE = 8.0
# The DNI in W/m² at which the error due to stray light is judged, with sin α = 0.7.
_FULL_SUN = 800.0
# That error is mentioned to the user from this size on, in W/m².
_NOTABLE_STRAY = 10.0
_STRAY_TERMS = {"stray_fraction": 1.0, "stray_slope": 0.7, "veil_fraction": 1.0}
# The irradiance that each of the `Terms` multiplies.
_AMOUNTS: dict[str, Callable[[Case], Values]] = {
    "floor": lambda case: 1.0,
    "of_dhi": lambda case: _known(case.dhi),
    "of_dni": lambda case: _known(case.dni),
    "of_beam": lambda case: _known(case.dni) * case.sun.direction[..., 2],
    "of_ghi": lambda case: _known(case.ghi),
    "of_clear_sky": lambda case: case.sun.clear_ghi,
    "of_saturation": lambda case: case.restored,
    "of_doubt": lambda case: case.doubt,
}


@dataclass(frozen=True)
class ErrorBudget:
    """How the error of one quantity of one method behaves.

    `grows_with` names the fields of `Terms` that are fitted beside the floor. `unfitted` is the
    whole bound where no error was ever measured, as with a calibration written by hand.
    """

    grows_with: tuple[str, ...]
    unseen: Terms
    unfitted: Terms

    def fit(self, case: Case, errors: Array, longitude: float) -> ErrorBound | None:
        """Fits a bound to held-out values and their errors, which are NaN where unknown.

        None if there are too few.
        """
        rows = thinned(np.isfinite(errors), _MAX_RESIDUALS)
        if rows.sum() < MIN_RESIDUALS:
            return None
        names = ("floor", *self.grows_with)
        design = np.column_stack(
            [np.broadcast_to(_AMOUNTS[n](case), rows.shape)[rows] for n in names]
        )
        size, time = np.abs(errors[rows]) + 1e-3, np.asarray(case.time)[rows]
        shares = _likeliest_shares(design, size, [getattr(self.unseen, n) for n in names])
        ratio = size / np.linalg.norm(design * shares, axis=1)
        points = case.conditions()[rows]
        seen = _seen(points, conditions.sample_weights(time), ratio / np.quantile(ratio, _COVERAGE))
        level = np.quantile(ratio / conditions.familiarity(seen, points)[1], _COVERAGE)
        # Errors change from day to day, so those of a few days understate them.
        days = len(np.unique(solar_day(time, longitude)))
        shares = (shares * level * math.sqrt(1 + 1 / days)).round(4)
        rmse = round(float(np.sqrt(np.mean(size**2))), 2)
        scored = {"rmse": rmse, "days": days, "seen": seen}
        return ErrorBound.model_validate(dict(zip(names, shares.tolist(), strict=True)) | scored)

    def half_width(self, bound: ErrorBound | None, case: Case, undetermined: float = 0.0) -> float:
        """The bound of one case in W/m². `undetermined` is a 95 % half-width too."""
        return float(self.half_widths(bound, case, undetermined))

    def half_widths(
        self, bound: ErrorBound | None, case: Case, undetermined: Values = 0.0
    ) -> Values:
        """`half_width` for a case of arrays. A bound that lists no conditions holds in all."""
        squared = _squared(bound or self.unfitted, case)
        if bound and bound.seen:
            evidence, factor = conditions.familiarity(bound.seen, case.conditions())
            squared = squared * factor**2 + _squared(self.unseen, case) / (1 + evidence)
        return np.sqrt(squared + undetermined**2)


def accuracy_in_words(calibration: SharedCalibration) -> Iterator[str]:
    """For each quantity, a sentence with its held-out error and the conditions that this covers."""
    scored = [(name, bound) for name, bound in calibration.uncertainty if bound and bound.days]
    for name, bound in scored:
        method, _, component = name.rpartition("_")
        days = "one day" if bound.days == 1 else f"{bound.days} days"
        yield (
            f"{component.upper()} from {method or 'the camera'} missed by {bound.rmse:.1f} W/m² "
            f"RMSE on held-out pictures of {days} {conditions.in_words(bound.seen)}."
        )
    if scored:
        yield from _stray_light_in_words(calibration.diffuse)
        yield "In other conditions the errors may be larger, and the stated uncertainty is wider."
        return
    for score in calibration.scores:
        if score.chosen:
            yield f"{score.name} missed by {score.rmse:.1f} W/m² RMSE on held-out pictures."
    yield "This calibration does not record the conditions in which it was checked."


def stray_light_error(model: DiffuseModel | None, dni: float) -> float:
    """The 95 % error of DHI in W/m² that comes from what the fit leaves unknown of stray light."""
    if model is None or not model.error_modes:
        return 0.0
    change = np.array(model.error_modes) @ [_STRAY_TERMS.get(name, 0) for name in DIFFUSE_TERMS]
    return Z95 * dni * float(np.linalg.norm(change))


def _stray_light_in_words(model: DiffuseModel | None) -> Iterator[str]:
    """A sentence on the stray light's error and on what would narrow it, if that error is large."""
    if (bound := stray_light_error(model, _FULL_SUN)) > _NOTABLE_STRAY:
        yield (
            f"The camera's stray light is uncertain, so DHI may be off by {bound:.0f} W/m² in full "
            "sunshine. Days of passing cloud narrow that, if captures are a minute apart or less. "
            "Shading the pyranometer (`skyimagerd shade`) measures it directly."
        )


def _squared(terms: Terms, case: Case) -> Values:
    shares = ((getattr(terms, name), amount) for name, amount in _AMOUNTS.items())
    return sum((share * amount(case)) ** 2 for share, amount in shares if share)


def _known(values: Values) -> Values:
    """Replaces NaN by 0. A single number takes a faster path than an array."""
    if isinstance(values, float):
        return values if values > 0 else 0.0
    return np.fmax(values, 0)


def _likeliest_shares(design: Array, size: Array, usual: list[float]) -> Array:
    """Fits the terms of a bound by maximum likelihood, with Laplace errors for their heavy tails.

    Where the errors cannot tell two terms apart, each stays small, and below its `usual` share.
    """
    from scipy.optimize import minimize

    ceiling = np.log([share / 3 or np.inf for share in usual])

    def surprise(logs: Array) -> float:
        spread = np.linalg.norm(design * np.exp(logs), axis=1)
        prior = 0.003 * logs.sum() + 0.02 * np.sum(np.maximum(logs - ceiling, 0) ** 2)
        return float(np.mean(np.log(spread) + size / spread) + prior)

    typical = np.maximum(design.mean(axis=0), 1.0)
    limits = [(np.log(0.3), np.log(200))] + [(np.log(1e-3), np.log(3))] * (len(typical) - 1)
    start = np.clip(np.log(size.mean() / typical / 2), *np.transpose(limits))
    return np.asarray(np.exp(minimize(surprise, start, bounds=limits).x))


def _seen(points: Array, worth: Array, ratio: Array) -> tuple[Seen, ...]:
    """The conditions of these errors. `ratio` is each one over the bound that holds 95 % of all."""
    centres, evidence = conditions.group_conditions(points, worth)
    order = np.argsort(ratio)
    near = worth[order] * np.exp(-conditions.squared_distances(centres, points[order]))
    total = near.sum(axis=1)
    local = ratio[order][(near.cumsum(axis=1) >= _COVERAGE * total[:, None]).argmax(axis=1)]
    factor = local ** (total / (total + _LOCAL_EVIDENCE))
    return tuple(map(Seen._make, np.column_stack([centres, evidence, factor]).round(2).tolist()))
