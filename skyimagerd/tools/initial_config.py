"""The configuration that `skyimagerd init` writes."""

from contextlib import closing
from pathlib import Path

import yaml

from skyimagerd.config import Config
from skyimagerd.config.camera import CameraConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.config.site import StationConfig
from skyimagerd.errors import DeviceError
from skyimagerd.tools.doctor.bracket import Bracket

_PAPERS_BRACKET = Bracket((3000, 12000, 48000), 75)
_GENICAM = """\
camera:
  kind: genicam
  {cti:<34} # a maker's GenTL producer, in place of ours
  {serial:<34} # needed only with several cameras
  {exposures:<34} # `skyimagerd doctor` says if these suit
  {smear}
sensor:
  bayer: {bayer}
  bit_depth: {bit_depth}"""

_CAMERAS = {
    "http": """\
camera:
  kind: http
  url:                               # of a snapshot: http://HOST/PATH
  # preset: mobotix                  # or axis, for a bracket of exposures
  # username: viewer
  # password_file: camera.password""",
    "folder": """\
camera:
  kind: folder
  path: images                       # where another program writes the pictures
files:
  timezone: UTC                      # of the times in their names""",
    "simulated": """\
camera:
  kind: simulated""",
    "none": "# This station has no camera.",
}

_TEMPLATE = """\
# skyimagerd. config.example.yaml explains every key; relative paths start from this file.

station:
  id: {id}
  latitude: {latitude:<22} # degrees north; south is negative
  longitude: {longitude:<21} # degrees east; west is negative
  altitude: {altitude:<22} # metres above the sea
state_dir: {state_dir}
cadence_s: 30

{camera}

# With a pyranometer, the camera calibrates itself.
# pyranometer:
#   model: hukseflux-sr20
#   serial_port: /dev/serial/by-id/YOUR-ADAPTER
#   unit_id: 1

# Any further sensors, each with its own name.
# sensors:
#   - {{name: ghi2, measures: ghi, model: kipp-smp, host: gateway.lan, unit_id: 2}}

# planes:
#   - {{name: south30, tilt: 30, azimuth: 180}}

# The dashboard. Host 0.0.0.0 opens it, or the Modbus server, to the network.
web: {{host: 127.0.0.1, port: 8080}}
# scada: {{host: 127.0.0.1, port: 502}}
# mqtt: {{host: 127.0.0.1, port: 1883}}
"""


def camera_section(
    kind: str, station: StationConfig | None, cti: Path | None, serial: str | None
) -> tuple[str, list[str]]:
    """The camera's part of the configuration, and sentences on what a GenICam camera has told."""
    if kind != "genicam":
        return _CAMERAS[kind], []
    cti = cti and cti.absolute()
    camera = CameraConfig(cti=cti, serial=serial)
    sensor, bracket, notes = _ask(camera, station)
    exposures, smear = bracket.as_yaml()
    section = _GENICAM.format(
        cti=f"cti: {_scalar(str(cti))}" if cti else "# cti: /opt/vendor/producer.cti",
        serial=f"serial: {_scalar(serial)}" if serial else "# serial: USI1",
        exposures=exposures,
        smear=smear,
        bayer=sensor.bayer,
        bit_depth=sensor.bit_depth,
    )
    return section, notes


def _ask(
    camera: CameraConfig, station: StationConfig | None
) -> tuple[SensorConfig, Bracket, list[str]]:
    from skyimagerd.devices.genicam.camera import GenicamCamera
    from skyimagerd.tools.doctor.survey import survey

    config = Config(
        station=station or StationConfig(id="new", latitude=0, longitude=0), camera=camera
    )
    try:
        with closing(GenicamCamera(config)) as device:
            sensor, limits, bracket, why_not = survey(device, config, station)
    except DeviceError as error:
        return config.sensor, _PAPERS_BRACKET, [f"The camera's settings are guesses: {error}."]
    notes = [f"The camera gives {sensor.bayer} at {sensor.bit_depth} bits."]
    if bracket:
        notes.append(f"A test capture suggests {' and '.join(bracket.as_yaml())}.")
    else:
        notes.append(f"The exposures are guesses, since {why_not}.")
    return sensor, bracket or _PAPERS_BRACKET.within(limits), notes


def starting_config(
    station_id: str,
    latitude: float | None,
    longitude: float | None,
    altitude: float,
    camera: str,
    state_dir: Path,
) -> str:
    """The text of a first configuration. A position that is not given stays blank."""
    return _TEMPLATE.format(
        id=_scalar(station_id),
        latitude=_scalar(latitude),
        longitude=_scalar(longitude),
        altitude=_scalar(altitude),
        state_dir=_scalar(str(state_dir)),
        camera=camera,
    )


def _scalar(value: str | float | None) -> str:
    if value is None:
        return ""
    return yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=10**6)[1:-2]
