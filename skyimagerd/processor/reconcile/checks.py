"""How the camera checks the sensors: by what it measures, or else by what it can guess."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from skyimagerd.physics.clear_sky import clean_sky_dni
from skyimagerd.processor.reconcile.doubts import GROSS_Z
from skyimagerd.processor.reconcile.least_squares import Source, solve
from skyimagerd.processor.reconcile.moment import Instruments
from skyimagerd.processor.reconcile.sources import CAMERA, ghi_view

# A camera that measures the beam may differ by this share at most, however wide its own bound. It
# is the 8 % of the BSRN closure test, with a small margin.
_WIDEST_TOLERANCE = 0.085
# A camera that cannot measure the beam is sometimes far out. As a check, its GHI has at least this
# standard error, as a share of the clear sky's GHI.
_GUESS_SD = 0.1
# The same for each air mass, which is the greater under a low sun.
_GUESS_SD_PER_AIR_MASS = 0.06


class Checks(NamedTuple):
    """The sources as they are compared, and the names of those that are only guesses."""

    sources: list[Source]
    guesses: frozenset[str] = frozenset()


def checks_of(moment: Instruments, by_clear_sky: Source | None, gain_sd: float) -> Checks:
    """The sources that are compared at this moment.

    `gain_sd` is how far the camera's gain may have moved since it was last compared.
    """
    sensors, view = list(moment.sensors), ghi_view(moment.sun)
    if camera := _measuring_camera(moment):
        camera = camera.corrected(1.0, gain_sd)
        widest, sd = _WIDEST_TOLERANCE / GROSS_Z * camera.light, solve([camera]).along(view)[1]
        if moment.camera_is_sure and sd > widest > 0:
            camera = camera._replace(covariance=camera.covariance * (widest / sd) ** 2)
        return Checks([*sensors, camera])
    if guess := moment.guess:
        least = max(_GUESS_SD, _GUESS_SD_PER_AIR_MASS / max(view[0], 0.01)) * guess.clear_light
        guess = guess._replace(covariance=np.maximum(guess.covariance, least**2))
    guess = surest([guess, by_clear_sky])
    return Checks([*sensors, guess], frozenset({CAMERA})) if guess else Checks(sensors)


def surest(guesses: Iterable[Source | None]) -> Source | None:
    return min(filter(None, guesses), key=lambda guess: guess.sd, default=None)


def _measuring_camera(moment: Instruments) -> Source | None:
    camera = moment.camera
    if camera is None or moment.diffuse_share is not None:
        return camera
    if not moment.sensors:
        return None
    # The camera measured only DHI. It contradicts the sensors only if they imply an impossible DNI,
    # and is then compared using the nearest possible DNI.
    implied = float(solve(moment.measured).values[0])
    dni = min(max(implied, 0.0), clean_sky_dni(moment.sun, moment.altitude))
    if dni == implied:
        return None
    view = ghi_view(moment.sun)
    ghi = camera.light + (view[0] - camera.views[0, 0]) * dni
    return Source.single(CAMERA, view, ghi, camera.sd, float(moment.sun.clear_ghi))
