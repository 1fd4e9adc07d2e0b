"""Fits the sky's scale, stray light and the beam's gain together, from GHI alone if need be.

Sun and sky are on one scale, so every sample is a measurement of that scale:

    GHI = DHI_raw − S·DNI + DNI·sin α

This closure joins the evidence of the diffuse model's own fit. The beam's gain is linear in its
terms, so it is solved for inside each step, and the diffuse model's errors allow for it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skyimagerd.fitting import weather
from skyimagerd.fitting.conditions import sample_weights
from skyimagerd.fitting.defects import Defect, defect_factor, fit_defects
from skyimagerd.fitting.diffuse import stray
from skyimagerd.fitting.diffuse.fit import DiffuseFit, measured_dhi
from skyimagerd.fitting.diffuse.posterior import PRIORS, Posterior, is_sunlit
from skyimagerd.fitting.folds import assign_folds, fit_folds, held_out, score, thinned
from skyimagerd.fitting.specks import find_specks
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.disc.beam import Cone, disc_dni, gain_terms, on_sky_scale, sun_light
from skyimagerd.methods.disc.model import DiscModel
from skyimagerd.methods.protocol import Training
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import RAW_WEIGHTS, Weights
from skyimagerd.physics.diffuse import blueness
from skyimagerd.records.calibration import DiffuseModel

MIN_SUNNY = 12
_MAX_ROWS = 600
_FREE = ("stray_fraction", "stray_slope", "veil_fraction", "colour_slope")
# A cone this much brighter than the sky holds a DNI of twice the DHI.
_SUNNY_CONTRAST = 1000

# A lens's halo lies round the sun, so its share on the horizontal may go with sin α.
_PRIORS = PRIORS | {
    "stray_fraction": (0.012, 0.02, 0.0, 0.2),
    "stray_slope": (0.012, 0.015, 0.0, 0.2),
}
# For each of the gain's terms: its typical value over the sky or under a high sun, where the gain
# is about 1, and the prior mean and standard deviation of its coefficient. Flare within the cone
# and the sun's spectrum each change the gain by a percent or two. They are modelled so that the fit
# does not take them for stray light.
_TYPICAL_TERMS, _MEAN, _DEVIATION = np.transpose(
    [(0, 1, 0.035), (0.35, 0.12, 0.1), (0.19, 0.02, 0.05), (1.3, 0, 0.012), (0, 0, 0.02)]
)
# A flat field has taken the roll-off out already.
_IS_ROLLOFF = np.array([False, True, True, False, False])

# The relative error of half an hour's GHI in steady light.
_STEADY_ERROR = 0.015
# The same in changing light.
_CHANGING_ERROR = 0.05
# The least error, in W/m².
_FLOOR = 3.0
# Errors of the model and of the pyranometer persist, so more half hours than this add nothing.
_MOST_HALF_HOURS = 60
_LEAST_MARK_ERROR = 0.008


@dataclass(frozen=True)
class DiscFit:
    """The fitted models of the `disc` method.

    `dni` is from models that never saw the sample's fold; NaN where the sun is clipped.
    """

    model: DiscModel
    diffuse: DiffuseFit
    dni: Array


def is_sunny(table: SampleTable) -> Array:
    return np.asarray(table.holds_disc & (table.sun_contrast > _SUNNY_CONTRAST))


def table_dni(table: SampleTable, model: DiscModel, diffuse: DiffuseModel) -> Array:
    """DNI for each row; NaN where the cone does not measure it."""
    dni = disc_dni(_cone(table), model, diffuse, np.array(diffuse.colour_weights))
    return np.where(table.holds_disc | table.is_dim, dni, np.nan)


def fit_disc(training: Training) -> DiscFit | None:
    """Fits the `disc` method. None without enough samples of a bright, unclipped sun."""
    table, lens = training.table, training.draft.lens
    if table is None or lens is None or (sunny := is_sunny(table)).sum() < MIN_SUNNY:
        return None
    observations = [sample.observation for sample in training.samples]
    specks = find_specks(observations, lens, table.site.latitude)
    weights = training.config.sensor.colour_weights or _balanced_weights(table[sunny])
    fit = partial(_fit, table, bool(training.draft.rolloff), weights, specks)
    fitted = fit(np.ones(len(table), bool))
    assert fitted is not None
    folds = assign_folds(table.time, sunny, table.site.longitude)
    models = fit_folds(folds, fit)
    dni = held_out(folds, models, lambda each: table_dni(table, *each))
    # Where the sun is clipped, the stray light is computed from the beam that GHI implies.
    beam = np.where(np.isnan(dni), np.fmax(table.beam(fitted[1]), 0), dni)
    dhi = held_out(folds, models, lambda each: table.sky(each[1], beam))
    raw, target = held_out(folds, models, lambda each: table.sky(each[1])), measured_dhi(table)
    scores = list(filter(None, [score("DHI: on the sun's scale", dhi, target)]))
    return DiscFit(fitted[0], DiffuseFit(fitted[1], dhi, raw, target, scores), dni)


def _cone(table: SampleTable) -> Cone:
    return Cone(
        table.cone, table.holds_disc, table.sine, table.column, table.row, table.reach, table.lag_us
    )


def _fit(
    table: SampleTable, flat: bool, weights: Weights, specks: tuple[Defect, ...], training: Array
) -> tuple[DiscModel, DiffuseModel] | None:
    """Fits the beam's and the sky's models together.

    `flat` says that a flat field has given the lens's roll-off.
    """
    sunny = is_sunny(table) & training
    if sunny.sum() < MIN_SUNNY // 2:
        return None
    model = _first_model(_cone(table[sunny]), specks)
    start = _typical_model(table[sunny], sun_light(_cone(table[sunny]), model), weights)
    steady = weather.is_steady(table.time, table.ghi, 0.03 * table.ghi + 3)
    # Samples without a beam have already been used to fit the diffuse model.
    rows = thinned(table.holds_disc & training, _MAX_ROWS)
    closure = _Closure(table[rows], flat, model, steady[rows])

    target = measured_dhi(table)
    known = thinned(np.isfinite(target) & training, _MAX_ROWS)
    has_sunny_dhi = bool(is_sunlit(table[known]).any())
    evidence = [closure.residuals, *stray.evidence(table[training], start, has_sunny_dhi)]
    diffuse = Posterior(start, table[known], target[known], evidence, _PRIORS).solve(_FREE)

    coefficients = closure.solve(diffuse)[0].round(5)
    gain, square, fourth, per_air_mass, per_lag_us = coefficients.tolist()
    update = {
        "gain": round(gain - float(_TYPICAL_TERMS @ coefficients), 5),
        "rolloff": (square, fourth),
        "per_air_mass": per_air_mass,
        "per_lag_us": per_lag_us,
    }
    model = model.model_copy(update=update)
    marks = _marks_on_the_track(table[sunny & steady], model, diffuse)
    return model.model_copy(update={"defects": specks + marks}), diffuse


def _marks_on_the_track(
    steady: SampleTable, model: DiscModel, diffuse: DiffuseModel
) -> tuple[Defect, ...]:
    """The marks on the dome that only the sun reveals, such as drops that act as lenses."""
    from scipy.ndimage import median_filter

    implied, measured = steady.beam(diffuse), table_dni(steady, model, diffuse)
    known = (implied > 100) & (measured > 100) & (steady.sine > 0.2)
    if known.sum() < MIN_SUNNY:
        return ()
    steady, misfit = steady[known], np.log(implied[known] / measured[known])
    # Temperature and water vapour change the gain over hours, and a mark within minutes.
    per_hour = 3600 / max(float(np.median(np.diff(steady.time))), 1.0)
    misfit -= median_filter(misfit, max(5, min(round(per_hour), len(misfit)) | 1), mode="mirror")
    error = np.full(len(misfit), max(1.48 * np.median(np.abs(misfit)), _LEAST_MARK_ERROR))
    return fit_defects(steady.column, steady.row, misfit, error, steady.sensor_width)


def _balanced_weights(sunny: SampleTable) -> Weights:
    """The usual colour weights, scaled so that a high sun is white despite the filter's tint."""
    light = sunny.cone[sunny.sine >= np.median(sunny.sine)].sum(axis=0)
    red, green, blue = (light[1] / light * RAW_WEIGHTS).round(4).tolist()
    return red, green, blue


def _first_model(sunny: Cone, specks: tuple[Defect, ...]) -> DiscModel:
    """Fits what needs no reference: the lag, and the sun's colour by Beer's law in each channel."""
    ratios = np.maximum(sunny.light[:, ::2] / sunny.light[:, 1:2], 1e-6)
    offset = sunny.air_mass - sunny.air_mass.mean()
    # The 1 keeps the slope small where the sun's height hardly changed.
    reddening = offset @ np.log(ratios) / (offset @ offset + 1)
    # Aliasing averages out in the ratios, though not in their logarithms.
    colour = np.log(np.mean(ratios / np.exp(np.outer(sunny.air_mass, reddening)), axis=0))
    return DiscModel(
        colour=colour.round(4).tolist(),
        reddening=reddening.round(4).tolist(),
        lag_us=round(float(np.median(sunny.lag_us)), 2),
        defects=specks,
    )


def _typical_model(sunny: SampleTable, light: Array, weights: Weights) -> DiffuseModel:
    """The priors' means, and the scale from the median ratio, which faults cannot easily move."""
    # Cloud is about as white as a high sun, so the scale is that of the sun's colour.
    pivot = float(np.quantile(np.log(light[:, 2] / light[:, 0]), 0.75))
    bluest = max(pivot, float(np.quantile(blueness(sunny.sums), 0.995)))
    unit = DiffuseModel(
        scale=1.0,
        colour_weights=weights,
        colour_pivot=round(pivot, 4),
        colour_range=(round(pivot - 0.3, 3), round(bluest + 0.05, 3)),
    ).model_copy(update={name: _PRIORS[name][0] for name in _FREE})
    ghi = sunny.ghi_of(unit, on_sky_scale(light, unit, np.array(weights)))
    return unit.model_copy(update={"scale": float(np.median(sunny.ghi / ghi))})


class _Closure:
    """The camera's GHI and DNI against the reference's, where the picture holds the sun's disc."""

    def __init__(self, table: SampleTable, flat: bool, model: DiscModel, steady: Array) -> None:
        cone = _cone(table)
        behind = np.reshape(defect_factor(model.defects, cone.x, cone.y), (-1, 1))
        self._table, self._light = table, sun_light(cone, model) * behind
        self._terms = gain_terms(cone, model) - _TYPICAL_TERMS
        self._mean = np.where(flat & _IS_ROLLOFF, 0, _MEAN)
        self._deviation = np.where(flat & _IS_ROLLOFF, _DEVIATION / 5, _DEVIATION)
        measured = np.r_[table.ghi, table.dni]
        self._known = np.isfinite(measured)
        share = np.tile(np.where(steady, _STEADY_ERROR, _CHANGING_ERROR), 2)
        self._error = np.hypot(share * measured, _FLOOR)[self._known]
        worth = sample_weights(table.time)
        self._weight = np.sqrt(np.tile(worth * min(1, _MOST_HALF_HOURS / worth.sum()), 2))[
            self._known
        ]

    def residuals(self, diffuse: DiffuseModel) -> Array:
        coefficients, misfit = self.solve(diffuse)
        priors = (coefficients - self._mean) / self._deviation
        return np.concatenate([self._weight * stray.cauchy_residuals(misfit), priors])

    def solve(self, diffuse: DiffuseModel) -> tuple[Array, Array]:
        """The likeliest coefficients of the gain, and the standardised misfit that they leave."""
        table, radiometer = self._table, self._table.radiometer(diffuse)
        dni = on_sky_scale(self._light, diffuse, np.array(diffuse.colour_weights))
        per_gain = np.r_[dni * (table.sine - radiometer.stray_share), dni]
        design = (per_gain[:, None] * np.tile(self._terms, (2, 1)))[self._known]
        wanted = np.r_[table.ghi - radiometer.sky(), table.dni][self._known]
        design, wanted = design / self._error[:, None], wanted / self._error
        precision, weight = self._deviation**-2.0, self._weight**2
        for _ in range(4):
            weighted = design.T * weight
            coefficients = np.linalg.solve(
                weighted @ design + np.diag(precision), weighted @ wanted + precision * self._mean
            )
            misfit = design @ coefficients - wanted
            weight = (
                self._weight**2 * (stray.cauchy_residuals(misfit + 1e-9) / (misfit + 1e-9)) ** 2
            )
        return coefficients, misfit
