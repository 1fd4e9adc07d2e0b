"""How large the camera's errors may be under three typical skies, for an operator to read."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from skyimagerd.config import Config
from skyimagerd.fitting import conditions
from skyimagerd.fitting.bounds import Z95, ErrorBudget, stray_light_error
from skyimagerd.fitting.conditions import Case
from skyimagerd.fitting.diffuse.bound import DHI, DIRECTIONAL_ERROR
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.registry import active_methods
from skyimagerd.physics.sun import solar_day, sun_at
from skyimagerd.records.calibration import ErrorBound

# For each of `conditions.SKIES`: DNI as a share of the clear sky's, and DHI of its GHI. In
# sunshine, DHI is the clear sky's own.
_TYPICAL_LIGHT = ((1.0, None), (0.4, 0.35), (0.0, 0.3))
# The least sine of the noon sun's elevation that is used. It is about 6°.
_LEAST_SINE = 0.1


class ExpectedError(NamedTuple):
    """The error to expect in one quantity under one kind of sky.

    `bound` is the 95 % half-width in W/m². `is_checked`: a reference has confirmed it.
    """

    quantity: str
    sky: str
    bound: int
    is_checked: bool


def expected_errors(calibration: Calibration, config: Config, now: float) -> list[ExpectedError]:
    """The errors of GHI, DNI and DHI at today's noon, by the best method that the camera has.

    A quantity that the camera cannot give is left out. Each reading has a bound of its own, which
    also depends on its picture.
    """
    longitude = config.station.longitude
    noon = (float(solar_day(now, longitude)) + 0.5 - longitude / 360) * 86_400
    sun = sun_at(config.station, noon)
    sine = max(float(sun.direction[2]), _LEAST_SINE)
    stray_share = stray_light_error(calibration.diffuse, dni=1.0)
    found = []
    for quantity, budget, bound in _error_models(calibration, config):
        checked = conditions.skies_of(bound.seen) if bound and bound.days else []
        widths = {}
        for sky, (of_dni, of_ghi) in zip(conditions.SKIES, _TYPICAL_LIGHT, strict=True):
            dni = of_dni * float(sun.clear_dni)
            dhi = float(sun.clear_dhi if of_ghi is None else of_ghi * sun.clear_ghi)
            # Stray light moves light between DHI and the beam, and leaves their sum alone.
            shared = {"ghi": DIRECTIONAL_ERROR, "dni": stray_share / sine, "dhi": stray_share}
            case = Case(noon, sun, dhi + dni * sine, dni, dhi)
            if budget:
                width = budget.half_width(bound, case, shared[quantity] * dni)
            else:  # DNI is GHI less DHI, over the sine of the sun's elevation.
                of_dhi = DHI.half_width(bound, case, stray_share * dni)
                width = math.hypot(of_dhi, DIRECTIONAL_ERROR * dni) / sine
            widths[sky] = max(width, Z95 * (bound.rmse or 0.0) if bound else 0.0)
        sunshine, broken, _ = conditions.SKIES
        widths[broken] = max(widths[broken], widths[sunshine])  # Broken cloud has sunny moments.
        found += [
            ExpectedError(quantity, sky, math.ceil(width), sky in checked and budget is not None)
            for sky, width in widths.items()
        ]
    return found


def checked_conditions(calibration: Calibration, config: Config) -> str | None:
    """Such as "2 days in June, with the sun about 10° to 65° high"."""
    bounds = [bound for *_, bound in _error_models(calibration, config) if bound and bound.days]
    if not (best := max(bounds, key=lambda bound: bound.days or 0, default=None)) or not best.seen:
        return None
    days = "one day" if best.days == 1 else f"{best.days} days"
    return f"{days} {conditions.season_and_sun(best.seen)}"


def _error_models(
    calibration: Calibration, config: Config
) -> Iterator[tuple[str, ErrorBudget | None, ErrorBound | None]]:
    """DNI has no budget of its own where it is the pyranometer's GHI less the camera's DHI."""
    ready = [method for method in active_methods(config) if method.model_in(calibration)]
    for quantity in ("ghi", "dni"):
        if method := next((each for each in ready if quantity in each.error_budgets), None):
            bound = getattr(calibration.uncertainty, f"{method.name}_{quantity}")
            yield quantity, method.error_budgets[quantity], bound
        elif quantity == "dni" and calibration.diffuse:
            yield quantity, None, calibration.uncertainty.dhi
    if calibration.diffuse:
        yield "dhi", DHI, calibration.uncertainty.dhi
