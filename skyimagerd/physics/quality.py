"""The BSRN (QCRad) limit and consistency tests. Irradiance is in W/m²."""

from typing import Literal

Component = Literal["ghi", "dni", "dhi"]

# The upper limit is a·S·μ^b + c, with S the extraterrestrial irradiance and μ = sin α.
_POSSIBLE = {"ghi": (1.5, 1.2, 100.0), "dhi": (0.95, 1.2, 50.0), "dni": (1.0, 0.0, 0.0)}
_USUAL = {"ghi": (1.2, 1.2, 50.0), "dhi": (0.75, 1.2, 30.0), "dni": (0.95, 0.2, 10.0)}
_SINE_15_DEG = 0.2588
_MIN_TESTED = 50.0


def is_possible(component: Component, value: float, extraterrestrial: float, mu: float) -> bool:
    """Whether a value is within the physically possible limits."""
    return -4 < value < _upper(_POSSIBLE[component], extraterrestrial, mu)


def is_usual(component: Component, value: float, extraterrestrial: float, mu: float) -> bool:
    """Whether a value is within the limits for extremely rare values."""
    return -2 < value < _upper(_USUAL[component], extraterrestrial, mu)


def closes(ghi: float, component_sum: float, mu: float) -> bool:
    """Whether GHI is within 8 % of DHI + DNI·μ, or 15 % with the sun below 15°."""
    if max(ghi, component_sum) <= _MIN_TESTED:
        return True
    return abs(ghi - component_sum) < (0.08 if mu > _SINE_15_DEG else 0.15) * component_sum


def diffuse_fits(ghi: float, dhi: float, mu: float) -> bool:
    """Whether DHI / GHI is under 1.05, or 1.10 with the sun below 15°."""
    return max(ghi, dhi) <= _MIN_TESTED or dhi < (1.05 if mu > _SINE_15_DEG else 1.10) * ghi


def _upper(terms: tuple[float, float, float], extraterrestrial: float, mu: float) -> float:
    factor, power, offset = terms
    return float(factor * extraterrestrial * max(mu, 0.0) ** power + offset)
