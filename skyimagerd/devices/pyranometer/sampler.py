"""Keeps a sensor's samples, for its value at a capture and for minute statistics."""

import math
import statistics
import threading
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

import structlog

from skyimagerd.clock import Clock
from skyimagerd.devices.pyranometer.sensor import Measurement, Sensor
from skyimagerd.errors import DeviceError
from skyimagerd.records import MinuteStatistics, PartHealth, Reference

HALF_WINDOW_S = 1.5
KEPT_SAMPLES = 3600
KEPT_MINUTES = 1440

# Health reports a fault only after this long, so that a lost sample or two raise no alarm.
_STALE_AFTER_S = 5.0

log = structlog.get_logger()


class _TimedMeasurement(NamedTuple):
    """A measurement with its Unix time."""

    time: float
    measurement: Measurement


class Sampler:
    """Stores one sensor's recent samples.

    A `LinePoller` calls `poll`, and sets `is_prompt` if the sensor is read early in each second.
    """

    def __init__(self, sensor: Sensor, clock: Clock, name: str = "pyranometer") -> None:
        self._sensor, self._clock, self._name = sensor, clock, name
        self.timeout_s, self.is_prompt = sensor.timeout_s, True
        # Given a sample's time and GHI, tells whether to leave it out of the minute statistics.
        self.is_shaded: Callable[[float, float], bool] = lambda time, ghi: False
        self._polled = threading.Condition()
        self._polled_at = -math.inf
        self._samples: deque[_TimedMeasurement] = deque(maxlen=KEPT_SAMPLES)
        self._this_minute: list[_TimedMeasurement] = []
        self._minutes: deque[MinuteStatistics] = deque(maxlen=KEPT_MINUTES)
        self._fault: str | None = "it has not been read yet"
        self._failures = 0

    def reference_at(self, time: datetime) -> Reference | None:
        """The mean of the good samples in the 3 s centred on `time`, or None if there are none."""
        near = self._near(time, HALF_WINDOW_S + self.timeout_s)
        if not near:
            return None
        channels = zip(*(each.spectrum for each in near if each.spectrum), strict=True)
        spectrum = tuple(map(statistics.fmean, channels))
        return Reference(_mean([each.ghi for each in near]), spectrum=spectrum or None)

    def value_at(self, time: datetime, patience_s: float) -> float | None:
        """The mean irradiance or temperature in the 3 s centred on `time`, or None.

        It waits up to `patience_s` for the last sample, unless the last read failed.
        """
        near = self._near(time, 0 if self._fault else patience_s)
        is_probe = self._sensor.measures == "temperature"
        return _mean([each.temperature_c if is_probe else each.ghi for each in near])

    def take_minutes(self) -> list[MinuteStatistics]:
        """The minutes that were completed since the last call."""
        with self._polled:
            minutes = list(self._minutes)
            self._minutes.clear()
        return minutes

    def health(self) -> PartHealth:
        with self._polled:
            latest = self._samples[-1] if self._samples else None
            fault, data = self._fault, {"failed_reads": self._failures}
        if latest is None or abs(self._clock.now() - latest.time) > _STALE_AFTER_S:
            return PartHealth(False, f"No value: {fault or 'it is slow to answer'}.", data)
        ghi, _, temperature_c = latest.measurement
        detail = "Reading the spectrum." if ghi is None else f"Reading {ghi:.0f} W/m²."
        if self._sensor.measures == "temperature":
            return PartHealth(True, f"Reading {temperature_c:.1f} °C.", data)
        return PartHealth(True, detail, {**data, "ghi": ghi, "temperature_c": temperature_c})

    def close(self) -> None:
        self._sensor.close()

    def poll(self) -> bool:
        """Takes a sample. False if there is none."""
        asked = self._clock.now()
        try:
            measurement, fault = self._sensor.measure(), None
        except DeviceError as error:
            measurement, fault = None, str(error)
        except Exception as error:
            measurement, fault = None, f"the read failed unexpectedly ({error!r})"
        if fault and fault != self._fault:
            log.warning(f"{self._name} read failed", cause=fault)
        ghi = measurement.ghi if measurement else None
        shaded = ghi is not None and self.is_shaded(asked, ghi)
        with self._polled:
            self._record(asked, measurement, shaded)
            self._fault = fault
            self._polled.notify_all()
        return measurement is not None

    def close_minute(self) -> None:
        with self._polled:
            self._close_minute()

    def _near(self, time: datetime, patience_s: float) -> list[Measurement]:
        centre = time.timestamp()
        last_due = math.floor(centre + HALF_WINDOW_S)
        with self._polled:
            if self.is_prompt and last_due - self._clock.now() < patience_s:
                self._polled.wait_for(lambda: self._polled_at >= last_due, patience_s)
            return [s.measurement for s in self._samples if abs(s.time - centre) <= HALF_WINDOW_S]

    def _record(self, time: float, measurement: Measurement | None, shaded: bool) -> None:
        if time < self._polled_at:  # The clock stepped back, so these times will come again.
            self._samples.clear()
        self._polled_at = time
        if self._this_minute and time // 60 != self._this_minute[0].time // 60:
            self._close_minute()
        if measurement is None:
            self._failures += 1
            return
        sample = _TimedMeasurement(time, measurement)
        self._samples.append(sample)
        if not shaded:
            self._this_minute.append(sample)

    def _close_minute(self) -> None:
        samples, self._this_minute = self._this_minute, []
        values = [s.measurement.ghi for s in samples if s.measurement.ghi is not None]
        if values:
            minute = MinuteStatistics(
                start=datetime.fromtimestamp(samples[0].time // 60 * 60, UTC),
                count=len(values),
                mean=statistics.fmean(values),
                minimum=min(values),
                maximum=max(values),
                deviation=statistics.pstdev(values),
                temperature_c=_mean([s.measurement.temperature_c for s in samples]),
            )
            self._minutes.append(minute)


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None
