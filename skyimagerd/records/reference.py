"""Values from instruments other than the camera. Irradiance is in W/m², and temperature in °C."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from skyimagerd.records.observation import Observation

# A measurement this near in time counts as taken with the capture.
NEAR_S = 45.0


@dataclass(frozen=True, slots=True)
class Reference:
    """The reference at one capture.

    `interpolated` is True where no sample was near in time and the neighbours disagree, so that
    the values are only a guess. `spectrum` holds a spectral pyranometer's channels in W/m²/nm.
    `offset_s` is how far in time the nearest measurement is. While the pyranometer is `shaded`
    it measures no GHI; any `ghi` is then carried over from before and after.
    `sensors` holds the value of each of the configuration's `sensors` as read, by `sensor_<name>`.
    """

    ghi: float | None
    dni: float | None = None
    dhi: float | None = None
    interpolated: bool = False
    spectrum: tuple[float, ...] | None = None
    offset_s: float = 0.0
    shaded: bool = False
    sensors: Mapping[str, float] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class MinuteStatistics:
    """The pyranometer's good samples in the minute that begins at `start`."""

    start: datetime
    count: int
    mean: float
    minimum: float
    maximum: float
    deviation: float
    temperature_c: float | None = None


class Sample(NamedTuple):
    """An observation and the reference taken with it."""

    observation: Observation
    reference: Reference | None
