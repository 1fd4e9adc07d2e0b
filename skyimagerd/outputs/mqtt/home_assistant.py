"""The message by which Home Assistant discovers the station."""

import re
from typing import Any

from skyimagerd import __version__
from skyimagerd.config import Config
from skyimagerd.outputs.newest import stale_after_s
from skyimagerd.records.reading import Quality

_RATIO: dict[str, Any] = {"state_class": "measurement", "suggested_display_precision": 3}
_QUALITY: dict[str, Any] = {"device_class": "enum", "options": [each.value for each in Quality]}
_TEMPERATURE = {
    "device_class": "temperature",
    "unit_of_measurement": "°C",
    "state_class": "measurement",
}


def device_id(station_id: str) -> str:
    """The station's id for Home Assistant.

    Only letters, digits, `_` and `-` are allowed; others are spelt as their code points.
    """
    return "skyimager_" + re.sub(r"[^A-Za-z0-9_-]", lambda c: f"_{ord(c[0]):x}_", station_id)


def discovery(config: Config, topics: str) -> dict[str, Any]:
    """The discovery message.

    Its sensors follow `latest`, because a backlog on `reading` would pass for the present.
    """
    device = device_id(config.station.id)
    names = {"ghi": "GHI", "dni": "DNI", "dhi": "DHI"}
    if config.measures_ghi:
        names["reference_ghi"] = "Pyranometer GHI"
    names |= {f"gti_{plane.name}": f"GTI {plane.name}" for plane in config.planes}
    names |= {f"ghi_forecast_{m}min": f"GHI in {m} min" for m in config.forecast.horizons_min}
    irradiance = {
        "device_class": "irradiance",
        "unit_of_measurement": "W/m²",
        "state_class": "measurement",
    }
    sensors: dict[str, dict[str, Any]]
    sensors = {key: {"name": name} | irradiance for key, name in names.items()}
    sensors["sky_class"] = {"name": "Sky class"}
    sensors["cloud_cover"] = {
        "name": "Cloud cover",
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "value_template": _template("cloud_cover", "(100 * {}) | round"),
    }
    if config.camera and config.measures_ghi:
        sensors["camera_soiling_ratio"] = {"name": "Camera soiling ratio"} | _RATIO
    if config.pyranometer and (config.camera or config.sensors):
        sensors["reference_soiling_ratio"] = {"name": "Pyranometer soiling ratio"} | _RATIO
    sensors["quality"] = {"name": "Quality"} | _QUALITY
    for each in config.sensors:
        is_probe = each.measures == "temperature"
        sensors[each.key] = {"name": each.name} | (_TEMPERATURE if is_probe else irradiance)
        sensors[f"{each.key}_quality"] = {"name": f"{each.name} quality"} | _QUALITY
        if not is_probe:
            sensors[f"{each.key}_soiling_ratio"] = {"name": f"{each.name} soiling ratio"} | _RATIO
    return {
        "device": {
            "identifiers": [device],
            "name": config.station.name or config.station.id,
            "model": "All-sky irradiance station",
            "sw_version": __version__,
        },
        "origin": {"name": "skyimagerd", "sw_version": __version__},
        "state_topic": f"{topics}/latest",
        "availability_topic": f"{topics}/status",
        "components": {
            key: {
                "platform": "sensor",
                "unique_id": f"{device}_{key}",
                "value_template": _template(key),
                "expire_after": stale_after_s(config),
            }
            | sensor
            for key, sensor in sensors.items()
        },
    }


def _template(key: str, formula: str = "{}") -> str:
    """Renders "None", which is Home Assistant's unknown, for a null and for an empty message.

    A template that failed on the empty message would leave the stale value on show.
    """
    value = f"value_json['{key}']"
    is_known = f"value_json is defined and {value} is not none"
    return f"{{{{ {formula.format(value)} if {is_known} else none }}}}"
