"""The `luminance` method's implementation of `Method`."""

from types import MappingProxyType

import numpy as np

from skyimagerd.fitting.bounds import ErrorBudget
from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.folds import score
from skyimagerd.fitting.table import reference_ghi, times_of
from skyimagerd.methods.luminance.estimate import luminance_ghi
from skyimagerd.methods.luminance.fit import fit_luminance
from skyimagerd.methods.luminance.model import LuminanceModel
from skyimagerd.methods.protocol import Fitted, HeldOut, Method, Moment, Result, Training
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun, sun_at
from skyimagerd.records import Flag, Irradiance
from skyimagerd.records.calibration import SharedCalibration, Terms

_GHI = ErrorBudget(
    grows_with=("of_doubt",),
    unseen=Terms(floor=10, of_clear_sky=0.45),
    unfitted=Terms(floor=20, of_clear_sky=0.6),
)


class Luminance(Method):
    """GHI from the picture alone, after Dev et al. (2019)."""

    name = "luminance"
    bounds = ("luminance_ghi",)
    error_budgets = MappingProxyType({"ghi": _GHI})

    def model_in(self, calibration: SharedCalibration | None) -> LuminanceModel | None:
        return getattr(calibration, self.name, None)

    def estimate(self, moment: Moment) -> Result:
        model, calibration = self.model_in(moment.calibration), moment.calibration
        if moment.observation is None or calibration is None or model is None:
            return Result()
        found = luminance_ghi(
            moment.observation, model, moment.lens, moment.sun, moment.is_sun_elsewhere
        )
        if found is None:
            return Result()
        ghi, doubt, undetermined = map(float, found[:3])
        case = Case(moment.time.timestamp(), moment.sun, ghi, doubt=doubt)
        bound = _GHI.half_width(calibration.uncertainty.luminance_ghi, case, undetermined)
        flags = frozenset({Flag.EXTRAPOLATED} if found.extrapolated else ())
        return Result(Irradiance(ghi), Irradiance(bound), flags)

    def fit(self, training: Training) -> Fitted:
        samples, draft, site = training.samples, training.draft, training.config.station
        if self.name not in training.config.active_methods:
            return Fitted()
        model, held_out, doubt, needs = fit_luminance(
            samples, site, draft.lens if draft.lens_oriented else None
        )
        if model is None:
            return Fitted(needs=needs)
        ghi, time = reference_ghi(samples), times_of(samples)
        case = Case(time, sun_at(site, time), held_out, doubt=doubt)
        bound = _GHI.fit(case, held_out - ghi, site.longitude)
        return Fitted(
            model=model,
            bounds={"luminance_ghi": bound},
            scores=[score("GHI: luminance", held_out, ghi)],
            needs=needs,
            held_out=HeldOut(time, held_out, ghi),
        )

    def replay(self, calibration: SharedCalibration, training: Training) -> Array | None:
        model, config = self.model_in(calibration), training.config
        if model is None:
            return None
        lens = calibration.lens or config.lens.complete()
        suns = sun_at(config.station, times_of(training.samples))
        found = (
            luminance_ghi(sample.observation, model, lens, Sun(*sun))
            for sample, *sun in zip(training.samples, *suns, strict=True)
        )
        return np.array([each.ghi if each else np.nan for each in found], float)

    def describe(self, calibration: SharedCalibration) -> str | None:
        return "GHI from the picture alone" if self.model_in(calibration) else None
