"""Forecasts GHI and DNI from the measurements and the outlook, as clear-sky indices."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skyimagerd.forecast.blend import Blend, Pending
from skyimagerd.forecast.history import STEP_S, IndexHistory, Levels
from skyimagerd.forecast.inputs import MIN_ELEVATION_DEG
from skyimagerd.forecast.measured import Indices, Log, clear_sky, from_log, from_reading
from skyimagerd.forecast.outlook import MINUTES, Outlook
from skyimagerd.forecast.predictors import Present, predictors, regime_of
from skyimagerd.forecast.present import MEASUREMENT_LIFE_S, CameraError
from skyimagerd.physics.arrays import NEVER, Array
from skyimagerd.physics.sun import Site, Sun
from skyimagerd.records import Flag, Reading

_FULL_DAYLIGHT_DEG = 20.0
# Between values of DNI, DHI is held for this long and the beam is taken from GHI.
_DIFFUSE_LIFE_S = 330
_MAX_GAP_S = 1800
# The width of an 80 % interval, in standard deviations.
_INTERVAL_SDS = 2.56
_NO_FORECAST = np.full((len(MINUTES), 3), np.nan)


class Forecasts(NamedTuple):
    """The forecasts that are issued at one moment.

    For each of `MINUTES`, or NaN: `ghi` and `dni` have the value, low and high in W/m².

    `change` is that of GHI's index, ± `spread`, and `clear` the GHI of an index of 1.
    """

    ghi: Array
    dni: Array
    change: Array
    spread: Array
    clear: Array


@dataclass
class IndexForecaster:
    """The forecaster of one clear-sky index. `latest` was measured at the time `measured`."""

    history: IndexHistory
    blend: Blend = field(default_factory=Blend)
    camera: CameraError = field(default_factory=CameraError)
    measured: float = NEVER
    latest: float = 0.0

    def forecast(
        self,
        time: float,
        new: Indices,
        daylight: float,
        clear: Array,
        outlook: Outlook | None,
        diffuse: float = np.nan,
    ) -> tuple[float, Array]:
        """The index now, and rows of `Blend.issue`; or NaN. `clear` is the clear sky ahead."""
        history, camera = self.history, np.nan
        if math.isfinite(new.camera):
            camera = self.camera.corrected(time, new.camera)
            self.camera.note(time, new.camera)
        for when, index in new.rows:
            if when > self.measured:
                self.measured, self.latest = when, index
                history.add(when, index, daylight, diffuse)
        age_s = time - self.measured
        if age_s > MEASUREMENT_LIFE_S:
            if math.isnan(camera):
                return np.nan, _NO_FORECAST
            history.add(time, camera, daylight, diffuse)
            self.camera.times.fill(NEVER)
        history.foresee(time, outlook)
        regime = regime_of(history.summary, daylight, outlook)

        present = Present(self.latest, age_s / 60)
        if age_s > MEASUREMENT_LIFE_S:
            present = Present(camera)
        elif math.isfinite(gap := camera - self.latest):
            share = self.camera.share(gap, age_s / 60, regime)
            now, age_min = self.latest + share * gap, (1 - share) * age_s / 60
            present = Present(now, age_min, share * (1 - share) * gap**2 / 2)
        if new.rows:
            self.camera.learn(history, regime)
        self.blend.learn(history)
        levels = history.levels(diffuse) if outlook and outlook.motion.trust else Levels()
        predicted = predictors(history.summary, levels, regime, present, outlook)
        return present.now, self.blend.issue(time, present.now, predicted, clear)

    def forget(self) -> None:
        """Drops the recent past and keeps what was learned from it."""
        self.history.forget()
        self.camera.forget()
        self.blend.pending, self.blend.scored, self.measured = Pending(), NEVER, NEVER


@dataclass
class IrradianceForecaster:
    """The forecasters of GHI and of DNI.

    `diffuse` is the part of GHI's index that was not beam at `diffuse_time`.

    `disowned` is when screening last found fault with the reference.
    """

    ghi: IndexForecaster = field(default_factory=lambda: IndexForecaster(IndexHistory(shaded=0.4)))
    # DNI comes from the better methods only, or from a GHI that has been weighed already.
    dni: IndexForecaster = field(
        default_factory=lambda: IndexForecaster(
            IndexHistory(shaded=0.05), camera=CameraError(variance=0.05**2)
        )
    )
    time: float = NEVER
    diffuse: float = 0.0
    diffuse_time: float = NEVER
    disowned: float = NEVER

    def update(
        self,
        reading: Reading,
        suns: Sun,
        outlook: Outlook | None,
        site: Site,
        reference_age_s: float = 0.0,
        log: Log | None = None,
    ) -> Forecasts:
        """Takes in a reading, and issues its forecasts. `suns` is the sun now and at `MINUTES`."""
        time, sun = reading.time.timestamp(), Sun(*(values[0] for values in suns))
        step_s, self.time = time - self.time, time
        if not 0 < step_s <= _MAX_GAP_S:
            self._forget()
        if sun.elevation < MIN_ELEVATION_DEG:
            return Forecasts(_NO_FORECAST, _NO_FORECAST, *_NO_FORECAST.T)
        is_disowned = reading.reference_rejected or Flag.REFERENCE_SUSPECT in reading.flags
        if is_disowned and reading.mast_ghi is None:
            # Screening takes a while to notice a fault, so what came just before is suspect too.
            if self.ghi.measured > NEVER:
                self._forget()
            self.disowned = time
        ghi_after, dni_after = (max(t.measured, time - _MAX_GAP_S) for t in (self.ghi, self.dni))
        ghi, dni, diffuse = from_reading(reading, reference_age_s, ghi_after, sun, site)
        if log:
            # The verdict on the latest GHI also applies to the rows since the previous verdict.
            is_trusted = self.disowned < ghi_after
            if (
                is_trusted
                and reading.mast_ghi is None
                and ghi.rows
                and ghi.rows[-1][0] - ghi_after > 2.5 * STEP_S
            ):
                ghi = ghi._replace(rows=from_log(log, "ghi", ghi_after, time, sun, site))
            dni = dni._replace(rows=from_log(log, "dni", dni_after, time, sun, site) or dni.rows)
        if math.isfinite(diffuse):
            self.diffuse, self.diffuse_time = diffuse, time
        elif time - self.diffuse_time < _DIFFUSE_LIFE_S:
            diffuse = self.diffuse

        clear = clear_sky(suns, "ghi")
        daylight = min(float(sun.elevation) / _FULL_DAYLIGHT_DEG, 1.0) ** 2
        now, ghi_ahead = self.ghi.forecast(time, ghi, daylight, clear[1:], outlook, diffuse)
        if math.isnan(dni.camera) and daylight == 1 and math.isfinite(now - diffuse):
            beam_share = sun.clear_dni * sun.direction[2] / clear[0]
            dni = dni._replace(camera=max(now - diffuse, 0) / beam_share)
        _, dni_ahead = self.dni.forecast(time, dni, daylight, suns.clear_dni[1:], outlook)
        return Forecasts(
            ghi_ahead * clear[1:, None],
            np.minimum(dni_ahead * suns.clear_dni[1:, None], suns.extraterrestrial[1:, None]),
            ghi_ahead[:, 0] - now,
            (ghi_ahead[:, 2] - ghi_ahead[:, 1]) / _INTERVAL_SDS,
            clear[1:],
        )

    def _forget(self) -> None:
        self.ghi.forget()
        self.dni.forget()
        self.diffuse_time = self.disowned = NEVER
