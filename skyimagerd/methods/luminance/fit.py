"""Fits the `luminance` method: a sunshine model, and then a correction for what it misses.

Half a day gives few independent points, so the sunshine model keeps close to what is true of any
camera: a sunny sky gives about the clear-sky GHI, and each cue points one known way. It carries
the estimate into weather that the fit never saw. The correction learns the camera's own traits.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from skyimagerd.fitting.folds import assign_folds, thinned
from skyimagerd.fitting.needs import Need
from skyimagerd.fitting.table import is_timely, times_of
from skyimagerd.methods.luminance.correction import fit_correction
from skyimagerd.methods.luminance.cues import CUE_SPREAD, CUES, Light, measure_light
from skyimagerd.methods.luminance.equations import sunshine_ghi
from skyimagerd.methods.luminance.estimate import estimate_from, sunshine
from skyimagerd.methods.luminance.model import FittedRange, LuminanceModel, SunshineModel
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, Sun, sun_at
from skyimagerd.records import Lens, Sample
from skyimagerd.sky.first_lens import first_lens

MIN_POINTS = 10
MIN_ELEVATION_DEG = 4.0

_MAX_FITTED = 6000
_INDEPENDENT_S = 300
_CLEARNESS_NOISE = 0.15
# The cues of sunshine. A shining sun is a bright, round, clipped spot in a blue sky.
_OF_SUNSHINE = ("level_0", "aureole", "falloff", "peak", "saturation", "roundness", "blueness")
# The prior weight of each of those cues in the logit of sunshine, per unit of its usual spread.
_WEIGHT = 0.25
# Its standard deviation.
_WEIGHT_ERROR = 0.1
# Sunlit cloud saturates far from the sun. Only the correction uses this cue.
_OF_LIT_CLOUD = "clipped_26"
# The metadata says whether brightness is absolute. Held-out errors overrule it from this ratio on.
_CLEARLY_BETTER = 1.5


class LuminanceFit(NamedTuple):
    """A fitted `luminance` model.

    `ghi` and its `doubt` are held out: one for each sample, and NaN where there is none.
    """

    model: LuminanceModel | None
    ghi: Array
    doubt: Array
    needs: list[Need]


class _Points(NamedTuple):
    """The cues, the reference GHI and the Unix time of the pictures in a fit."""

    light: Light
    ghi: Array
    time: Array

    def only(self, rows: Array) -> "_Points":
        light = Light(*(np.asarray(values)[rows] for values in self.light))
        return _Points(light, self.ghi[rows], self.time[rows])

    @property
    def counts(self) -> Array:
        """How many independent pictures each one is worth, for the error of the clear-sky index.

        Pictures a minute apart show the same cloud. Low suns count for less, but not for nothing.
        """
        weight = (self.light.clear + 100) ** 2
        return np.asarray(weight / np.sum(weight) * len(np.unique(self.time // _INDEPENDENT_S)))


def fit_luminance(samples: Sequence[Sample], site: Site, lens: Lens | None) -> LuminanceFit:
    """Fits the `luminance` method. Without a `lens`, the brightest spot stands for the sun."""
    ghi, doubt = np.full((2, len(samples)), np.nan)
    rows, points = _usable(samples, site, lens)
    if points is None:
        return LuminanceFit(None, ghi, doubt, [Need.PICTURES])
    clearness = points.ghi / points.light.clear
    if not 0.02 < np.median(clearness) < 2:
        return LuminanceFit(None, ghi, doubt, [Need.DAYLIGHT_REFERENCE])

    first = samples[rows[0]].observation
    folds = assign_folds(points.time, np.ones(len(rows), bool), site.longitude)
    splits = [folds == fold for fold in np.unique(folds) if (folds != fold).any()]
    absolute = _follows_the_light(points, splits, first.exposure_us is not None)
    for unseen in splits:
        held_out = estimate_from(points.only(unseen).light, _fit(points.only(~unseen), absolute))
        ghi[rows[unseen]], doubt[rows[unseen]] = held_out.ghi, held_out.doubt
    optics = {"lens": lens or first_lens(first.window), "follows_spot": lens is None}
    model = _fit(points, absolute).model_copy(update=optics)
    return LuminanceFit(model, ghi, doubt, _needs(clearness))


def _usable(
    samples: Sequence[Sample], site: Site, lens: Lens | None
) -> tuple[Array, _Points | None]:
    """The places of the samples that can be fitted, and their points if there are enough."""
    time = times_of(samples)
    suns = sun_at(site, time)
    offsets = {
        row: reference.offset_s
        for row, (_, reference) in enumerate(samples)
        if reference and reference.ghi and not reference.interpolated
        if suns.elevation[row] >= MIN_ELEVATION_DEG
    }
    timely = is_timely(np.array(list(offsets.values())))
    rows, lights, ghi = [], [], []
    for row in compress(offsets, timely):
        observation, reference = samples[row]
        assert reference is not None and reference.ghi is not None
        sun = Sun(*(values[row] for values in suns))
        light = measure_light(observation, lens, sun, follows_spot=lens is None)
        if light is not None and 0 < reference.ghi < 2 * light.clear + 100:
            rows.append(row)
            lights.append(light)
            ghi.append(reference.ghi)
    if len(rows) < MIN_POINTS:
        return np.array(rows), None
    together = Light(*map(np.array, zip(*lights, strict=True)))
    return np.array(rows), _Points(together, np.array(ghi, float), time[rows])


def _follows_the_light(points: _Points, splits: list[Array], exposure_known: bool) -> bool:
    """Whether brightness may be compared from one picture to the next.

    An exposure may be fixed though it is not recorded, or recorded and then evened out.
    """

    def error(absolute: bool) -> float:
        pairs = ((points.only(~unseen), points.only(unseen)) for unseen in splits)
        return sum(
            float(np.sum((sunshine(_fit_sunshine(seen, absolute), unseen.light) - unseen.ghi) ** 2))
            for seen, unseen in pairs
        )

    overruled = _CLEARLY_BETTER * error(not exposure_known) < error(exposure_known)
    return exposure_known != overruled


def _fit(points: _Points, absolute: bool) -> LuminanceModel:
    elevation, cues = np.asarray(points.light.elevation), points.light.cues
    fitted = FittedRange(
        elevation=(elevation.min(), elevation.max()),
        cues=(cues.min(axis=0).round(3).tolist(), cues.max(axis=0).round(3).tolist()),
    )
    points = points.only(thinned(np.ones(len(cues), bool), _MAX_FITTED))
    light, prior = points.light, _fit_sunshine(points, absolute)
    # Under a very low sun the clear sky is too small to divide by.
    clear = np.maximum(light.clear, 30)
    missed = (points.ghi - sunshine(prior, light)) / clear
    names = (*_of_sunshine(absolute), _OF_LIT_CLOUD)
    correction = fit_correction(names, light.cues, missed, points.counts)
    return LuminanceModel(sunshine=(prior,), fitted=fitted, correction=correction)


def _of_sunshine(absolute: bool) -> tuple[str, ...]:
    return _OF_SUNSHINE + ("glow",) * absolute


def _fit_sunshine(points: _Points, absolute: bool) -> SunshineModel:
    """Least squares under Gaussian priors. An `absolute` model trusts the picture's brightness."""
    from scipy.optimize import least_squares

    light, used = points.light, [CUES.index(name) for name in _of_sunshine(absolute)]
    middle = light.cues.mean(axis=0)
    cues = ((light.cues - middle) / CUE_SPREAD)[:, used]
    per_diffuse = absolute / np.median(light.diffuse / light.clear)
    noise = _CLEARNESS_NOISE * np.maximum(light.clear, 30) / np.sqrt(points.counts)

    # The parameters are diffuse, floor, beam, bias and the weights.
    prior = np.array([0.25, 0.05 if absolute else 0.3, 0.7, 0.0, *[_WEIGHT] * len(used)])
    width = np.array([0.2, 0.1, 0.15, 3.0, *[_WEIGHT_ERROR] * len(used)])
    least = np.r_[0, 0, 0, [-np.inf] * (1 + len(used))]

    def residuals(p: Array) -> Array:
        diffuse = p[0] * per_diffuse * light.diffuse
        ghi = sunshine_ghi(light.clear, diffuse, p[1], p[2], p[3] + cues @ p[4:])
        return np.concatenate([(ghi - points.ghi) / noise, (p - prior) / width])

    best = least_squares(residuals, prior, bounds=(least, np.inf), ftol=1e-4, max_nfev=40).x
    weights = np.zeros(max(used) + 1)
    weights[used] = best[4:] / CUE_SPREAD[used]
    return SunshineModel(
        diffuse=best[0] * per_diffuse,
        floor=best[1],
        beam=best[2],
        bias=best[3] - weights[used] @ middle[used],
        weights=tuple(weights.tolist()),
    )


def _needs(clearness: Array) -> list[Need]:
    darkest, brightest = np.quantile(clearness, [0.03, 0.97])
    return [Need.HIDDEN_SUN] * bool(darkest > 0.7) + [Need.SUNSHINE] * bool(brightest < 0.7)
