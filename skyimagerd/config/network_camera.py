"""The requests that set a network camera's exposure, and those of the makers that we know."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

from pydantic import SecretStr, field_validator, model_validator

from skyimagerd.records.base import Model

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
EXPOSURE_UNITS: dict[str, Callable[[float], str]] = {
    "us": lambda us: f"{us:.0f}",
    "ms": lambda us: f"{us / 1e3:g}",
    "s": lambda us: f"{us / 1e6:.6f}",
    "per_s": lambda us: f"{1e6 / us:.0f}",
}
# In µs. They lie within the series that DLR uses on both makers' cameras.
USUAL_EXPOSURES_US = (80, 320, 1280)


class ExposureRequests(Model):
    """Paths on the camera, which may hold a password.

    `set` names the exposure in one of EXPOSURE_UNITS. `restore` may name any `key=value` of the
    answer to `read`. Without `restore`, the exposure that a picture showed before is set again.
    """

    set: SecretStr
    read: SecretStr | None = None
    restore: SecretStr | None = None

    @field_validator("set", "read", "restore")
    @classmethod
    def _is_a_path(cls, request: SecretStr | None) -> SecretStr | None:
        if request is not None and not re.fullmatch(r"/(?!/)\S*", request.get_secret_value()):
            raise ValueError("give the path and query alone, starting with /")
        return request

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        units = PLACEHOLDER.findall(self.set.get_secret_value())
        if not units or any(unit not in EXPOSURE_UNITS for unit in units):
            raise ValueError("`set` needs the exposure, as {us}, {ms}, {s} or {per_s}")
        names_values = self.restore and PLACEHOLDER.search(self.restore.get_secret_value())
        if bool(names_values) != bool(self.read):
            raise ValueError("`read` goes together with a `restore` that names its values: {key}")
        return self


class Preset(NamedTuple):
    """One maker's address for a snapshot, and its requests for setting the exposure."""

    snapshot: str
    requests: ExposureRequests


def _preset(snapshot: str, read: str, update: str, *keys: str) -> Preset:
    """A camera whose automatic exposure is held by closing its limits on one value."""
    return Preset(
        snapshot,
        ExposureRequests(
            set=SecretStr(update + "".join(f"&{key}={{us}}" for key in keys)),
            read=SecretStr(read),
            restore=SecretStr(update + "".join(f"&{key}={{{key}}}" for key in keys)),
        ),
    )


Maker = Literal["mobotix", "axis"]
PRESETS: dict[Maker, Preset] = {
    "mobotix": _preset(
        "/record/current.jpg",
        "/control/control?read&section=exposure&ca_exp_min&ca_exp_max",
        "/control/control?set&section=exposure",
        "ca_exp_min",
        "ca_exp_max",
    ),
    "axis": _preset(
        "/jpg/image.jpg",
        "/axis-cgi/param.cgi?action=list&group=ImageSource.I0.Sensor",
        "/axis-cgi/param.cgi?action=update",
        "ImageSource.I0.Sensor.MaxExposureTime",
        "ImageSource.I0.Sensor.MinExposureTime",
    ),
}
