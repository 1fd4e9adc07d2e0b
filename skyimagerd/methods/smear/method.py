"""The `smear` method's implementation of `Method`."""

import numpy as np

from skyimagerd.fitting.folds import score
from skyimagerd.fitting.needs import Need
from skyimagerd.fitting.specks import find_specks
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.protocol import Fitted, HeldOut, Method, Moment, Result, Training
from skyimagerd.methods.smear.bounds import BUDGETS, fit_bounds
from skyimagerd.methods.smear.estimate import smear_irradiance
from skyimagerd.methods.smear.factor import is_extrapolated
from skyimagerd.methods.smear.fit import fit_smear, rough_smear, stripe_dni
from skyimagerd.methods.smear.model import SmearModel
from skyimagerd.physics.arrays import Array
from skyimagerd.records.calibration import DiffuseModel, SharedCalibration


class Smear(Method):
    """DNI from a CCD's smear stripe, and DHI from the sky."""

    name = "smear"
    gives_dni = uses_sky = uses_stripe = True
    bounds = ("smear_ghi", "smear_dni")
    error_budgets = BUDGETS
    awaits = (Need.CLEAR,)

    def model_in(self, calibration: SharedCalibration | None) -> SmearModel | None:
        return getattr(calibration, self.name, None)

    def estimate(self, moment: Moment) -> Result:
        model = self.model_in(moment.calibration)
        if moment.scene is None or moment.calibration is None or model is None:
            return Result()
        return smear_irradiance(moment.scene, model, moment.calibration.uncertainty)

    def fit(self, training: Training) -> Fitted:
        config, table, diffuse = training.config, training.table, training.diffuse
        if self.name not in config.active_methods or table is None or diffuse is None:
            return Fitted()
        draft, observations = training.draft, [sample.observation for sample in training.samples]
        lens = draft.lens if np.isfinite(table.area).any() else None
        specks = find_specks(observations, lens, table.site.latitude) if lens else ()
        fitted = fit_smear(table, diffuse.model, config.smear_model, specks, bool(draft.rolloff))
        if fitted is None:
            if table.holds_disc.any() and len(config.active_methods) > 1:
                return Fitted()  # The sun's disc is measured directly, so no stripe is needed.
            if not diffuse.model.stray_fitted or np.isfinite(table.area).any():
                return Fitted(needs=[Need.CLEAR])
            is_raw = training.samples[0].observation.kind == "raw"
            return Fitted(needs=[Need.STRIPE] if is_raw or len(config.active_methods) == 1 else [])
        dni = table.camera_dni(diffuse.model, fitted.held_out)
        ghi = diffuse.held_out_raw - table.sky(diffuse.model) + table.ghi_of(diffuse.model, dni)
        return Fitted(
            model=fitted.model,
            bounds=fit_bounds(table, diffuse, ghi, dni),
            scores=[*fitted.scores, score("GHI: smear", ghi, table.ghi)],
            held_out=HeldOut(table.time, ghi, table.ghi),
            rivals=fitted.rivals,
        )

    def replay(self, calibration: SharedCalibration, training: Training) -> Array | None:
        model, diffuse, table = self.model_in(calibration), calibration.diffuse, training.table
        if model is None or diffuse is None or table is None:
            return None
        return table.ghi_of(diffuse, table.camera_dni(diffuse, stripe_dni(table, diffuse, model)))

    def beam(
        self, table: SampleTable, diffuse: DiffuseModel, trusted: SharedCalibration | None
    ) -> Array | None:
        model = self.model_in(trusted) if trusted else rough_smear(table, diffuse)
        if model is None:
            return None
        dni = stripe_dni(table, diffuse, model)
        if trusted:
            dni[is_extrapolated(model, table.column, table.sun.elevation)] = np.nan
        return dni

    def describe(self, calibration: SharedCalibration) -> str | None:
        model = self.model_in(calibration)
        if model is None:
            return None
        return f"{model.name} C on the stripe's {model.measure}, {model.factor:.4g} W/m² per count"
