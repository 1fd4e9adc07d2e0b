"""Checks the camera: that it is found, that the network suits it, and one capture."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from skyimagerd.config import Config
from skyimagerd.config.camera import CameraConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.devices.camera import Camera
from skyimagerd.devices.genicam.camera import GenicamCamera, find_cameras
from skyimagerd.devices.genicam.producers import BUILT_IN, find_producers, licence_warning
from skyimagerd.devices.genicam.self_check import SelfCheck
from skyimagerd.devices.genicam.settings import can_expose, possible_bracket
from skyimagerd.errors import DeviceError
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture
from skyimagerd.records.reading import iso_time
from skyimagerd.service.parts import configured_camera
from skyimagerd.tools.doctor.bracket import Bracket
from skyimagerd.tools.doctor.exposure import exposure_advice
from skyimagerd.tools.doctor.finding import CheckResult
from skyimagerd.tools.doctor.saving import SHEET, save_capture
from skyimagerd.tools.doctor.survey import LOWEST_SUN_DEG, Survey, survey

_STANDARD_MTU = 1500
_NETWORK_SETTINGS = Path("/proc/sys/net/core")
_INTERFACES = Path("/sys/class/net")


def check_camera(
    config: Config, camera: CameraConfig, save_to: Path | None = None
) -> Iterator[CheckResult]:
    """The findings on the camera. Raises DeviceError or InputError at the first step that fails."""
    if camera.kind == "genicam":
        yield from _check_genicam(config, camera, save_to)
    elif camera.kind == "folder":
        yield from _check_folder(config, camera, save_to)
    else:
        with closing(configured_camera(config)) as device:
            yield from _test_capture(device, config, save_to)


def network_advice(
    packet_size: int, frame_bytes: int, mtus: dict[str, int], buffer_bytes: int | None
) -> Iterator[CheckResult]:
    roomy = sorted(name for name, mtu in mtus.items() if mtu >= packet_size)
    if packet_size <= _STANDARD_MTU:
        yield CheckResult("ok", f"Packets of {packet_size} bytes pass any Ethernet.")
    elif roomy:
        yield CheckResult(
            "ok", f"Packets of {packet_size} bytes fit the MTU of {', '.join(roomy)}."
        )
    else:
        yield CheckResult(
            "fault",
            f"No network interface takes packets of {packet_size} bytes: "
            "set camera.packet_size to 1500, or raise the MTU.",
        )
    if buffer_bytes is None:
        yield CheckResult("warning", "The receive buffer cannot be read: check net.core.rmem_max.")
    elif buffer_bytes < frame_bytes:
        size = max(2**25, frame_bytes)
        yield CheckResult(
            "warning",
            f"The receive buffer, {buffer_bytes / 1e6:.1f} MB, holds less than a frame, so frames "
            f"may be lost: run `sysctl -w net.core.rmem_max={size} net.core.rmem_default={size}`. "
            "deploy/install.sh makes that last.",
        )
    else:
        yield CheckResult("ok", f"The receive buffer, {buffer_bytes / 1e6:.0f} MB, holds a frame.")


def _check_genicam(
    config: Config, camera: CameraConfig, save_to: Path | None
) -> Iterator[CheckResult]:
    producers = find_producers(camera.cti)
    found = ", ".join(sorted(set(map(str, find_cameras(camera))))) or "no camera"
    yield CheckResult("ok", f"The producer {' or '.join(map(str, producers))} finds {found}.")
    with closing(GenicamCamera(config)) as device:
        asked = survey(device, config, config.station)
        yield from _settings_advice(asked, config.sensor, camera)
        # The test goes on with what the camera can do, so that there is a picture to look at.
        possible = Bracket(camera.exposures_us, camera.smear_exposure_us).within(asked.exposures_us)
        camera = camera.model_copy(update=possible._asdict())
        config = config.model_copy(update={"camera": camera, "sensor": asked.sensor})
        device.reconfigure(camera, asked.sensor)
        chosen, pixel_format, width, height, packet_size = device.details()
        yield CheckResult("ok", f"Using {chosen}: {width} × {height} px, {pixel_format}.")
        if warning := licence_warning(producers, chosen.vendor):
            yield CheckResult("warning", f"{warning}.")
        if packet_size:
            buffer_bytes = _receive_buffer(asks_for_more=producers[0].name == BUILT_IN.name)
            yield from network_advice(packet_size, 2 * width * height, _mtus(), buffer_bytes)
        elif producers[0].name == BUILT_IN.name:
            advice = "set camera.cti to the maker's producer if the log reports lost frames"
            yield CheckResult("warning", f"Over USB our producer may lose frames: {advice}.")
        if black_level := device.black_level():
            yield CheckResult("ok", f"Its black level, under camera.features, is {black_level}.")
        yield from _test_capture(device, config, save_to)
        yield from _what_frames_showed(device.self_check)


def _what_frames_showed(check: SelfCheck) -> Iterator[CheckResult]:
    """The results of the camera's self-checks.

    A fault would already have failed the test capture.
    """
    if check.frames_late:
        frames = "one frame" if check.frames_late == 1 else f"{check.frames_late} frames"
        yield CheckResult("ok", f"A new exposure may come {frames} late, so as many are discarded.")
    if check.frames_late is not None and check.is_linear:
        yield CheckResult(
            "ok", "Each frame has the exposure that was set, and the counts are linear."
        )
    else:
        yield CheckResult("warning", "The light did not suit a check of exposures and linearity.")
    if check.are_colours_right:
        yield CheckResult("ok", "The sky is blue in the frames, so the Bayer pattern is right.")
    else:
        yield CheckResult("ok", "Red and blue will be told apart when there is blue sky.")


def _settings_advice(
    asked: Survey, sensor: SensorConfig, camera: CameraConfig
) -> Iterator[CheckResult]:
    true, limits = asked.sensor, asked.exposures_us
    exposes = f"exposes for {limits.lowest:.6g} to {limits.highest:.0f} µs"
    yield CheckResult(
        "ok", f"The camera gives {true.bayer} at {true.bit_depth} bits, and {exposes}."
    )
    if true != sensor:
        advice = f"set `bayer: {true.bayer}` and `bit_depth: {true.bit_depth}` under `sensor`"
        yield CheckResult(
            "fault", f"It has no {sensor.bayer} at {sensor.bit_depth} bits: {advice}."
        )
    bracket = possible_bracket(limits, camera.exposures_us)
    if tuple(bracket) != camera.exposures_us:
        short = f"{camera.exposures_us[0]:g} µs"
        yield CheckResult(
            "warning", f"It cannot expose for {short}, so it starts at {bracket[0]:g}."
        )
    wanted = filter(None, (camera.smear_exposure_us, *bracket))
    if beyond := [f"{us:g}" for us in wanted if not can_expose(limits, us)]:
        yield CheckResult("fault", f"It cannot expose for {' or '.join(beyond)} µs: change those.")
    if asked.bracket:
        lines = "` and `".join(asked.bracket.as_yaml())
        yield CheckResult("ok", f"For this sky, a new station would have `{lines}` under `camera`.")
    else:
        yield CheckResult("warning", f"No bracket can be proposed, since {asked.why_not}.")


def _receive_buffer(asks_for_more: bool) -> int | None:
    """Checks the size of the network's receive buffer.

    Some makers' producers, such as Point Grey's, make do with the default size.
    """
    names = ["rmem_max"] if asks_for_more else ["rmem_max", "rmem_default"]
    return min(_number_in(_NETWORK_SETTINGS / name) or 0 for name in names) or None


def _check_folder(
    config: Config, camera: CameraConfig, save_to: Path | None
) -> Iterator[CheckResult]:
    """Checks the folder's files directly, so that the daemon's bookmark does not move."""
    assert camera.path
    captures, skipped = find_captures(camera.path, config.files)
    if skipped:
        yield CheckResult("warning", f"{len(skipped)} files will be skipped, such as {skipped[0]}.")
    if not captures:
        yield CheckResult("fault" if save_to else "warning", f"{camera.path} holds no image yet.")
        return
    newest = read_capture(captures[-1], config)
    when = iso_time(newest.time)
    yield CheckResult("ok", f"The newest of {len(captures)} captures is from {when}.")
    yield from _judge(newest, config, save_to)


def _test_capture(device: Camera, config: Config, save_to: Path | None) -> Iterator[CheckResult]:
    began = time.monotonic()
    capture = device.capture(datetime.now(UTC).replace(microsecond=0))
    took_s = time.monotonic() - began
    if capture is None:
        raise DeviceError("the camera has no new picture")
    height, width = capture.bracket[0].pixels.shape[:2]
    yield CheckResult("ok", f"A test capture of {width} × {height} px took {took_s:.1f} s.")
    if took_s > config.cadence_s:
        yield CheckResult(
            "warning", "That is longer than cadence_s, so some captures will be skipped."
        )
    yield from _judge(capture, config, save_to)


def _judge(capture: Capture, config: Config, save_to: Path | None) -> Iterator[CheckResult]:
    if save_to:
        count = save_capture(capture, config, save_to)
        frames = "frame is" if count == 1 else f"{count} frames are"
        yield CheckResult(
            "ok", f"Its {frames} in {save_to}, and {save_to / SHEET} shows the result."
        )
    observation = Processor(config).observe(capture)
    if sun_at(config.station, capture.time.timestamp()).elevation < LOWEST_SUN_DEG:
        yield CheckResult(
            "warning", "The sun is too low to judge the exposure: try again near noon."
        )
    else:
        yield from exposure_advice(capture, observation, config)


def _mtus() -> dict[str, int]:
    interfaces = (path for path in _INTERFACES.glob("*") if path.name != "lo")
    return {path.name: _number_in(path / "mtu") or 0 for path in interfaces}


def _number_in(path: Path) -> int | None:
    with suppress(OSError, ValueError):
        return int(path.read_text())
    return None
