"""The checks, in the order in which they are shown. None changes the station's state."""

import errno
import os
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from skyimagerd.config import Config
from skyimagerd.devices.pyranometer import measure_once
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.outputs.mqtt.check import check_broker
from skyimagerd.physics import quality
from skyimagerd.physics.sun import sun_at
from skyimagerd.service.lock import is_running
from skyimagerd.service.status import read_status
from skyimagerd.service.timekeeping import kernel_synchronised
from skyimagerd.service.worker import OverdueError, Worker
from skyimagerd.storage.calibrations import CalibrationCatalogue
from skyimagerd.tools.doctor.camera import check_camera
from skyimagerd.tools.doctor.finding import CheckResult, from_daemon

# The health of a running daemon's parts, by name; empty if none is running.
Live = dict[str, Any]

_TIMEOUT_S = 120.0
_STORE_BYTES_A_DAY = 20e6
_DARKEST_DAY = 0.01


def examine(config: Config, name: str, save_to: Path | None = None) -> list[CheckResult]:
    """The findings of one check, up to the fault that ended it. `save_to` is for the camera's."""
    check = partial(_camera, save_to=save_to) if name == "camera" else CHECKS[name]
    findings: list[CheckResult] = []
    try:
        Worker(name).finish(lambda: findings.extend(check(config, _live(config))), _TIMEOUT_S)
    except (DeviceError, InputError, OSError) as error:
        findings.append(CheckResult("fault", f"{error}."))
    except OverdueError as error:
        findings.append(
            CheckResult("fault", f"The check hangs ({error}): switch the device off and on.")
        )
    return findings or [CheckResult("off", "Not configured.")]


def _live(config: Config) -> Live:
    try:
        status = read_status(config.state_dir) if is_running(config.state_dir) else None
    except InputError:
        return {}  # The disk check reports this.
    return status.health["parts"] if status else {}


def _config(config: Config, live: Live) -> Iterator[CheckResult]:
    station = config.station
    sun = sun_at(station, time.time())
    north, east = "NS"[station.latitude < 0], "EW"[station.longitude < 0]
    yield CheckResult(
        "ok",
        f"Station {station.id} is at {abs(station.latitude):g}° {north}, "
        f"{abs(station.longitude):g}° {east}, where the sun now has "
        f"elevation {sun.elevation:.0f}° and azimuth {sun.azimuth:.0f}°.",
    )
    if not (config.camera or config.pyranometer or config.sensors):
        yield CheckResult("warning", "Nothing is measured: add a camera, a pyranometer or sensors.")


def _camera(config: Config, live: Live, save_to: Path | None = None) -> Iterator[CheckResult]:
    if config.camera is None:
        return
    if "camera" in live:
        # One test capture cannot show that the pictures are frozen or have stopped coming.
        yield from_daemon(live["camera"])
    if "camera" in live and config.camera.kind == "genicam":
        advice = "The daemon holds the camera: stop it for a test capture."
        yield CheckResult("fault" if save_to else "warning", advice)
    else:
        yield from check_camera(config, config.camera, save_to)


def _pyranometer(config: Config, live: Live) -> Iterator[CheckResult]:
    if config.pyranometer is None:
        return
    if "pyranometer" in live:
        yield from_daemon(live["pyranometer"])
        return
    ghi = measure_once(config.pyranometer).ghi
    if ghi is None:
        yield CheckResult("ok", "The sensor gives its spectrum.")
        return
    sun = sun_at(config.station, time.time())
    reads = f"It reads {ghi:.1f} W/m²; a clear sky would give {sun.clear_ghi:.0f}."
    if not quality.is_possible("ghi", max(ghi, 0.0), sun.extraterrestrial, sun.direction[2]):
        advice = "That is impossible: check pyranometer.model, the longitude and the clock."
        yield CheckResult("warning", f"{reads} {advice}")
    elif sun.elevation > 10 and ghi < _DARKEST_DAY * sun.clear_ghi:
        yield CheckResult("warning", f"{reads} Check that it is uncovered, and pyranometer.model.")
    else:
        yield CheckResult("ok", reads)


def _sensors(config: Config, live: Live) -> Iterator[CheckResult]:
    """Checks each sensor. It goes on past one that fails, so that one run shows the whole mast."""
    for sensor in config.sensors:
        if sensor.key in live:
            finding = from_daemon(live[sensor.key])
        elif sensor.model is None:
            finding = CheckResult("off", "It is read from station files only.")
        else:
            try:
                light, _, celsius = measure_once(sensor, sensor.measures)
            except DeviceError as error:
                finding = CheckResult("fault", f"{error}.")
            else:
                value = celsius if sensor.measures == "temperature" else light
                finding = CheckResult("ok", f"It reads {value:.1f} {sensor.unit}.")
        yield CheckResult(finding[0], f"{sensor.name}: {finding[1]}")


def _calibration(config: Config, live: Live) -> Iterator[CheckResult]:
    if config.camera is None:
        return
    if calibration := CalibrationCatalogue(config).current():
        yield CheckResult("ok", f"Calibration {calibration.id} is in force.")
        yield from (CheckResult("warning", sentence) for sentence in calibration.missing)
    elif config.measures_ghi and config.service.refit_nightly:
        yield CheckResult("ok", "None yet: the daemon will fit one against the pyranometer.")
    else:
        advice = "run `skyimagerd calibrate` with a reference file, or add a pyranometer"
        yield CheckResult("warning", f"There is none, and none will come by itself: {advice}.")


def _mqtt(config: Config, live: Live) -> Iterator[CheckResult]:
    if config.mqtt is None:
        return
    if not config.mqtt.password_credential or "CREDENTIALS_DIRECTORY" in os.environ:
        health = check_broker(config)
        yield CheckResult("ok" if health.ok else "fault", health.detail)
    elif "mqtt" in live:
        yield from_daemon(live["mqtt"])
    else:
        yield CheckResult(
            "warning", "Only the service can read the credential: start it, then retry."
        )


def _server(name: str) -> Callable[[Config, Live], Iterator[CheckResult]]:
    def check(config: Config, live: Live) -> Iterator[CheckResult]:
        if settings := getattr(config, name):
            yield from_daemon(live[name]) if name in live else _port(settings.host, settings.port)

    return check


def _port(host: str, port: int) -> CheckResult:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except PermissionError:
        return CheckResult("ok", f"Port {port} needs a privilege, which the systemd unit grants.")
    except OSError as error:
        advice = "choose another port" if error.errno == errno.EADDRINUSE else "check the host"
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        return CheckResult("fault", f"Cannot listen on {host}:{port} ({cause}): {advice}.")
    return CheckResult("ok", f"{host}:{port} is free.")


def _clock(config: Config, live: Live) -> Iterator[CheckResult]:
    now = f"It is {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    if not config.service.check_clock:
        yield CheckResult("ok", f"{now}; service.check_clock is off, so compare that yourself.")
    elif synchronised := kernel_synchronised():
        yield CheckResult("ok", f"{now}, and the clock is synchronised.")
    elif synchronised is None:
        yield CheckResult("warning", f"{now}; this system does not tell if that is synchronised.")
    else:
        advice = "run `timedatectl set-ntp true`, or install chrony"
        yield CheckResult("warning", f"{now}, but the clock is not synchronised: {advice}.")


def _disk(config: Config, live: Live) -> Iterator[CheckResult]:
    state = config.state_dir
    folder = next(path for path in (state, *state.parents) if path.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        advice = "run this as the daemon's user, or change state_dir"
        yield CheckResult("fault", f"{folder} is not a folder that can be written: {advice}.")
        return
    owner = folder.stat().st_uid
    if owner and (foreign := [p for p in state.glob("*") if p.lstat().st_uid != owner]):
        advice = f"run `chown -R --reference={state} {state}`"
        yield CheckResult("warning", f"{foreign[0]} belongs to another user: {advice}.")
    free = shutil.disk_usage(folder).free
    days = int(free / _STORE_BYTES_A_DAY)
    room = f"{free / 1e9:.2f} GB is free for {state}, enough for {days} days of observations"
    if days < 30:
        yield CheckResult("warning" if days else "fault", f"Only {room}: make room on the disk.")
    else:
        yield CheckResult("ok", f"{room}.")
    if "store" in live:
        yield from_daemon(live["store"])


CHECKS: dict[str, Callable[[Config, Live], Iterator[CheckResult]]] = {
    "config": _config,
    "camera": _camera,
    "pyranometer": _pyranometer,
    "sensors": _sensors,
    "calibration": _calibration,
    "mqtt": _mqtt,
    "scada": _server("scada"),
    "web": _server("web"),
    "clock": _clock,
    "disk": _disk,
}
