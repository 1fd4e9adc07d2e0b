"""Where each direction of the sky falls on the sensor."""

from typing import Annotated, Literal

from pydantic import Field

from skyimagerd.records.base import Model

Projection = Literal["equisolid", "equidistant"]
Radius = Annotated[float, Field(gt=4, le=20_000)]
Tilt = Annotated[float, Field(ge=0, le=45)]
Distortion = Annotated[float, Field(ge=-0.3, le=0.3)]

# Azimuth and elevation in degrees of points along the skyline, joined by straight lines.
Horizon = tuple[
    tuple[Annotated[float, Field(ge=0, le=360)], Annotated[float, Field(ge=0, le=80)]], ...
]


class Lens(Model):
    """A fisheye lens; `skyimagerd.physics.fisheye` gives the equations.

    The optical axis leans `tilt_deg` from the zenith towards `tilt_azimuth_deg`.
    """

    projection: Projection = "equisolid"
    centre: tuple[float, float]
    radius_px: Radius
    north_deg: float = 0.0
    tilt_deg: Tilt = 0.0
    tilt_azimuth_deg: float = 0.0
    distortion: Distortion = 0.0
    mirrored: bool = False
