"""A bracket from a camera that has one snapshot address, and other requests to set its exposure."""

import io
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal
from urllib.parse import quote_plus

import structlog
from pydantic import ValidationError

from skyimagerd.atomic import write_whole
from skyimagerd.config import Config
from skyimagerd.config.network_camera import EXPOSURE_UNITS, PLACEHOLDER
from skyimagerd.devices.network.fetching import SnapshotSource, UnknownRequestError
from skyimagerd.errors import DeviceError
from skyimagerd.formats.pictures.metadata import read_metadata
from skyimagerd.records.base import Model

log = structlog.get_logger()

# Cameras round an exposure to their sensor's line time.
_TOLERANCE = 0.1
_POLL_S = 0.1
# Axis answers a parameter that it refuses with HTTP 200 and "# Error: ...".
_REFUSAL = re.compile(rb"^[\s#]*error", re.IGNORECASE | re.MULTILINE)


class _OriginalSettings(Model):
    """How a camera was set before the bracket: its own values, or else its pictures' exposure."""

    format: Literal[1] = 1
    camera: str
    values: dict[str, str] = {}  # noqa: RUF012
    exposure_us: float | None = None


class Bracketer:
    """Takes a bracket by changing a network camera's exposure, and puts its settings back.

    The original settings stay in state_dir until then, so that a crash cannot lose them.
    """

    def __init__(self, source: SnapshotSource, config: Config) -> None:
        assert config.camera and config.camera.requests
        self._source, self._requests = source, config.camera.requests
        self._exposures_us = config.camera.exposures_us
        self._timeout_s = config.camera.timeout_s
        # This leaves time to restore the camera's settings before the daemon's own timeout.
        self._longest_s = max(config.service.capture_timeout_s - self._timeout_s, self._timeout_s)
        self._note = config.state_dir / "network-camera.json"
        self._found = _load(self._note, source.name)

    def pictures(self) -> list[bytes]:
        """Takes one picture at each exposure. Raises DeviceError."""
        end = time.monotonic() + self._longest_s
        if self._found is None:
            self._found = self._find()
            _save(self._note, self._found)
        try:
            return [self._picture_at(exposure_us, end) for exposure_us in self._exposures_us]
        finally:
            self.put_back()

    def put_back(self) -> None:
        """Restores the camera's own settings. If that fails, it is tried after the next bracket."""
        if (found := self._found) is None:
            return
        try:
            if found.exposure_us:
                self._set(found.exposure_us)
            elif self._requests.restore:
                self._order(self._requests.restore.get_secret_value(), found.values)
        except DeviceError as error:
            log.warning("the camera's exposure was not put back", cause=error)
            return
        self._found = None
        with suppress(OSError):
            self._note.unlink()

    def _find(self) -> _OriginalSettings:
        read, restore, name = self._requests.read, self._requests.restore, self._source.name
        if restore:
            keys, text = PLACEHOLDER.findall(restore.get_secret_value()), ""
            if read:
                with suppress(UnknownRequestError):
                    text = self._source.fetch(read.get_secret_value()).decode("latin-1")
            values = {key: value for key in keys if (value := _value_of(key, text))}
            if values.keys() == set(keys):
                return _OriginalSettings(camera=name, values=values)
            log.warning("the camera does not tell its settings, so it is left at a fixed exposure")
        return _OriginalSettings(camera=name, exposure_us=self._exposure_of(self._source.fetch()))

    def _picture_at(self, exposure_us: float, end: float) -> bytes:
        deadline = min(time.monotonic() + self._timeout_s, end)
        self._set(exposure_us)
        while True:
            picture = self._source.fetch()
            shown_us = self._exposure_of(picture)
            if abs(shown_us - exposure_us) <= _TOLERANCE * exposure_us:
                return picture
            if time.monotonic() + _POLL_S > deadline:
                limit = "camera.timeout_s" if deadline < end else "service.capture_timeout_s"
                raise DeviceError(
                    f"{self._source.name}: its pictures still show {shown_us:g} µs, where "
                    f"{exposure_us:g} was set; check that it offers that, or raise {limit}"
                )
            time.sleep(_POLL_S)

    def _exposure_of(self, picture: bytes) -> float:
        exposure_us = read_metadata(io.BytesIO(picture), self._source.name).exposure_us
        if exposure_us is None:
            raise DeviceError(
                f"{self._source.name}: a bracket needs pictures that state their exposure"
            )
        return exposure_us

    def _set(self, exposure_us: float) -> None:
        spelt = {unit: spell(exposure_us) for unit, spell in EXPOSURE_UNITS.items()}
        self._order(self._requests.set.get_secret_value(), spelt)

    def _order(self, template: str, values: dict[str, str]) -> None:
        request = PLACEHOLDER.sub(lambda match: quote_plus(values.get(match[1], "")), template)
        if _REFUSAL.search(self._source.fetch(request)):
            raise DeviceError(f"{self._source.name}: it refuses the request that sets its exposure")


def _value_of(key: str, text: str) -> str:
    """The value in a line like `key=value` or `root.key='value'`; empty if there is none."""
    match = re.search(rf"""(?<!\w){re.escape(key)} *= *["']?([^\r\n"'<;&]*)""", text)
    return match[1].strip() if match else ""


def _load(note: Path, camera: str) -> _OriginalSettings | None:
    with suppress(OSError, ValidationError):
        found = _OriginalSettings.model_validate_json(note.read_bytes())
        return found if found.camera == camera else None
    return None


def _save(note: Path, found: _OriginalSettings) -> None:
    with suppress(OSError):
        write_whole(note, found.model_dump_json().encode())
