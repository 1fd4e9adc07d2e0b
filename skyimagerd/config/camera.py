"""The `camera` section."""

from typing import Literal

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from skyimagerd.config.base import ConfigPath
from skyimagerd.records.base import Model


class CropConfig(Model):
    x: NonNegativeInt
    y: NonNegativeInt
    width: PositiveInt
    height: PositiveInt


class CameraConfig(Model):
    kind: Literal["genicam", "http", "folder", "simulated"] = "genicam"
    cti: ConfigPath | None = None
    serial: str | None = None
    exposures_us: tuple[PositiveFloat, ...] = (3000, 12000, 48000)
    smear_exposure_us: PositiveFloat = 75
    crop: CropConfig | None = None
