"""Forecasts GHI and DNI from the readings and the outlook, as clear-sky indices."""

from dataclasses import dataclass, field

import numpy as np

from skyimagerd.forecast.blend import Blend, Pending
from skyimagerd.forecast.history import History, Present
from skyimagerd.forecast.outlook import MINUTES, Outlook
from skyimagerd.forecast.state import NEVER
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Flag, Reading

# Below this the clear-sky model is too small and too wrong to divide by.
MIN_ELEVATION_DEG = 2.5
_FULL_DAYLIGHT_DEG = 20.0
# A reference counts as the present for this long, if nothing else is measured.
_REFERENCE_LIFE_S = 660
_BIAS_MEMORY_MIN = 40.0
_MAX_GAP_S = 1800


@dataclass
class Track:
    """One clear-sky index."""

    history: History
    blend: Blend = field(default_factory=lambda: Blend(Pending()))

    def forecast(self, time: float, present: Present, outlook: Outlook | None) -> Array:
        self.history.add(time, present, outlook)
        return self.blend.issue(time, present.index, self.history.guesses(time, present, outlook))

    def forget(self) -> None:
        """Drops the recent past and keeps what was learned from it."""
        self.history.forget()
        self.blend.pending, self.blend.scored = Pending(), NEVER


@dataclass
class Series:
    """`reference` is the last measured index, and `bias` what it exceeds the camera's by."""

    ghi: Track = field(default_factory=lambda: Track(History(shaded=0.4)))
    dni: Track = field(default_factory=lambda: Track(History(shaded=0.05)))
    time: float = NEVER
    reference: float = 0.0
    reference_time: float = NEVER
    bias: float = 0.0
    bias_minutes: float = 0.0

    def update(
        self, reading: Reading, suns: Sun, outlook: Outlook | None
    ) -> tuple[Array, Array, float]:
        """GHI and DNI as rows of value, low and high for `MINUTES`, and the present index of GHI.

        `suns` is the sun now and at `MINUTES`. What cannot be forecast is NaN.
        """
        time = reading.time.timestamp()
        step_s, self.time = time - self.time, time
        if not 0 < step_s <= _MAX_GAP_S:
            self.ghi.forget()
            self.dni.forget()
            self.reference_time, self.bias, self.bias_minutes = NEVER, 0.0, 0.0
        ghi = dni = np.full((len(MINUTES), 3), np.nan)
        if suns.elevation[0] < MIN_ELEVATION_DEG:
            return ghi, dni, np.nan
        clear_ghi, clear_dni = np.maximum(suns.clear_ghi, 1e-3), np.maximum(suns.clear_dni, 1e-3)
        measured, camera, beam = np.array(measurements(reading)) / [
            *[clear_ghi[0]] * 2,
            clear_dni[0],
        ]
        daylight = min(suns.elevation[0] / _FULL_DAYLIGHT_DEG, 1.0) ** 2
        now, other, truth = self._anchor(time, measured, camera)
        if np.isfinite(truth):
            self.ghi.blend.learn(time, truth, clear_ghi[0], step_s)
        if np.isfinite(now):
            diffuse = now - beam * clear_dni[0] * suns.direction[0, 2] / clear_ghi[0]
            ghi = self.ghi.forecast(time, Present(now, other, diffuse, daylight), outlook)
        if np.isfinite(beam):
            self.dni.blend.learn(time, beam, clear_dni[0], step_s)
            dni = self.dni.forecast(time, Present(beam, np.nan, np.nan, daylight), outlook)
        dni = np.minimum(dni * clear_dni[1:, None], suns.extraterrestrial[1:, None])
        return ghi * clear_ghi[1:, None], dni, now

    def _anchor(self, time: float, measured: float, camera: float) -> tuple[float, float, float]:
        """The present index, a second opinion, and the value to score forecasts by."""
        age_s = time - self.reference_time
        if np.isfinite(measured):
            self.reference, self.reference_time = measured, time
            if np.isfinite(camera):
                minutes = min(age_s / 60, 5)
                self.bias_minutes = min(self.bias_minutes + minutes, _BIAS_MEMORY_MIN)
                self.bias += (measured - camera - self.bias) * minutes / (self.bias_minutes + 5)
            return measured, np.nan, measured
        if age_s > _REFERENCE_LIFE_S:
            return camera, np.nan, camera
        if np.isfinite(camera):
            return max(camera + self.bias, 0.0), self.reference, np.nan
        return self.reference, np.nan, np.nan


def measurements(reading: Reading) -> tuple[float, float, float]:
    """The reference's GHI and the camera's GHI and DNI, or NaN.

    An interpolated reference is stale or knows the future, so it is left out, and so is all that
    the hybrid method made of it.
    """
    values = [reading.reference_ghi, reading.headline.ghi, reading.headline.dni]
    if Flag.REFERENCE_INTERPOLATED in reading.flags:
        values = [None] * 3 if reading.method == "hybrid" else [None, *values[1:]]
    reference, ghi, dni = np.maximum(np.array(values, float), 0)
    return reference, ghi, dni
