"""A calibration: all that turns an observation into W/m². Users may write one by hand."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field, PositiveFloat

from skyimagerd.records.base import Model
from skyimagerd.records.lens import Horizon, Lens
from skyimagerd.records.luminance import LuminanceModel

Span = tuple[AwareDatetime, AwareDatetime]


class DiffuseModel(Model):
    scale: PositiveFloat
    stray_fraction: Annotated[float, Field(ge=0, le=0.3)] = 0.0


class SmearModel(Model):
    factor: PositiveFloat


class Calibration(Model):
    """`fitted` lists the spans of time that the fit saw, and `missing` what it still waits for."""

    format: Literal[1] = 1
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")] = "manual"
    created: AwareDatetime | None = None
    valid_from: AwareDatetime | None = None
    fitted: tuple[Span, ...] = ()
    missing: tuple[str, ...] = ()
    lens: Lens | None = None
    proposed_horizon: Horizon = ()
    rolloff: tuple[float, ...] = ()
    diffuse: DiffuseModel | None = None
    smear: SmearModel | None = None
    luminance: LuminanceModel | None = None
