"""The calibration of the `luminance` method."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from skyimagerd.methods.luminance.correction import Correction
from skyimagerd.methods.luminance.cues import CUES, FORMAT_1_CUES
from skyimagerd.methods.luminance.forest import Forest
from skyimagerd.records.base import Model
from skyimagerd.records.lens import Lens

# One value for each cue. Older calibrations have fewer than there are `CUES`.
PerCue = Annotated[tuple[float, ...], Field(min_length=FORMAT_1_CUES, max_length=len(CUES))]


class SunshineModel(Model):
    """GHI = diffuse·D + clear-sky GHI·(floor + beam·logistic(bias + weights·cues)).

    D is the picture's diffuse sum. `share` is this model's part in the blend.
    """

    share: Annotated[float, Field(ge=0, le=1)] = 1.0
    clear_sky: Literal["ineichen", "yang"] = "ineichen"
    diffuse: NonNegativeFloat
    floor: NonNegativeFloat
    beam: NonNegativeFloat
    bias: float
    weights: PerCue


class FittedRange(Model):
    """The lowest and highest values that the fit saw. `luminance` is the cubic's argument."""

    elevation: tuple[float, float]
    luminance: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    cues: tuple[PerCue, PerCue]


class LuminanceModel(Model):
    """The calibration of `luminance`: `sunshine` models, and a `correction` of their result.

    `lens` is the one that the fit looked through; with `follows_spot` it was only a guess, and the
    brightest spot stands for the sun. A calibration of format 1, or one written by hand, may have
    Dev et al.'s `cubic`, constant term first, which takes the share that `sunshine` leaves. One of
    format 2 has a `forest` in place of the correction.
    """

    cubic: tuple[float, float, float, float] | None = None
    sunshine: tuple[SunshineModel, ...] = ()
    fitted: FittedRange | None = None
    lens: Lens | None = None
    follows_spot: bool = False
    forest: Forest | None = None
    correction: Correction | None = None

    @property
    def cubic_share(self) -> float:
        return max(1 - sum(member.share for member in self.sunshine), 0)

    @model_validator(mode="after")
    def _is_a_blend(self) -> Self:
        if sum(member.share for member in self.sunshine) > 1.001:
            raise ValueError("the shares of the sunshine models add up to more than 1")
        if self.cubic is None and self.cubic_share > 0.001:
            raise ValueError("it needs a cubic, or sunshine models whose shares add up to 1")
        if self.fitted and len(self.fitted.cues[0]) != len(self.fitted.cues[1]):
            raise ValueError("fitted.cues needs as many highest values as lowest")
        return self
