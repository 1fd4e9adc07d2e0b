"""A calibration: all that turns an observation into W/m². Users may write one by hand."""

from typing import Any, Self

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from skyimagerd.methods.disc.model import DiscModel
from skyimagerd.methods.luminance.model import LuminanceModel
from skyimagerd.methods.smear.model import SmearModel
from skyimagerd.records.calibration import SharedCalibration


class Calibration(SharedCalibration):
    """A camera's calibration. Each method's model is in the field that has the method's name."""

    smear: SmearModel | None = None
    disc: DiscModel | None = None
    luminance: LuminanceModel | None = None

    def parts(self) -> list[str]:
        """The names of the parts that it has."""
        models = (
            name for name in Calibration.model_fields if name not in SharedCalibration.model_fields
        )
        return [
            name for name in ("tone", "lens", "rolloff", "diffuse", *models) if getattr(self, name)
        ]

    @model_validator(mode="after")
    def _beam_has_diffuse(self) -> Self:
        for name in ("smear", "disc"):
            if getattr(self, name) is not None and self.diffuse is None:
                raise ValueError(f"{name} needs diffuse as well, since GHI is their sum")
        return self

    @model_serializer(mode="wrap")
    def _errors_last(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = dump(self)
        return dict(sorted(fields.items(), key=lambda item: item[0] in ("uncertainty", "scores")))
