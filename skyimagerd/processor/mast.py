"""Connects the configuration's `sensors` to the reconciler, and gives the verdict on each."""

import math
import statistics
from collections.abc import Collection, Mapping
from dataclasses import replace

from skyimagerd.config import Config
from skyimagerd.config.site import PlaneConfig
from skyimagerd.fitting.bounds import Z95
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.findings import Code, Finding, Findings
from skyimagerd.processor.instruments import is_among_sensors, needs_cleaning
from skyimagerd.processor.memory import Memory
from skyimagerd.processor.reconcile.group import MODEL, VIEW, Group
from skyimagerd.processor.reconcile.least_squares import Source
from skyimagerd.processor.reconcile.sources import (
    DHI_VIEW,
    DNI_VIEW,
    PYRANOMETER,
    ghi_view,
    mast_source,
)
from skyimagerd.records import Flag, PlaneIrradiance, Quality, Reading, Reference
from skyimagerd.records.reading import SensorReading
from skyimagerd.sky.planes import plane_normal

# The corrected values that passed screening, by each sensor's key.
Values = Mapping[str, float]

# The standard error of a plane's value from GHI, DNI and DHI, as a share of that value. The two
# errors also cover a reference cell's spectral and angular response.
_OF_PLANE = 0.03
# A further one, as a share of the part that is not beam.
_OF_PLANE_SKY = 0.1
# A sensor with a lower soiling ratio is suspect, although its value is corrected.
_MIN_SOILING_RATIO = 0.9
_DOWNWARD = "(downward)"  # No plane can have this name.


def screened(
    config: Config, reference: Reference | None, memory: Memory, time: float, sun: Sun
) -> tuple[Values, Findings]:
    """The values of the sensors that pass their own checks, and the findings on the others."""
    if reference is None or reference.interpolated:
        return {}, ()
    findings = tuple(memory.screening.of_sensors(time, sun, config.sensors, reference))
    passed = reference.sensors.keys() - {each.sensor for each in findings}
    sensors = (each for each in config.sensors if each.key in passed)
    # Rounded as they are stored, so that `recompute` gives the same again.
    values = {s.key: round(reference.sensors[s.key], 2) * s.correction_factor for s in sensors}
    return values, findings


def ghi_dni_dhi_sources(config: Config, values: Values, sun: Sun) -> list[Source]:
    """The sensors that measure GHI, DNI or DHI."""
    views = {"ghi": ghi_view(sun), "dni": DNI_VIEW, "dhi": DHI_VIEW}
    return [
        mast_source(each.key, views[each.measures], values[each.key], sun)
        for each in config.sensors
        if each.key in values and each.measures in views
    ]


def median_ghi(config: Config, values: Values, doubted: Collection[str]) -> float | None:
    """The median of the GHI sensors, or None. The `doubted` are left out unless all are doubted."""
    keys = [each.key for each in config.sensors if each.measures == "ghi" and each.key in values]
    keys = [key for key in keys if key not in doubted] or keys
    return statistics.median(values[key] for key in keys) if keys else None


def reflected_light(
    config: Config, values: Values, memory: Memory, time: float, sun: Sun
) -> float | None:
    """The light from the ground in W/m², by the sensors that face down."""
    keys = [s.key for s in config.sensors if s.measures == "reflected" and s.key in values]
    if not keys:
        return None
    sources = [mast_source(key, VIEW, values[key], sun) for key in keys]
    return memory.groups.setdefault(_DOWNWARD, Group()).step(time, sources, None, False).light


def with_plane_sensors(
    reading: Reading, config: Config, values: Values, memory: Memory, sun: Sun
) -> tuple[Reading, bool]:
    """Corrects each plane's irradiance by the sensors in that plane.

    Each plane's value is weighed with those of its sensors, and its parts are scaled to it.

    Also tells whether a plane's sensors dispute what GHI, DNI and DHI imply.
    """
    planes, is_disputed = dict(reading.planes), False
    for plane in config.planes:
        own = (s for s in config.sensors if s.measures == "gti" and s.plane == plane.name)
        sources = [mast_source(s.key, VIEW, values[s.key], sun) for s in own if s.key in values]
        if not sources:
            continue
        modelled = planes[plane.name]
        model = _model(reading, plane, sun) if reading.quality is Quality.GOOD else None
        group = memory.groups.setdefault(plane.name, Group())
        is_measured = Flag.SEPARATED not in reading.flags
        total, disputes = group.step(reading.time.timestamp(), sources, model, is_measured)
        is_disputed |= disputes
        if total is None:
            continue
        planes[plane.name] = PlaneIrradiance(total)
        if modelled.total:
            parts = (modelled.beam, modelled.sky, modelled.ground)
            scaled = ((part or 0.0) * total / modelled.total for part in parts)
            planes[plane.name] = PlaneIrradiance(total, *scaled)
    return replace(reading, planes=planes), is_disputed


def _model(reading: Reading, plane: PlaneConfig, sun: Sun) -> Source | None:
    modelled = reading.planes[plane.name]
    if modelled.total is None:
        return None
    normal = plane_normal(plane, sun)
    # With GHI fixed, a higher DNI means a lower DHI.
    per_dni = max(float(normal @ sun.direction), 0) - ghi_view(sun)[0] * (1 + normal[2]) / 2
    sd = math.hypot(
        per_dni * (reading.uncertainty.dni or 0.0) / Z95,
        (reading.uncertainty.ghi or 0.0) / Z95,
        _OF_PLANE * modelled.total,
        _OF_PLANE_SKY * (modelled.total - (modelled.beam or 0.0)),
        1.0,
    )
    return Source.single(MODEL, VIEW, modelled.total, sd, float(sun.clear_dhi))


def with_sensor_readings(
    reading: Reading,
    config: Config,
    as_read: Reference | None,
    believed: Collection[str],
    memory: Memory,
) -> Reading:
    """Adds each sensor's value and quality to a reading.

    A sensor is suspect if it is not in `believed`, or by day if it is in doubt or too dirty.
    """
    found, flags, is_night = {}, set(reading.flags), Flag.NIGHT in reading.flags
    for sensor in config.sensors:
        key, ratio, is_good = sensor.key, None, sensor.key in believed
        for each in memory.reconcilers():
            ratio = ratio or each.soiling.ratio(key, each.recent.time or 0.0)
        is_good &= is_night or not any(key in each.doubts.of for each in memory.groups.values())
        is_good &= is_night or (ratio or 1) >= _MIN_SOILING_RATIO
        quality = Quality.GOOD if is_good else Quality.SUSPECT
        value = as_read.sensors.get(key) if as_read else None
        found[key] = SensorReading(value, Quality.MISSING if value is None else quality, ratio)
        flags |= {Flag.SENSOR_SUSPECT} if found[key].quality is Quality.SUSPECT else set()
        flags |= {Flag.SOILED} if (ratio or 1) < 1 else set()
    return replace(reading, sensors=found, flags=frozenset(flags))


def standing_sensor_findings(config: Config, memory: Memory, before: Findings) -> Findings:
    """The lasting doubts of the sensors, stalled trackers, and the domes that need cleaning."""
    findings, stalled = [], memory.reconciler.sun_tracker.stalled()
    for key in [each.key for each in config.sensors] + [PYRANOMETER] * is_among_sensors(config):
        if key in stalled:
            findings.append(Finding(Code.TRACKER_STALLED, (), key))
        for each in memory.reconcilers():
            if (doubt := each.doubts.of.get(key)) and doubt.is_lasting:
                code = Code.SENSOR_BLAMED if doubt.is_blamed else Code.SENSOR_UNDECIDED
                findings.append(Finding(code, (doubt.ratio, doubt.since), key))
            loss = 1 - (each.soiling.ratio(key, each.recent.time or 0.0) or 1.0)
            was_dirty = any((f.code, f.sensor) == (Code.SENSOR_SOILED, key) for f in before)
            if needs_cleaning(loss, config, was_dirty):
                findings.append(Finding(Code.SENSOR_SOILED, (loss,), key))
    return tuple(findings)
