"""Fits the diffuse model: scale, colour correction, stray light and saturation.

Every kind of evidence enters one robust least-squares problem, each with its own error:

- With no beam, DHI is GHI (Kurtz & Kleissl 2017, section 3.1). A dim sun's pixels give its beam.
- A reference DHI, such as a shading's, is used as it stands.
- With GHI alone, stray light shows as a step in DHI when cloud covers the sun, and as more light
  near the sun than a clear sky has.
- What the data cannot tell stays near the values that the papers found, and widens the bound.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skyimagerd.fitting import weather
from skyimagerd.fitting.conditions import sample_weights
from skyimagerd.fitting.diffuse import stray
from skyimagerd.fitting.diffuse.posterior import PRIORS, Posterior, is_sunlit, measured_beam
from skyimagerd.fitting.folds import (
    assign_folds,
    choose,
    fit_folds,
    held_out,
    robust_rms,
    scores,
    thinned,
)
from skyimagerd.fitting.table import SampleTable
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import Weights
from skyimagerd.physics.diffuse import blueness
from skyimagerd.records.calibration import DIFFUSE_TERMS, DiffuseModel, Score

MIN_SAMPLES = 3
_MAX_ROWS = 1500
_MARGIN = 0.95
_LEAST_GHI = 15.0  # W/m². In less light, a pyranometer's zero offset counts for too much.
_BLUE_OVER_GREY = 0.6  # How much greater `blueness` is for blue sky than for cloud.
_BRIGHT_CLOUD = 200.0  # W/m²
# A fit to sunshine alone has at least this standard error in the colour slope,
_OPEN_COLOUR = 0.15
# and this one in ln scale if the pixels' response is known,
_OPEN_SCALE = 0.1
# or this one if that response is only assumed.
_OPEN_SCALE_IF_ASSUMED = 0.14
# With fewer half hours of measured DHI, the choice among the models would be random.
_HALF_HOURS_TO_CHOOSE = 4
_USELESS_ERROR = 0.25  # As a share of the mean DHI.


@dataclass(frozen=True)
class DiffuseFit:
    """A fitted diffuse model, with its held-out results.

    `held_out` is DHI by models that never saw the sample's fold; `target` is its measured value.

    `held_out_raw` is the same before stray light is taken out.
    """

    model: DiffuseModel
    held_out: Array
    held_out_raw: Array
    target: Array
    scores: list[Score]

    def follows_the_light(self, exposure_known: bool) -> bool:
        """Whether the model is better than no value.

        A camera that meters for itself and does not tell shows every sky equally bright, and
        so does no better than a constant.
        """
        error = robust_rms(self.held_out - self.target)
        level, spread = float(np.nanmean(self.target)), float(np.nanstd(self.target))
        beats_constant = error < max(0.6 * spread, 0.08 * level)
        return error < _USELESS_ERROR * level and (exposure_known or beats_constant)


def measured_dhi(table: SampleTable) -> Array:
    """The reference's DHI, else its GHI less its beam, else the sky's share of a dim sun's GHI."""
    by_closure = table.ghi - table.dni * table.sine
    known = np.where(np.isfinite(table.dhi), table.dhi, by_closure)
    sky, beam = (table.far + table.near).sum(axis=1), table.cone.sum(axis=1) * table.sine
    of_sky = table.ghi * sky / np.maximum(sky + beam, 1e-30)
    known = np.where(np.isnan(known) & table.is_dim & (table.ghi > _LEAST_GHI), of_sky, known)
    return np.where(known > 5, known, np.nan)


def camera_dhi(table: SampleTable, model: DiffuseModel) -> Array:
    """DHI from the camera, with the beam for its stray light implied by GHI alone."""
    implied = table.radiometer(model).implied_dni(table.ghi)
    beam = np.where(table.is_dim, 0.0, np.nan_to_num(implied))
    return table.sky(model, np.maximum(beam, 0))


def rough_diffuse(table: SampleTable, weights: Weights) -> DiffuseModel | None:
    """A model from medians alone, which a faulty minority of samples cannot move."""
    target = measured_dhi(table)
    known = np.isfinite(target)
    if known.sum() < MIN_SAMPLES:
        return None
    return _typical_model(table[known], target[known], weights)


def fit_diffuse(table: SampleTable, weights: Weights) -> DiffuseFit | None:
    """Fits the diffuse model.

    None if nothing tells the scale. The camera's own light reading is used if that helps.
    """
    target = measured_dhi(table)
    known = np.isfinite(target)
    if known.sum() < MIN_SAMPLES:
        return None
    folds = assign_folds(table.time, known, table.site.longitude)
    fits = {"scale and colour": partial(_fit, table, weights, target, False)}
    can_choose = sample_weights(table.time[known]).sum() >= _HALF_HOURS_TO_CHOOSE
    if can_choose and np.isfinite(table.k_exp).mean() > 0.95:
        fits["scale and colour, with illuminance"] = partial(_fit, table, weights, target, True)
    by_fold = {name: fit_folds(folds, fit) for name, fit in fits.items()}
    dhi = {
        name: held_out(folds, models, partial(camera_dhi, table))
        for name, models in by_fold.items()
    }
    best = choose({name: robust_rms(dhi[name] - target) for name in fits}, _MARGIN)
    fitted = fits[best](np.ones(len(table), bool))
    if fitted is None or not np.isfinite(dhi[best] - target).any():
        return None
    raw = held_out(folds, by_fold[best], table.sky)
    return DiffuseFit(fitted, dhi[best], raw, target, scores("DHI", dhi, target, best))


def _fit(
    table: SampleTable, weights: Weights, target: Array, illuminance: bool, training: Array
) -> DiffuseModel | None:
    """The model from the `training` samples."""
    if illuminance:
        training = training & np.isfinite(table.k_exp)
    rows = thinned(np.isfinite(target) & training, _MAX_ROWS)
    if not rows.any():
        return None
    measured, dhi = table[rows], target[rows]
    start = _typical_model(measured, dhi, weights, illuminance)
    clear = weather.is_clear(table, start) & training
    has_sunny_dhi = bool(is_sunlit(measured).any())

    # Saturation is fitted only with measured DHI, since GHI alone cannot separate it from the beam.
    is_free = {"saturation": has_sunny_dhi, "exponent": table.darkness.any()}
    free = [name for name in PRIORS if is_free.get(name, True)]
    evidence = stray.evidence(table[training], start, has_sunny_dhi)
    model = Posterior(start, measured, dhi, evidence).solve(free)

    update: dict[str, Any] = {"stray_fitted": bool(evidence)}
    # From 1 with sunshine alone, this falls to 0 as hours of bright cloud are measured.
    of_cloud = sample_weights(measured.time) @ (
        measured.is_dim * np.minimum(dhi / _BRIGHT_CLOUD, 1)
    )
    cloudless_share = 1 / (1 + of_cloud)
    if has_sunny_dhi:
        modes = cloudless_share * _open_in_sunshine(model, measured[is_sunlit(measured)])
        update["error_modes"] = (*model.error_modes, *map(tuple, modes.round(5).tolist()))
    lowest, highest = np.quantile(blueness(table[rows | clear].sums), [0.005, 0.995])
    lowest -= _BLUE_OVER_GREY * cloudless_share
    update["colour_range"] = (round(float(lowest) - 0.05, 3), round(float(highest) + 0.05, 3))
    return model.model_copy(update=update)


def _open_in_sunshine(model: DiffuseModel, sunlit: SampleTable) -> Array:
    """Two further error modes, for what a fit to sunshine alone cannot determine.

    A larger scale with more stray light gives the same clear sky. And the effect of haze on the
    sky's colour is only a rough guide to the effect of cloud.
    """
    light_per_beam = float(np.median(sunlit.sky(model) / measured_beam(sunlit)))
    scale = _OPEN_SCALE_IF_ASSUMED if sunlit.darkness.any() else _OPEN_SCALE
    modes = (
        {"scale": scale, "stray_fraction": scale * light_per_beam},
        {"colour_slope": _OPEN_COLOUR},
    )
    return np.array([[mode.get(name, 0.0) for name in DIFFUSE_TERMS] for mode in modes])


def _typical_model(
    measured: SampleTable, dhi: Array, weights: Weights, illuminance: bool = False
) -> DiffuseModel:
    """The priors' means, and the scale from the median ratio, which faults cannot easily move."""
    typical: dict[str, Any] = {name: prior[0] for name, prior in PRIORS.items()}
    typical["colour_pivot"] = round(float(np.median(blueness(measured.sums))), 4)
    unit = DiffuseModel(scale=1.0, colour_weights=weights, use_illuminance=illuminance, **typical)
    radiometer = measured.radiometer(unit)
    ratio = (dhi + radiometer.stray_share * measured_beam(measured)) / radiometer.sky()
    return unit.model_copy(update={"scale": float(np.nanmedian(ratio))})
