"""Prometheus metrics. What is unknown or stale is left out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from skyimagerd import __version__
from skyimagerd.config import Config
from skyimagerd.outputs.newest import Snapshot
from skyimagerd.records import Flag, Quality

_QUANTITIES = ("ghi", "dni", "dhi", "reference_ghi", "clear_sky_ghi")
# Each is a name, its help, and the part and key that hold it in the health document.
_FROM_HEALTH = (
    ("store_size_bytes", "Size of the store.", "store", "size_bytes"),
    ("store_held_readings", "Readings waiting in memory for the disk.", "store", "held"),
    ("mqtt_backlog_readings", "Readings waiting for the broker.", "mqtt", "backlog"),
    ("disk_free_bytes", "Free space on the store's disk.", "retention", "free_bytes"),
)


def metrics(config: Config, newest: Snapshot, health: dict[str, Any] | None) -> bytes:
    """The station's metrics in Prometheus's text format."""
    return generate_latest(_Station(config, newest, health))


@dataclass(frozen=True)
class _Station:
    """A Prometheus collector of the newest reading and health."""

    config: Config
    newest: Snapshot
    health: dict[str, Any] | None

    def collect(self) -> Iterator[Metric]:
        yield self._gauge("info", "The running version.", {__version__: 1}, "version")
        counter = CounterMetricFamily(
            "skyimagerd_readings", "Readings since the start.", labels=["station"]
        )
        counter.add_metric([self.config.station.id], self.newest.received)
        yield counter
        yield from self._of_reading()
        yield from self._for_the_controller()
        yield from self._of_sensors()
        yield from self._of_health()
        yield from ProcessCollector(registry=None).collect()

    def _of_reading(self) -> Iterator[Metric]:
        reading, taken = self.newest.fresh or {}, self.newest.unix_time
        yield self._gauge("reading_timestamp_seconds", "Time of the last reading.", {"": taken})
        yield self._gauge("reading_fresh", "1 unless that reading is stale.", {"": bool(reading)})
        names = [*_QUANTITIES, *(f"gti_{plane.name}" for plane in self.config.planes)]
        values = {name: reading.get(name) for name in names}
        yield self._gauge("irradiance_watts_per_square_metre", "Irradiance.", values, "quantity")
        horizons = self.config.forecast.horizons_min
        values = {str(m): reading.get(f"ghi_forecast_{m}min") for m in horizons}
        yield self._gauge("ghi_forecast_watts_per_square_metre", "Nowcast.", values, "horizon_min")
        yield self._gauge("cloud_cover_ratio", "Cloud cover.", {"": reading.get("cloud_cover")})
        for name in ("camera_soiling_ratio", "reference_soiling_ratio"):
            yield self._gauge(
                name, "What it reads over what it would if clean.", {"": reading.get(name)}
            )
        values = {flag.value: flag in reading["flags"] for flag in Flag} if reading else {}
        yield self._gauge("flag", "1 for each flag on the reading.", values, "flag")

    def _for_the_controller(self) -> Iterator[Metric]:
        reading, config = self.newest.fresh or {}, self.config
        quality = {each.value: reading["quality"] == each for each in Quality} if reading else {}
        yield self._gauge("quality", "1 for the reading's quality.", quality, "quality")
        yield self._gauge("sun_elevation_degrees", "The sun.", {"": reading.get("sun_elevation")})
        size, chance = ({"": reading.get(f"ramp_{name}")} for name in ("size", "probability"))
        yield self._gauge("ramp_watts_per_square_metre", "The greatest change forecast.", size)
        yield self._gauge("ramp_probability_ratio", "The chance of a ramp.", chance)
        forecasts = {
            (plane.name, str(minutes)): reading.get(f"gti_{plane.name}_forecast_{minutes}min")
            for plane in config.planes
            for minutes in config.forecast.horizons_min
        }
        name = "gti_forecast_watts_per_square_metre"
        yield self._gauge(name, "A plane's nowcast.", forecasts, "plane", "horizon_min")
        for angle, meaning in (("angle", "Where it stands."), ("best_angle", "Its best angle.")):
            angles = {p.name: reading.get(f"tracker_{p.name}_{angle}") for p in config.planes}
            yield self._gauge(f"tracker_{angle}_degrees", meaning, angles, "plane")

    def _of_sensors(self) -> Iterator[Metric]:
        reading, sensors = self.newest.fresh or {}, self.config.sensors
        light = {(s.name, s.measures): reading.get(s.key) for s in sensors if s.unit != "°C"}
        name = "sensor_watts_per_square_metre"
        yield self._gauge(name, "A sensor's irradiance, as read.", light, "sensor", "measures")
        heat = {s.name: reading.get(s.key) for s in sensors if s.unit == "°C"}
        yield self._gauge("sensor_celsius", "A probe's temperature.", heat, "sensor")
        good = {s.name: reading.get(f"{s.key}_quality") == Quality.GOOD for s in sensors if reading}
        yield self._gauge("sensor_good", "1 if its value is good.", good, "sensor")
        ratios = {each.name: reading.get(f"{each.key}_soiling_ratio") for each in sensors}
        yield self._gauge("sensor_soiling_ratio", "1 if it is clean.", ratios, "sensor")

    def _of_health(self) -> Iterator[Metric]:
        parts = self.health["parts"] if self.health else {}
        healthy = bool(self.health and self.health["ok"])
        yield self._gauge("healthy", "1 if every part is well.", {"": healthy})
        values = {name: part["ok"] for name, part in parts.items()}
        yield self._gauge("part_healthy", "1 if the part is well.", values, "part")
        faults = {
            (name, part["severity"]): datetime.fromisoformat(part["since"]).timestamp()
            for name, part in parts.items()
            if "severity" in part
        }
        yield self._gauge(
            "fault_start_timestamp_seconds", "When it began.", faults, "part", "severity"
        )
        for name, meaning, part, key in _FROM_HEALTH:
            yield self._gauge(name, meaning, {"": parts.get(part, {}).get(key)})

    def _gauge(self, name: str, meaning: str, values: Mapping[Any, Any], *label: str) -> Metric:
        """Makes one gauge.

        A key of `values` is the label's value, or a tuple of those of several labels.
        """
        gauge = GaugeMetricFamily(f"skyimagerd_{name}", meaning, labels=["station", *label])
        for key, value in values.items():
            if value is not None:
                labels = key if isinstance(key, tuple) else (key,)
                gauge.add_metric([self.config.station.id, *labels], float(value))
        return gauge
