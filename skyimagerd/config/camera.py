"""The `camera` section."""

import math
import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, NonNegativeInt, PositiveInt, SecretStr, field_validator, model_validator

from skyimagerd.config.base import ConfigPath
from skyimagerd.config.network_camera import PRESETS, USUAL_EXPOSURES_US, ExposureRequests, Maker
from skyimagerd.config.password import WithPassword
from skyimagerd.records.base import Model

Exposure = Annotated[float, Field(gt=0, le=2_000_000)]


def _usual_smear_exposure(camera: dict[str, Any]) -> float | None:
    """75 µs, unless the bracket itself goes as short as that to hold the sun."""
    return 75 if min(camera.get("exposures_us", ()), default=math.inf) > 75 else None


class CropConfig(Model):
    """The part of the sensor that the bracket frames cover, in pixels."""

    x: NonNegativeInt
    y: NonNegativeInt
    width: PositiveInt
    height: PositiveInt


class CameraConfig(WithPassword):
    kind: Literal["genicam", "http", "folder", "simulated"] = "genicam"
    exposures_us: Annotated[tuple[Exposure, ...], Field(min_length=1, max_length=12)] = (
        3000,
        12000,
        48000,
    )
    smear_exposure_us: Exposure | None = Field(default_factory=_usual_smear_exposure)
    crop: CropConfig | None = None
    timeout_s: Annotated[float, Field(ge=0.1, le=20)] = 5.0

    # For `kind: genicam`.
    cti: ConfigPath | None = None
    serial: str | None = None
    pixel_format: str | None = None
    packet_size: Annotated[int, Field(ge=576, le=16_000)] | None = 1500
    features: dict[str, bool | int | float | str] = Field(default_factory=dict)

    # For `kind: folder`.
    path: ConfigPath | None = None
    settle_s: Annotated[float, Field(ge=0, le=600)] = 2.0
    stale_after_s: Annotated[float, Field(ge=1)] = 900.0

    # For `kind: http`. Some cameras need the password in the URL, so the URL is a secret too.
    url: Annotated[tuple[SecretStr, ...], Field(max_length=8)] = ()
    username: str | None = None
    auth: Literal["auto", "basic", "digest"] = "auto"
    ca_file: ConfigPath | None = None
    fingerprint: str | None = None
    preset: Maker | None = None
    exposure_requests: ExposureRequests | None = None
    max_mb: Annotated[float, Field(gt=0, le=256)] = 32.0
    use_image_time: bool = False

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def requests(self) -> ExposureRequests | None:
        """The requests that set a network camera's exposure, if it takes brackets that way."""
        return self.exposure_requests or (PRESETS[self.preset].requests if self.preset else None)

    @model_validator(mode="before")
    @classmethod
    def _exposures_for_jpeg(cls, given: Any) -> Any:
        if isinstance(given, dict) and (given.get("preset") or given.get("exposure_requests")):
            return {"exposures_us": USUAL_EXPOSURES_US} | given
        return given

    @field_validator("fingerprint")
    @classmethod
    def _sha256_in_hex(cls, text: str | None) -> str | None:
        """Accepts a fingerprint as a browser or `openssl x509 -fingerprint -sha256` shows it."""
        if text is None:
            return None
        digits = re.sub(r"^sha-?256( fingerprint)?|[\s:=]", "", text.strip().lower())
        if not re.fullmatch(r"[0-9a-f]{64}", digits):
            raise ValueError("give the certificate's SHA-256 fingerprint: 64 hexadecimal digits")
        return digits

    @field_validator("exposures_us")
    @classmethod
    def _each_exposure_once(cls, exposures: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(exposures)) < len(exposures):
            raise ValueError("an exposure is listed twice")
        return tuple(sorted(exposures))

    @field_validator("url", mode="before")
    @classmethod
    def _one_or_several(cls, url: Any) -> Any:
        return (url,) if isinstance(url, str) else url

    @field_validator("url")
    @classmethod
    def _web_addresses(cls, urls: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        for url in urls:
            parts = urlsplit(url.get_secret_value())
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("a url looks like http://HOST/PATH or https://HOST/PATH")
        return urls

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind == "folder" and self.path is None:
            raise ValueError("a folder camera needs `path`, the folder to watch")
        if self.kind == "http" and not self.url:
            raise ValueError("an http camera needs `url`, the address of a snapshot")
        if self.requests and (self.kind != "http" or len(self.url) > 1):
            raise ValueError("preset and exposure_requests are for an http camera with one `url`")
        if self.fingerprint and self.ca_file:
            raise ValueError("give either fingerprint or ca_file")
        if self.fingerprint and any(
            urlsplit(u.get_secret_value()).scheme != "https" for u in self.url
        ):
            raise ValueError("a fingerprint needs an https url")
        if self._password_sources() and self.username is None:
            raise ValueError("a password needs a username")
        if self.smear_exposure_us and self.smear_exposure_us >= min(self.exposures_us):
            raise ValueError(
                "smear_exposure_us must be shorter than all of exposures_us, "
                "or null for no smear frame"
            )
        return self
