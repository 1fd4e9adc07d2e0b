"""The whole configuration."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from skyimagerd.config.base import ConfigPath
from skyimagerd.config.camera import CameraConfig
from skyimagerd.config.files import FilesConfig
from skyimagerd.config.forecast import ForecastConfig
from skyimagerd.config.optics import LensConfig, SensorConfig
from skyimagerd.config.outputs import MqttConfig, ScadaConfig, WebConfig
from skyimagerd.config.pyranometer import PyranometerConfig
from skyimagerd.config.reconcile import ReconcileConfig
from skyimagerd.config.retention import ArchiveConfig, RetentionConfig
from skyimagerd.config.sensors import MAX_SENSORS, MastSensor, check_mast
from skyimagerd.config.service import ServiceConfig
from skyimagerd.config.site import PlaneConfig, StationConfig
from skyimagerd.config.sky_mask import DrawnMask, read_sky_mask
from skyimagerd.config.spectral import SpectralConfig
from skyimagerd.records.base import Model
from skyimagerd.records.lens import Horizon
from skyimagerd.records.reading import COMBINED

# In their default order.
Method = Literal["combined", "smear", "disc", "hybrid", "pyranometer", "luminance"]


class Config(Model):
    station: StationConfig
    state_dir: Annotated[ConfigPath, Field(validate_default=True)] = Path("state")
    cadence_s: Annotated[int, Field(ge=1, le=3600)] = 30
    methods: Annotated[tuple[Method, ...], Field(min_length=1)] = get_args(Method)
    smear_model: Literal["auto", "smooth", "table", "network"] = "auto"
    calibration: ConfigPath | None = None
    camera: CameraConfig | None = None
    sensor: SensorConfig = SensorConfig()  # The camera's image sensor.
    lens: LensConfig = LensConfig()
    horizon: Annotated[Horizon, Field(max_length=720)] = ()
    sky_mask: ConfigPath | None = None
    files: FilesConfig = FilesConfig()
    planes: Annotated[tuple[PlaneConfig, ...], Field(max_length=200)] = ()
    forecast: ForecastConfig = ForecastConfig()
    pyranometer: PyranometerConfig | None = None
    sensors: Annotated[tuple[MastSensor, ...], Field(max_length=MAX_SENSORS)] = ()
    reconcile: ReconcileConfig = ReconcileConfig()
    spectral: SpectralConfig | None = None
    mqtt: MqttConfig | None = None
    scada: ScadaConfig | None = None
    web: WebConfig | None = None
    archive: ArchiveConfig | None = None
    retention: RetentionConfig = RetentionConfig()
    service: ServiceConfig = ServiceConfig()

    @cached_property
    def drawn_mask(self) -> DrawnMask | None:
        """The picture that `sky_mask` names, as it was when the configuration was read."""
        return read_sky_mask(self.sky_mask) if self.sky_mask else None

    @property
    def active_methods(self) -> tuple[str, ...]:
        """The methods that are fitted and run. `combined` draws on all, listed or not."""
        names = (*self.methods, *get_args(Method)) if COMBINED in self.methods else self.methods
        return tuple(name for name in dict.fromkeys(names) if name != COMBINED)

    @property
    def measures_ghi(self) -> bool:
        """Whether it has a pyranometer for GHI, under `pyranometer` or among the `sensors`."""
        return self.pyranometer is not None or any(s.measures == "ghi" for s in self.sensors)

    @model_validator(mode="after")
    def _mask_is_readable(self) -> Self:
        try:
            _ = self.drawn_mask
        except ValueError as error:
            raise ValueError(f"sky_mask: {error}") from None
        return self

    @model_validator(mode="after")
    def _sensors_fit_together(self) -> Self:
        check_mast(self.sensors, self.pyranometer, [plane.name for plane in self.planes])
        return self

    @field_validator("methods")
    @classmethod
    def _each_method_once(cls, methods: tuple[Method, ...]) -> tuple[Method, ...]:
        if len(set(methods)) < len(methods):
            raise ValueError("a method is listed twice")
        return methods

    @model_validator(mode="after")
    def _channels_have_wavelengths(self) -> Self:
        custom = self.pyranometer and self.pyranometer.custom
        if custom and custom.spectrum and self.spectral is None:
            raise ValueError("pyranometer.custom.spectrum needs a `spectral` section")
        return self

    @field_validator("planes")
    @classmethod
    def _columns_differ(cls, planes: tuple[PlaneConfig, ...]) -> tuple[PlaneConfig, ...]:
        columns = [p.name + part for p in planes for part in ("", "_beam", "_sky", "_ground")]
        for column in columns:
            if columns.count(column) > 1:
                raise ValueError(f"two planes would both report as gti_{column}")
        return planes
