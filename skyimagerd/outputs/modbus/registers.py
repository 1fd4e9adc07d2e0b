"""The Modbus register map, as bytes. docs/modbus.md has the same in tables."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any

from skyimagerd import __version__
from skyimagerd.config import Config
from skyimagerd.outputs.newest import Snapshot
from skyimagerd.records import Flag, FlatReading, Quality, SkyClass
from skyimagerd.records.reading import is_in_doubt
from skyimagerd.storage.store.schema import flag_bits

SUNSPEC_BASE = 40_000
STATION_BASE = 0
LAYOUT = 1

# The order is fixed once released, so add only to the end of each list.
_VALUES = (
    *("ghi", "dni", "dhi", "reference_ghi"),
    *("ghi_uncertainty", "dni_uncertainty", "dhi_uncertainty"),
    *("clear_sky_ghi", "cloud_cover", "sun_elevation", "sun_azimuth"),
    *("camera_soiling_ratio", "reference_soiling_ratio"),
    *("ramp_size", "ramp_probability"),
)
_METHODS = ("smear", "hybrid", "luminance", "spectral", "pyranometer", "disc", "combined")
_RAMPS = ("none", "up", "down")
_PARTS = (
    *("camera", "pyranometer", "store", "mqtt", "scada", "web", "clock", "calibration"),
    *("agreement", "forecast", "archive", "retention", "loop", "readings", "soiling", "sensor"),
)
_VALUES_AT, _FORECASTS_AT, _PLANES_AT = 20, 100, 300
# The first register of the sensors. It lies beyond the registers of all possible planes.
_SENSORS_AT = 2000
# The first register of the planes' forecasts. It lies beyond those of all possible sensors.
_PLANE_FORECASTS_AT = 4000
_REGISTERS_A_PLANE = 100
# The points of SunSpec's irradiance block, named by the `measures` of the sensor that fills each.
_IRRADIANCE_POINTS = ("ghi", "gti", "dhi", "dni", "reflected")
_UNKNOWN_SIGNED = 0x8000
_HORIZONS_MIN = range(1, 16)
_UNKNOWN_16, _UNKNOWN_32 = 0xFFFF, 0xFFFF_FFFF
_NAN = b"\x7f\xc0\x00\x00"


def sunspec_block(config: Config, reading: FlatReading) -> bytes:
    """Models 1 and 302, and 303 if there are temperature probes.

    The irradiance block is repeated for each plane, where it differs in POAI. Then it is repeated
    for each sensor of light, with that sensor's own point alone.
    """
    unit_id = config.scada.unit_id if config.scada else None
    common = b"".join(
        [
            _text("skyimagerd", 16),
            _text("All-sky irradiance station", 16),
            _text("", 8),
            _text(__version__, 8),
            _text(config.station.id, 16),
            _words([1 if unit_id is None else unit_id, 0x8000]),
        ]
    )
    planes = [f"gti_{plane.name}" for plane in config.planes] or [""]
    names = [name for gti in planes for name in ("ghi", gti, "dhi", "dni", "reference_ghi")]
    for sensor in (each for each in config.sensors if each.measures != "temperature"):
        names += [sensor.key if point == sensor.measures else "" for point in _IRRADIANCE_POINTS]
    if not (config.scada and config.scada.sunspec_serves_suspect):
        good = [s.key for s in config.sensors if reading.get(f"{s.key}_quality") == Quality.GOOD]
        reading = (
            _beyond_doubt(reading)
            | {each.key: None for each in config.sensors}
            | {key: reading[key] for key in good}
        )
    models = _model(1, common) + _model(302, _words(_whole(reading.get(name)) for name in names))
    if probes := [each.key for each in config.sensors if each.measures == "temperature"]:
        models += _model(303, _words(_tenths(reading.get(key)) for key in probes))
    return b"SunS" + models + _model(0xFFFF, b"")


def station_block(config: Config, newest: Snapshot, health: dict[str, Any] | None) -> bytes:
    """Status, then float32 values, forecasts, planes, sensors and the planes' forecasts."""
    reading = newest.fresh or {}
    block = b"".join(
        [
            _words([LAYOUT, int(newest.fresh is not None)]),
            _long(newest.received % 2**32),
            _long(None if newest.unix_time is None else int(newest.unix_time)),
            _floats([newest.age_s]),
            _long(flag_bits(reading["flags"]) if reading else None),
            _words([_code(reading.get("method"), _METHODS)]),
            _words([_code(reading.get("sky_class"), list(SkyClass))]),
            _words([_code(reading.get("ramp"), _RAMPS), reading.get("ramp_in_min")]),
            _long(_faults(health)),
            _words([None if health is None else int(health["ok"])]),
            _words([_code(reading.get("quality"), list(Quality))]),
        ]
    )
    block += _words([None] * (_VALUES_AT - len(block) // 2))
    forecasts = [
        f"{component}_forecast_{minutes}min{bound}"
        for minutes in _HORIZONS_MIN
        for component in ("ghi", "dni")
        for bound in ("", "_low", "_high")
    ]
    parts = ("", "_beam", "_sky", "_ground")
    planes = [f"gti_{plane.name}{part}" for plane in config.planes for part in parts]
    for address, names in ((_VALUES_AT, _VALUES), (_FORECASTS_AT, forecasts), (_PLANES_AT, planes)):
        block += _NAN * ((2 * address - len(block)) // 4) + _floats(map(reading.get, names))
    if config.sensors:
        block += _NAN * ((2 * _SENSORS_AT - len(block)) // 4)
    for key in (sensor.key for sensor in config.sensors):
        block += _floats([reading.get(key), reading.get(f"{key}_soiling_ratio")])
        block += _words([_code(reading.get(f"{key}_quality"), list(Quality)), None])
    for place, name in enumerate(plane.name for plane in config.planes):
        names = [
            f"gti_{name}_forecast_{minutes}min{bound}"
            for minutes in _HORIZONS_MIN
            for bound in ("", "_low", "_high")
        ]
        names += [f"tracker_{name}_angle", f"tracker_{name}_best_angle"]
        address = _PLANE_FORECASTS_AT + _REGISTERS_A_PLANE * place
        block += _NAN * ((2 * address - len(block)) // 4) + _floats(map(reading.get, names))
    return block


def _beyond_doubt(reading: FlatReading) -> FlatReading:
    """The reading, unless it is in doubt. SunSpec has no flags with which to say so."""
    flags = set(reading.get("flags", ()))
    if not is_in_doubt(flags):
        is_doubted = flags & {Flag.REFERENCE_SUSPECT, Flag.REFERENCE_FAULT}
        return reading | {"reference_ghi": None} if is_doubted else reading
    only_camera = Flag.CAMERA_SUSPECT in flags and Flag.REFERENCE_SUSPECT not in flags
    return {"reference_ghi": reading.get("reference_ghi")} if only_camera else {}


def _model(number: int, points: bytes) -> bytes:
    return _words([number, len(points) // 2]) + points


def _text(text: str, registers: int) -> bytes:
    whole_letters = text.encode()[: 2 * registers].decode(errors="ignore")
    return whole_letters.encode().ljust(2 * registers, b"\0")


def _whole(irradiance: float | None) -> int | None:
    """A value as SunSpec's unsigned integer. Without the limit at 0, −1 would read as unknown."""
    if irradiance is None or irradiance > _UNKNOWN_16 - 1:
        return None
    return max(round(irradiance), 0)


def _tenths(celsius: float | None) -> int:
    return _UNKNOWN_SIGNED if celsius is None else round(10 * celsius) & 0xFFFF


def _code(name: str | None, names: Sequence[str]) -> int | None:
    return names.index(name) + 1 if name in names else None


def _faults(health: dict[str, Any] | None) -> int | None:
    if health is None:
        return None
    # All the parts called sensor_<name> share one bit.
    failing = {name.partition("_")[0] for name, part in health["parts"].items() if not part["ok"]}
    return sum(1 << bit for bit, name in enumerate(_PARTS) if name in failing)


def _words(values: Iterable[int | None]) -> bytes:
    return b"".join(struct.pack(">H", _UNKNOWN_16 if v is None else v) for v in values)


def _long(value: int | None) -> bytes:
    return struct.pack(">I", value if value is not None and 0 <= value < 2**32 else _UNKNOWN_32)


def _floats(values: Iterable[float | None]) -> bytes:
    return b"".join(_NAN if value is None else struct.pack(">f", value) for value in values)
