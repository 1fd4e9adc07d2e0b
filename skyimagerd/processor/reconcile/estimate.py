"""One GHI, DNI and DHI from the sources that are believed, with models for what they leave open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from skyimagerd.fitting.bounds import Z95
from skyimagerd.fitting.diffuse.bound import DIRECTIONAL_ERROR
from skyimagerd.physics.separation import dirint, dirint_half_width
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.reconcile.least_squares import UNDETERMINED, Source, solve
from skyimagerd.processor.reconcile.sources import DHI_VIEW, DNI_VIEW, ghi_view
from skyimagerd.records import Irradiance

# The 95 % error of stray light that was fitted from GHI alone, as a share of DNI.
_SPLIT = 0.02
_LEAST_SINE = 0.05
# If the instruments give DNI to this standard error in W/m², the separation model is not used.
_MEASURED_DNI_SD = 25.0
# DIRINT looks at how the clearness has changed within this time.
_LONGEST_STEP_S = 3600.0


class Estimate(NamedTuple):
    """GHI, DNI and DHI in W/m².

    `bounds` are 95 % half-widths.

    `is_guessed`: GHI rests on a guess from the picture. `is_separated`: DNI rests on a model.
    """

    values: Irradiance = Irradiance()
    bounds: Irradiance = Irradiance()
    is_guessed: bool = False
    is_separated: bool = False

    def widened(self, share: float) -> "Estimate":
        """A copy whose bounds include a further error, which is this share of each value."""
        return self._with_more(*(share * value for value in self.values.numbers()))

    def with_calibration_errors(self, share: float, is_split_checked: bool, sun: Sun) -> "Estimate":
        """A copy whose bounds include the errors that the camera shares with the pyranometer.

        They are a `share` of each value, the pyranometer's directional error, and stray light that
        was put down to the wrong one of DNI and DHI, unless DHI was ever measured in sunshine.
        """
        dni = self.values.dni or 0.0
        directional, split = DIRECTIONAL_ERROR * dni, 0.0 if is_split_checked else _SPLIT * dni
        in_dni = math.hypot(directional, split) / max(ghi_view(sun)[0], _LEAST_SINE)
        return self.widened(share)._with_more(directional, in_dni, split)

    def _with_more(self, *errors: float) -> "Estimate":
        return self._replace(bounds=Irradiance(*map(math.hypot, self.bounds.numbers(), errors)))


@dataclass(slots=True)
class Separation:
    """Splits GHI with DIRINT, and remembers the last reading's clearness index for it."""

    time: float = 0.0
    clearness: float | None = None

    def source(self, time: datetime, ghi: float, sun: Sun, altitude: float) -> Source:
        is_recent = abs(time.timestamp() - self.time) <= _LONGEST_STEP_S
        earlier, day = self.clearness if is_recent else None, time.timetuple().tm_yday
        dni, self.clearness = dirint(ghi, sun, day, altitude, earlier)
        self.time = time.timestamp()
        sd = dirint_half_width(dni, ghi, sun) / Z95
        return Source.single("separation", DNI_VIEW, dni, sd, float(sun.clear_dni))


def estimate(
    time: datetime,
    sun: Sun,
    altitude: float,
    measured: Sequence[Source],
    guess: Source | None,
    separation: Separation,
) -> Estimate | None:
    """The best estimate from these sources.

    None if nothing tells GHI. A `guess` at GHI counts only if it is surer than the rest.
    """
    view, sources = ghi_view(sun), list(measured)
    solution = solve(sources)
    is_guessed = False
    if guess and guess.sd < solution.along(view)[1]:
        sources, is_guessed = [*sources, guess], True
        solution = solve(sources)
    ghi, ghi_sd = solution.along(view)
    if ghi_sd > UNDETERMINED:
        return None

    ghi = max(ghi, 0.0)
    modelled = separation.source(time, ghi, sun, altitude)
    is_separated = solution.along(DNI_VIEW)[1] > max(modelled.sd, _MEASURED_DNI_SD)
    if is_separated:
        # The model's DNI was computed from GHI, so it includes GHI's error and must not change GHI.
        slope = min(1 / max(view[0], _LEAST_SINE), 3 * modelled.light / max(ghi, 1.0))
        variance = modelled.covariance + (slope * ghi_sd) ** 2
        solution = solve([*sources, modelled._replace(covariance=variance)])
    (dni, dni_sd), (_, dhi_sd) = solution.along(DNI_VIEW), solution.along(DHI_VIEW)
    dni = min(max(dni, 0.0), ghi / max(view[0], 1e-3), float(sun.extraterrestrial))
    values = Irradiance(ghi, dni, max(ghi - dni * view[0], 0.0))
    bounds = Irradiance(Z95 * ghi_sd, Z95 * dni_sd, Z95 * dhi_sd)
    return Estimate(values, bounds, is_guessed, is_separated)
