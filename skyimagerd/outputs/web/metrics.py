"""Prometheus metrics. What is unknown or stale is left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from skyimagerd import __version__
from skyimagerd.config import Config
from skyimagerd.outputs.newest import Snapshot
from skyimagerd.records import Flag

_QUANTITIES = ("ghi", "dni", "dhi", "reference_ghi", "clear_sky_ghi")
# Each is a name, its help, and the part and key that hold it in the health document.
_FROM_HEALTH = (
    ("store_size_bytes", "Size of the store.", "store", "size_bytes"),
    ("store_held_readings", "Readings waiting in memory for the disk.", "store", "held"),
    ("mqtt_backlog_readings", "Readings waiting for the broker.", "mqtt", "backlog"),
    ("disk_free_bytes", "Free space on the store's disk.", "retention", "free_bytes"),
)


def metrics(config: Config, newest: Snapshot, health: dict[str, Any] | None) -> bytes:
    """In the text exposition format."""
    return generate_latest(_Station(config, newest, health))


@dataclass(frozen=True)
class _Station:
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

    def _of_health(self) -> Iterator[Metric]:
        parts = self.health["parts"] if self.health else {}
        healthy = bool(self.health and self.health["ok"])
        yield self._gauge("healthy", "1 if every part is well.", {"": healthy})
        values = {name: part["ok"] for name, part in parts.items()}
        yield self._gauge("part_healthy", "1 if the part is well.", values, "part")
        for name, meaning, part, key in _FROM_HEALTH:
            yield self._gauge(name, meaning, {"": parts.get(part, {}).get(key)})

    def _gauge(self, name: str, meaning: str, values: dict[str, Any], *label: str) -> Metric:
        gauge = GaugeMetricFamily(f"skyimagerd_{name}", meaning, labels=["station", *label])
        for key, value in values.items():
            if value is not None:
                gauge.add_metric([self.config.station.id, key], float(value))
        return gauge
