"""The lens's roll-off from a picture of an evenly lit dome."""

import numpy as np

from skyimagerd.errors import InputError
from skyimagerd.records import Lens, Observation

_STEPS = 11
_RIM = 0.96  # As a share of the radius. Beyond it the image circle blurs into the dark surround.


def fit_rolloff(flat_field: Observation, lens: Lens, size: tuple[int, int]) -> tuple[float, ...]:
    """The transmission at equal steps from the axis to 90°, relative to that on the axis.

    This is 1 / β'(r) of Kurtz & Kleissl (2017), eq. 3, as an even polynomial in r.
    """
    if flat_field.size != size:
        theirs, ours = (f"{width} × {height} px" for width, height in (flat_field.size, size))
        raise InputError(f"the flat field has {theirs}, but the captures have {ours}")
    grid = flat_field.detail or flat_field.sky
    x, y = np.meshgrid(*grid.centres())
    reach = np.hypot(x - lens.centre[0], y - lens.centre[1]) / lens.radius_px
    inside = reach < _RIM - grid.cell_px / lens.radius_px
    brightness = grid.rgb.sum(axis=2)[inside]
    if grid.saturated[inside].mean() > 0.01:
        raise InputError("the flat field is saturated: take it with a shorter exposure")
    terms = np.polynomial.Polynomial.fit(reach[inside] ** 2, brightness, 3)
    profile = terms(np.linspace(0, 1, _STEPS) ** 2)
    scatter = np.std(brightness - terms(reach[inside] ** 2))
    if (
        profile.min() <= 0.1 * profile[0]
        or profile.max() > 1.2 * profile[0]
        or scatter > 0.1 * profile[0]
    ):
        raise InputError("the flat field is not evenly lit")
    return tuple((profile / profile[0]).round(4).tolist())
