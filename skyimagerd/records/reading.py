"""A reading: physical units, flags and the calibration behind them. Irradiance is in W/m²."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, NamedTuple

# A reading as MQTT, CSV, the store and the web API carry it.
FlatReading = dict[str, Any]

# These methods' columns have fixed places in a CSV file. Those of later methods go at its end.
_AMID_THE_COLUMNS = ("smear", "hybrid", "luminance", "spectral")
# The method name of the estimate from all instruments.
COMBINED = "combined"


class Flag(StrEnum):
    """A remark on a reading. The order is that of the Modbus bits, so add new flags at the end."""

    UNCALIBRATED = "uncalibrated"
    CAMERA_FAULT = "camera_fault"
    REFERENCE_FAULT = "reference_fault"
    LOW_SUN = "low_sun"
    NIGHT = "night"
    IMPOSSIBLE = "impossible"
    RARE = "rare"
    INCONSISTENT = "inconsistent"
    EXTRAPOLATED = "extrapolated"
    FALLBACK = "fallback"
    STRIPE_UNUSABLE = "stripe_unusable"
    SUN_MISPLACED = "sun_misplaced"
    OVEREXPOSED = "overexposed"
    REFERENCE_INTERPOLATED = "reference_interpolated"
    DISAGREEMENT = "disagreement"
    CLOCK_UNSYNCHRONISED = "clock_unsynchronised"
    CAMERA_SUSPECT = "camera_suspect"
    REFERENCE_SUSPECT = "reference_suspect"
    MONOCHROME = "monochrome"
    DISC_UNUSABLE = "disc_unusable"
    ROUGH_FALLBACK = "rough_fallback"
    SEPARATED = "separated"
    INSTRUMENT_EXCLUDED = "instrument_excluded"
    SOILED = "soiled"
    SENSOR_SUSPECT = "sensor_suspect"
    INVALIDATED = "invalidated"


FLAG_MEANINGS = {
    Flag.UNCALIBRATED: "No calibration covers any chosen method on this camera yet.",
    Flag.CAMERA_FAULT: "The camera gave no usable picture.",
    Flag.REFERENCE_FAULT: "The pyranometer gave no believable value.",
    Flag.LOW_SUN: "The sun is too near the horizon for a trustworthy DNI.",
    Flag.NIGHT: "The sun is down.",
    Flag.IMPOSSIBLE: "A value beyond the BSRN physical limits was withheld.",
    Flag.RARE: "A value is beyond the BSRN limits for extremely rare values.",
    Flag.INCONSISTENT: "The instruments differ by more than sound ones do.",
    Flag.EXTRAPOLATED: "The sun or the brightness is outside the range that was calibrated.",
    Flag.FALLBACK: "The first method gave no value, so a later one was used.",
    Flag.STRIPE_UNUSABLE: "The smear stripe is missing, saturated or not at the sun.",
    Flag.SUN_MISPLACED: "The sun is not where the lens and the clock put it.",
    Flag.OVEREXPOSED: "So much of the sky is saturated that its brightness is unknown.",
    Flag.REFERENCE_INTERPOLATED: "The reference was interpolated across changing light.",
    Flag.DISAGREEMENT: "The instruments have differed for a minute or more.",
    Flag.CLOCK_UNSYNCHRONISED: "The clock is not synchronised, so the time may be wrong.",
    Flag.CAMERA_SUSPECT: "Of the two instruments, the camera is the one in doubt.",
    Flag.REFERENCE_SUSPECT: "Of the two instruments, the pyranometer is the one in doubt.",
    Flag.MONOCHROME: "The picture has no colour.",
    Flag.DISC_UNUSABLE: "The sun's disc is clipped, or the frames disagree on it.",
    Flag.ROUGH_FALLBACK: "What stands in for the faulty pyranometer may be over 10 % out.",
    Flag.SEPARATED: "DNI and DHI are estimated from GHI, so they are much less certain.",
    Flag.INSTRUMENT_EXCLUDED: "A faulty instrument is left out of the values.",
    Flag.SOILED: "One of the instruments loses light to dirt; see the soiling ratios.",
    Flag.SENSOR_SUSPECT: "At least one of the sensors is suspect.",
    Flag.INVALIDATED: "The log declares an instrument invalid at this time, so it is left out.",
}


class Quality(StrEnum):
    """One word for a reading. The order is that of the codes in the Modbus block."""

    GOOD = "good"
    SUSPECT = "suspect"
    MISSING = "missing"


_DOUBTS = frozenset(
    {
        Flag.INCONSISTENT,
        Flag.DISAGREEMENT,
        Flag.CAMERA_SUSPECT,
        Flag.REFERENCE_SUSPECT,
        Flag.ROUGH_FALLBACK,
    }
)


def is_in_doubt(flags: Collection[str]) -> bool:
    """Whether the values may come from an instrument that is at fault."""
    return Flag.INSTRUMENT_EXCLUDED not in flags and not _DOUBTS.isdisjoint(flags)


def quality_of(ghi: float | None, dni: float | None, flags: Collection[str]) -> Quality:
    """The quality of a reading's values. An instrument that was left out does not lower it."""
    if ghi is None:
        return Quality.MISSING
    claims_dni = dni is not None and Flag.SEPARATED not in flags
    weak = {Flag.RARE, Flag.EXTRAPOLATED} | ({Flag.LOW_SUN} if claims_dni else set())
    return Quality.GOOD if weak.isdisjoint(flags) and not is_in_doubt(flags) else Quality.SUSPECT


class SkyClass(StrEnum):
    """The seven classes of Tatsiankou et al., table III."""

    VERY_CLEAR = "very_clear"
    CLEAR = "clear"
    HAZY = "hazy"
    THIN_CLOUDS = "thin_clouds"
    THICK_CLOUDS = "thick_clouds"
    OVERCAST = "overcast"
    LENSING = "lensing"


@dataclass(frozen=True, slots=True)
class Irradiance:
    """GHI, DNI and DHI in W/m². None is unknown."""

    ghi: float | None = None
    dni: float | None = None
    dhi: float | None = None

    def numbers(self) -> tuple[float, float, float]:
        """The three values as plain numbers, where they are known to be there."""
        return self.ghi or 0.0, self.dni or 0.0, self.dhi or 0.0


@dataclass(frozen=True, slots=True)
class PlaneIrradiance:
    """GTI and its three parts."""

    total: float | None = None
    beam: float | None = None
    sky: float | None = None
    ground: float | None = None


@dataclass(frozen=True, slots=True)
class Forecast:
    """GHI and DNI at one horizon, each with its 80 % interval."""

    ghi: float | None = None
    ghi_low: float | None = None
    ghi_high: float | None = None
    dni: float | None = None
    dni_low: float | None = None
    dni_high: float | None = None


class PlaneForecast(NamedTuple):
    """A plane's irradiance at one horizon, and its 80 % interval."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class TrackerAngles(NamedTuple):
    """Where a tracker stands, and where it would get the most light, in degrees."""

    angle: float | None = None
    best_angle: float | None = None


class SensorReading(NamedTuple):
    """One of the configuration's `sensors`. `value` is as it was read."""

    value: float | None = None
    quality: Quality = Quality.MISSING
    soiling_ratio: float | None = None


@dataclass(frozen=True, slots=True)
class Nowcast:
    """The forecasts of one reading.

    `forecasts` is keyed by minutes ahead, and `planes` by name and then by minutes.

    `ramp` is "up", "down", "none", or None if unknown. `ramp_size` is the greatest change that is
    forecast, in W/m², and `ramp_probability` the chance of one beyond the threshold.
    """

    forecasts: Mapping[int, Forecast] = field(default_factory=dict)
    ramp: str | None = None
    ramp_in_min: int | None = None
    ramp_size: float | None = None
    ramp_probability: float | None = None
    planes: Mapping[str, Mapping[int, PlaneForecast]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Reading:
    """All the station's values for one moment.

    `headline` comes from `method`, and `uncertainty` is the half-width of its 95 % interval.

    `camera` is the best that the camera gave alone, and `mast_ghi` the GHI where sound `sensors`
    stand behind it. These two and `reference_rejected` are not published.
    """

    time: datetime
    station: str
    headline: Irradiance = Irradiance()
    method: str | None = None
    flags: frozenset[Flag] = frozenset()
    reference_ghi: float | None = None
    uncertainty: Irradiance = Irradiance()
    methods: Mapping[str, Irradiance] = field(default_factory=dict)
    smear_column: float | None = None
    planes: Mapping[str, PlaneIrradiance] = field(default_factory=dict)
    sky_class: SkyClass | None = None
    method_sky_classes: Mapping[str, SkyClass | None] = field(default_factory=dict)
    sun_elevation: float | None = None
    sun_azimuth: float | None = None
    clear_sky_ghi: float | None = None
    nowcast: Nowcast = Nowcast()
    calibration: str | None = None
    reference_rejected: bool = False
    camera_soiling_ratio: float | None = None
    reference_soiling_ratio: float | None = None
    camera: Irradiance = Irradiance()
    trackers: Mapping[str, TrackerAngles] = field(default_factory=dict)
    sensors: Mapping[str, SensorReading] = field(default_factory=dict)
    mast_ghi: float | None = None
    cloud_cover: float | None = None
    cloud_cover_uncertainty: float | None = None

    @property
    def quality(self) -> Quality:
        return quality_of(self.headline.ghi, self.headline.dni, self.flags)

    def flat(self) -> FlatReading:
        """The reading under its public names, as plain JSON values."""
        flat: FlatReading = {"time": iso_time(self.time), "station": self.station}
        flat |= _components(self.headline, "{}")
        flat["method"] = self.method
        flat["flags"] = [flag.value for flag in Flag if flag in self.flags]
        flat["reference_ghi"] = _rounded(self.reference_ghi, 2)
        flat |= _components(self.uncertainty, "{}_uncertainty")
        last: FlatReading = {}
        for method, irradiance in sorted(self.methods.items(), key=lambda m: m[0] == COMBINED):
            (flat if method in _AMID_THE_COLUMNS else last).update(
                _components(irradiance, method + "_{}")
            )
        flat["smear_column"] = _rounded(self.smear_column, 2)
        for name, plane in self.planes.items():
            flat[f"gti_{name}"] = _rounded(plane.total)
            for part in ("beam", "sky", "ground"):
                flat[f"gti_{name}_{part}"] = _rounded(getattr(plane, part))
        flat["sky_class"] = self.sky_class and self.sky_class.value
        for method, sky_class in self.method_sky_classes.items():
            flat[f"{method}_sky_class"] = sky_class and sky_class.value
        flat["sun_elevation"] = _rounded(self.sun_elevation, 2)
        flat["sun_azimuth"] = _rounded(self.sun_azimuth, 2)
        flat["clear_sky_ghi"] = _rounded(self.clear_sky_ghi)
        flat["cloud_cover"] = _rounded(self.cloud_cover, 3)
        flat |= _first_of_nowcast(self.nowcast)
        flat["calibration"] = self.calibration
        flat["quality"] = self.quality.value
        last["camera_soiling_ratio"] = _rounded(self.camera_soiling_ratio, 3)
        last["reference_soiling_ratio"] = _rounded(self.reference_soiling_ratio, 3)
        last["cloud_cover_uncertainty"] = _rounded(self.cloud_cover_uncertainty, 3)
        last |= _rest_of_nowcast(self.nowcast)
        for name, angles in self.trackers.items():
            last |= {f"tracker_{name}_{key}": _rounded(v) for key, v in angles._asdict().items()}
        for key, (value, quality, ratio) in self.sensors.items():
            last[key], last[f"{key}_quality"] = _rounded(value, 2), quality.value
            last[f"{key}_soiling_ratio"] = _rounded(ratio, 3)
        return flat | last


def flat_nowcast(nowcast: Nowcast) -> FlatReading:
    """The nowcast's share of a flat reading."""
    return _first_of_nowcast(nowcast) | _rest_of_nowcast(nowcast)


def _rest_of_nowcast(nowcast: Nowcast) -> FlatReading:
    flat = {
        "ramp_size": _rounded(nowcast.ramp_size),
        "ramp_probability": _rounded(nowcast.ramp_probability, 3),
    }
    for name, forecasts in nowcast.planes.items():
        for minutes, forecast in forecasts.items():
            for bound, value in zip(("", "_low", "_high"), forecast, strict=True):
                flat[f"gti_{name}_forecast_{minutes}min{bound}"] = _rounded(value)
    return flat


def _first_of_nowcast(nowcast: Nowcast) -> FlatReading:
    flat: FlatReading = {}
    for minutes, forecast in nowcast.forecasts.items():
        for component in ("ghi", "dni"):
            for bound in ("", "_low", "_high"):
                value = getattr(forecast, component + bound)
                flat[f"{component}_forecast_{minutes}min{bound}"] = _rounded(value)
    return flat | {"ramp": nowcast.ramp, "ramp_in_min": nowcast.ramp_in_min}


def iso_time(time: datetime) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    precision = "milliseconds" if time.microsecond else "seconds"
    return time.astimezone(UTC).isoformat(timespec=precision).replace("+00:00", "Z")


def _components(irradiance: Irradiance, pattern: str) -> FlatReading:
    return {pattern.format(c): _rounded(getattr(irradiance, c)) for c in ("ghi", "dni", "dhi")}


def _rounded(value: float | None, digits: int = 1) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), digits) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
