"""The `disc` method's implementation of `Method`."""

from collections.abc import Iterator

import numpy as np

from skyimagerd.fitting.folds import score
from skyimagerd.fitting.needs import Need
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.disc.advice import advice
from skyimagerd.methods.disc.beam import Cone, disc_dni
from skyimagerd.methods.disc.bounds import BUDGETS, fit_bounds, half_widths
from skyimagerd.methods.disc.fit import fit_disc, table_dni
from skyimagerd.methods.disc.model import DiscModel
from skyimagerd.methods.protocol import Advice, Fitted, HeldOut, Method, Moment, Result, Training
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Capture, Flag, Irradiance, Observation
from skyimagerd.records.calibration import DiffuseModel, SharedCalibration
from skyimagerd.sky.scene import frames_agree, holds_disc, shutter_lag
from skyimagerd.sky.view import reach_of

# As a share of the captures that show the sun.
_OFTEN_CLIPPED = 0.1


class Disc(Method):
    """DNI from the sun's unclipped disc and DHI from the sky, behind a dense filter."""

    name = "disc"
    gives_dni = uses_sky = scales_sky = True
    bounds = ("disc_ghi", "disc_dni")
    error_budgets = BUDGETS
    awaits = (Need.SUN_DISC,)

    def model_in(self, calibration: SharedCalibration | None) -> DiscModel | None:
        return getattr(calibration, self.name, None)

    def estimate(self, moment: Moment) -> Result:
        scene, calibration = moment.scene, moment.calibration
        model = self.model_in(calibration)
        if scene is None or calibration is None or model is None:
            return Result()
        observation, radiometer = scene.observation, scene.radiometer
        has_disc = holds_disc(observation, scene.view)
        is_hidden = scene.dim_beam is not None and not observation.spot.unclipped_sun
        if not (has_disc or (is_hidden and frames_agree(observation))):
            return Result(flags=frozenset({Flag.DISC_UNUSABLE}))
        x, y = project(scene.optics.lens, scene.sun.direction)
        reach = reach_of(scene.optics.lens, x, y)
        cone = Cone(
            scene.view.cone[:3], has_disc, scene.sine, x, y, reach, shutter_lag(observation)
        )
        dni = float(disc_dni(cone, model, radiometer.model, np.array(radiometer.weights)))
        dhi = scene.sky(dni)
        values = Irradiance(dhi + dni * scene.sine, dni, dhi)
        return Result(values, half_widths(scene, values, calibration.uncertainty))

    def fit(self, training: Training) -> Fitted:
        """Fits the method.

        It runs even if it is not chosen, since `hybrid` uses the scale that it finds.
        """
        config, table, fitted = training.config, training.table, fit_disc(training)
        needs = (
            list(_needs(training, fitted is not None)) if self.name in config.active_methods else []
        )
        if table is None or fitted is None:
            return Fitted(needs=needs)
        ghi = fitted.diffuse.held_out + fitted.dni * table.sine
        return Fitted(
            model=fitted.model,
            bounds=fit_bounds(table, fitted, ghi),
            scores=[score("GHI: disc", ghi, table.ghi), score("DNI: disc", fitted.dni, table.dni)],
            needs=needs,
            held_out=HeldOut(table.time, ghi, table.ghi),
            diffuse=fitted.diffuse,
        )

    def replay(self, calibration: SharedCalibration, training: Training) -> Array | None:
        model, diffuse, table = self.model_in(calibration), calibration.diffuse, training.table
        if model is None or diffuse is None or table is None:
            return None
        return table.ghi_of(diffuse, table_dni(table, model, diffuse))

    def beam(
        self, table: SampleTable, diffuse: DiffuseModel, trusted: SharedCalibration | None
    ) -> Array | None:
        model = self.model_in(trusted) if trusted else DiscModel()
        return table_dni(table, model, diffuse) if model and table.holds_disc.any() else None

    def advice(self, capture: Capture, observation: Observation, sun: Sun) -> Iterator[Advice]:
        return advice(capture, observation, sun)

    def describe(self, calibration: SharedCalibration) -> str | None:
        model = self.model_in(calibration)
        if model is None:
            return None
        rim = 1 + sum(model.rolloff) / model.gain
        return (
            f"gain {rim:.2f} at the rim, shutter lag {model.lag_us:.1f} µs, "
            f"{len(model.defects)} marks on the dome"
        )


def _needs(training: Training, is_fitted: bool) -> Iterator[Need]:
    """What the method still needs.

    Nothing for a camera of another kind, unless the user counts on this method alone.
    """
    wide = [each.observation for each in training.samples if each.observation.readout]
    if not wide:
        yield from [Need.WIDE_BRACKET] * (len(training.config.active_methods) == 1)
        return
    if any(each.stripe and each.stripe.found and each.spot.area_px for each in wide):
        return  # The camera is a CCD, so this method does not apply.
    clipped = sum(each.spot.area_px > 0 for each in wide)
    if clipped > _OFTEN_CLIPPED * sum(each.spot.is_bright for each in wide):
        yield Need.SHORTER_FRAME
    elif not is_fitted:
        yield Need.SUN_DISC
