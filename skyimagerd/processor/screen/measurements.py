"""What a reading says of each instrument alone, for those who weigh the two themselves."""

import numpy as np

from skyimagerd.methods.registry import METHODS
from skyimagerd.records import Flag, Irradiance, Reading


def measurements(reading: Reading) -> tuple[float, float, float]:
    """The reference's GHI, the camera's own GHI and the DNI; NaN where not to be believed.

    An interpolated reference is stale or knows the future, so it is left out. Where the leader's
    GHI is the reference over again, another method speaks for the camera.
    """
    reference, ghi, dni = reading.reference_ghi, reading.headline.ghi, reading.headline.dni
    if reading.method and METHODS[reading.method].uses_pyranometer:
        own = (name for name, method in METHODS.items() if not method.uses_pyranometer)
        others = (reading.methods.get(name, Irradiance()).ghi for name in own)
        ghi = next((value for value in others if value is not None), None)
        dni = None if Flag.REFERENCE_SUSPECT in reading.flags else dni
    if reading.flags & {Flag.REFERENCE_INTERPOLATED, Flag.REFERENCE_SUSPECT}:
        reference = None
    if Flag.CAMERA_SUSPECT in reading.flags:
        ghi = dni = None
    values = np.maximum(np.array([reference, ghi, dni], float), 0)
    return values[0], values[1], values[2]


def dni_needs_reference(reading: Reading) -> bool:
    """Whether the DNI was worked out from the reference, and so is as old as that."""
    return reading.method is not None and METHODS[reading.method].uses_pyranometer


def disowns_reference(reading: Reading) -> bool:
    """Whether there was a reference and it is rejected or doubted, rather than just missing."""
    return reading.reference_rejected or Flag.REFERENCE_SUSPECT in reading.flags


def shows_cloud(reading: Reading) -> bool:
    """Whether cloud may be sought in the picture, which takes colour."""
    return reading.flags.isdisjoint({Flag.CAMERA_FAULT, Flag.MONOCHROME})
