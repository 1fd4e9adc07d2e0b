"""The parts of a calibration that belong to no one method."""

from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    AwareDatetime,
    Field,
    NonNegativeFloat,
    PositiveFloat,
)

from skyimagerd.records.base import Model
from skyimagerd.records.clear_days import ClearDays
from skyimagerd.records.landmarks import Landmarks
from skyimagerd.records.lens import Horizon, Lens
from skyimagerd.records.tone import ToneCurve


def _ascending(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(a[0] >= b[0] for a, b in pairwise(points)):
        raise ValueError("the points must be in ascending order")
    return points


def _low_first(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("the lower limit must come first")
    return limits


Span = tuple[AwareDatetime, AwareDatetime]
Range = Annotated[tuple[float, float], AfterValidator(_low_first)]
Curve = Annotated[tuple[tuple[float, PositiveFloat], ...], AfterValidator(_ascending)]
Fraction = Annotated[float, Field(ge=0, le=0.3)]
ColourWeights = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


# The terms of a diffuse model that a fit adjusts, in the order of its `error_modes`.
DIFFUSE_TERMS = (
    "scale",
    "stray_fraction",
    "stray_slope",
    "veil_fraction",
    "saturation",
    "colour_slope",
    "exponent",
)
PerTerm = tuple[float, float, float, float, float, float, float]


class CameraKind(Model):
    """The pictures that a calibration was fitted on. It says nothing about any others."""

    kind: Literal["raw", "colour"]
    size: tuple[int, int]
    exposure_known: bool
    tone: str | None = None


class Position(Model):
    """A place, in degrees north and east, and metres above the sea."""

    latitude: float
    longitude: float
    altitude: float = 0.0


class DiffuseModel(Model):
    """The model that turns the sky's brightness into DHI. `physics.diffuse` has the equations.

    `scale` is in W/m²/sr per unit of colour-weighted brightness. Stray light on the horizontal is
    DNI·(`stray_fraction` + `stray_slope`·sin α) near the sun, and DNI·`veil_fraction` over the
    whole picture. Under a beam of 1000 W/m², `glare_share` of the light near the sun is stray as
    well; only fits of format 1 set it. A saturated pixel is taken as 1 + `saturation` times as
    bright as it reads. Light goes with brightness to the power of `exponent` in colour pictures
    that have no fitted tone curve. `stray_fitted` is False while the stray terms are only typical.

    Each of the `error_modes` is an independent change of ln `scale` and the other DIFFUSE_TERMS,
    by one standard error: together they are what the fit could not determine.
    """

    scale: PositiveFloat
    colour_weights: ColourWeights | None = None
    stray_fraction: Fraction = 0.0
    stray_slope: Fraction = 0.0
    veil_fraction: Fraction = 0.0
    glare_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    stray_fitted: bool = True
    saturation: Annotated[float, Field(ge=0, le=20)] = 0.0
    colour_slope: Annotated[float, Field(ge=-3, le=3)] = 0.0
    colour_pivot: float = 0.0
    colour_range: Range = (-2.0, 2.0)
    use_illuminance: bool = False
    exponent: Annotated[float, Field(ge=0.3, le=2)] = 1.0
    error_modes: tuple[PerTerm, ...] = ()


class Terms(Model):
    """A 95 % half-width in W/m²: the root of the summed squares of these terms.

    `floor` is in W/m². The others are shares of DHI, DNI, the horizontal beam, GHI, the clear
    sky's GHI, the light that was added for saturated pixels, and the method's own doubt.
    """

    floor: NonNegativeFloat = 0.0
    of_dhi: NonNegativeFloat = 0.0
    of_dni: NonNegativeFloat = 0.0
    of_beam: NonNegativeFloat = 0.0
    of_ghi: NonNegativeFloat = 0.0
    of_clear_sky: NonNegativeFloat = 0.0
    of_saturation: NonNegativeFloat = 0.0
    of_doubt: NonNegativeFloat = 0.0


class Seen(NamedTuple):
    """Conditions in which errors were measured, as `fitting.conditions` defines them.

    `evidence` is in half hours, and `factor` is the size of those errors beside all others.
    """

    elevation: float
    day_of_year: Annotated[float, Field(ge=0, le=366)]
    haze: float
    cloud: float
    evidence: NonNegativeFloat
    factor: NonNegativeFloat


class ErrorBound(Terms):
    """The terms that held 95 % of the held-out errors, which had this `rmse` over these `days`."""

    rmse: NonNegativeFloat | None = None
    days: int | None = None
    seen: tuple[Seen, ...] = ()


class Uncertainty(Model):
    """The fitted error bounds of a calibration.

    `hybrid_beam`, over sin α, bounds the hybrid DNI. Without it that follows from `dhi`.
    """

    dhi: ErrorBound | None = None
    smear_ghi: ErrorBound | None = None
    smear_dni: ErrorBound | None = None
    disc_ghi: ErrorBound | None = None
    disc_dni: ErrorBound | None = None
    disc_dhi: ErrorBound | None = None
    hybrid_beam: ErrorBound | None = None
    luminance_ghi: ErrorBound | None = None


class Score(Model):
    """The error of one model on data that it was not fitted to, in W/m²."""

    name: str
    rmse: NonNegativeFloat
    mean: float
    count: int
    chosen: bool = True


class SharedCalibration(Model):
    """What the methods share; `methods.calibration.Calibration` adds the model of each.

    `fitted` lists the spans of time that the fit saw, and `missing` what it still waits for.
    `position` is where the configuration put the station then.

    `rolloff` is the lens's relative transmission at equal steps from its axis to 90°. A lens
    that is not `lens_oriented` has an unknown north, and serves only under a sunless sky.
    """

    format: Literal[1, 2, 3] = 3
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")] = "manual"
    created: AwareDatetime | None = None
    valid_from: AwareDatetime | None = None
    fitted: tuple[Span, ...] = ()
    missing: tuple[str, ...] = ()
    position: Position | None = None
    camera: CameraKind | None = None
    tone: ToneCurve | None = None
    lens: Lens | None = None
    lens_oriented: bool = True
    proposed_horizon: Horizon = ()
    landmarks: Landmarks | None = None
    clear_days: ClearDays | None = None
    rolloff: tuple[Annotated[float, Field(ge=0.05, le=2)], ...] = ()
    diffuse: DiffuseModel | None = None
    uncertainty: Uncertainty = Uncertainty()
    scores: tuple[Score, ...] = ()
