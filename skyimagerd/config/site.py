"""The `station` and `planes` sections."""

from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Self

from pydantic import Field, model_validator

from skyimagerd.config.files import ZoneName, parse_zone
from skyimagerd.records.base import Model

Azimuth = Annotated[float, Field(ge=0, le=360)]


class StationConfig(Model):
    """The station's name and position.

    `id` goes into MQTT topics, so it is plain; `name` is free text for people.
    """

    id: Annotated[str, Field(pattern=r"^[^/+#$\x00-\x1f\x7f][^/+#\x00-\x1f\x7f]{0,63}$")]
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    altitude: Annotated[float, Field(ge=-450, le=9000)] = 0.0
    name: Annotated[str, Field(max_length=200)] | None = None
    timezone: ZoneName | None = None

    @property
    def zone(self) -> tzinfo:
        """The station's `timezone`, or else the whole hour that is nearest to solar time."""
        if self.timezone:
            return parse_zone(self.timezone)
        return timezone(timedelta(hours=round(self.longitude / 15)))


class TrackerConfig(Model):
    """A single-axis tracker, in the terms of pvlib.tracking.singleaxis."""

    axis_tilt: Annotated[float, Field(ge=0, le=90)] = 0.0
    axis_azimuth: Azimuth = 180.0
    max_angle: Annotated[float, Field(gt=0, le=90)] = 60.0
    backtrack: bool = True
    gcr: Annotated[float, Field(gt=0, le=1)] = 0.35


class PlaneConfig(Model):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,32}$")]
    tilt: Annotated[float, Field(ge=0, le=180)] | None = None
    azimuth: Azimuth | None = None
    tracker: TrackerConfig | None = None
    albedo: Annotated[float, Field(ge=0, le=1)] = 0.2

    @model_validator(mode="after")
    def _fixed_or_tracking(self) -> Self:
        if self.tracker is not None:
            if self.tilt is not None or self.azimuth is not None:
                raise ValueError("give either tilt and azimuth, or tracker, not both")
        elif self.tilt is None or (self.azimuth is None and self.tilt != 0):
            raise ValueError("a plane needs tilt and azimuth, or tracker")
        return self
