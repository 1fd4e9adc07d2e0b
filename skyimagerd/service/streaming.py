"""The stream in the daemon: its memory on disk, and its findings in the health document."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.findings import Code, Findings
from skyimagerd.processor.memory import memory_file
from skyimagerd.processor.messages import FaultLog, message, spelled
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.processor.stream import Forecaster, Stream
from skyimagerd.records import Flag, PartHealth, Reading, Reference
from skyimagerd.service.files import save_or_warn
from skyimagerd.service.health import Part
from skyimagerd.storage.logbook import Logbook

_SAVE_EVERY_S = 300
_BLAMED = {Code.CAMERA_BLAMED: CAMERA, Code.PYRANOMETER_BLAMED: PYRANOMETER}


class LiveStream:
    """The daemon's stream, whose memory is saved to disk.

    The loop calls `step`. Any thread may read the attributes, which each step replaces whole.
    """

    def __init__(
        self,
        config: Config,
        calibration_at: Callable[[datetime], Calibration | None],
        forecaster: Forecaster | None,
    ) -> None:
        self._path, saved = memory_file(config), None
        with suppress(OSError):
            saved = self._path.read_bytes()
        self._stream = Stream(config, calibration_at, saved, forecaster)
        self._stream.forget_removed_instruments()
        self._logbook = Logbook(config.state_dir)
        self._log = FaultLog()
        self._saved_at = -math.inf
        self._of_picture: Findings = ()
        self._update_health_attributes()

    def step(self, picture: PictureAnalysis, reference: Reference | None) -> Reading:
        reading = self._stream.step(picture, reference)
        # The last picture's findings stay in the health report until the next picture, or the
        # night.
        if picture.was_taken or Flag.NIGHT in reading.flags:
            parts = ("camera", "calibration")
            self._of_picture = tuple(f for f in self._stream.findings if f.effect.part in parts)
        self._update_health_attributes()
        time = reading.time.timestamp()
        has_changed = self._log.note(reading.time, self.findings)
        if has_changed or abs(time - self._saved_at) >= _SAVE_EVERY_S:
            self._saved_at = time
            self.save()
        return reading

    def reload_events(self) -> None:
        # If the log cannot be read, the entries that were read before still apply.
        with suppress(InputError):
            self._stream.events = self._logbook.events()

    def save(self) -> None:
        save_or_warn(self._path, self._stream.state(), durable=True)

    def _update_health_attributes(self) -> None:
        reconciler = self._stream.memory.reconciler
        self.findings = (*self._stream.findings, *self._of_picture)
        self.hot_columns = self._stream.memory.screening.hot.known()
        self.camera_ratio = reconciler.camera_ratio()
        self.soiling_ratios = reconciler.soiling_ratios()


@dataclass(frozen=True)
class ScreenedPart:
    """An instrument's own health, together with what screening has found of its values."""

    name: str
    part: Part
    stream: LiveStream

    def health(self) -> PartHealth:
        own, found = self.part.health(), _of_part(self.stream, self.name)
        if own.ok and found:
            return PartHealth(False, message(found[0]), own.data)
        if self.name == "camera" and (hot := self.stream.hot_columns):
            note = f" Hot sensor columns are left out, and need no action: {str(hot)[1:-1]}."
            return PartHealth(own.ok, own.detail + note, {**own.data, "hot_columns": hot})
        return own


@dataclass(frozen=True)
class AgreementPart:
    """The health of the agreement between the camera and the pyranometer."""

    stream: LiveStream

    def health(self) -> PartHealth:
        found, ratio = _of_part(self.stream, "agreement"), self.stream.camera_ratio
        if ratio is None:
            return PartHealth(True, "Camera and pyranometer have not been compared yet.")
        data: dict[str, Any] = {"difference": round(ratio - 1, 3), "since": None, "doubted": None}
        if found:
            data |= {"since": spelled(found[0].values[1]), "doubted": _BLAMED.get(found[0].code)}
            return PartHealth(False, message(found[0]), data)
        detail = f"Dirt aside, the two instruments last differed by {100 * abs(ratio - 1):.0f} %."
        return PartHealth(True, detail, data)


@dataclass(frozen=True)
class SoilingPart:
    """The health of the domes: a fault if one needs cleaning."""

    stream: LiveStream

    def health(self) -> PartHealth:
        found, ratios = _of_part(self.stream, "soiling"), self.stream.soiling_ratios
        data = {name: ratio and round(ratio, 3) for name, ratio in ratios.items()}
        if found:
            return PartHealth(False, " ".join(map(message, found)), data)
        if ratios[CAMERA] is None:
            return PartHealth(True, "Soiling is not known until the two can be compared.", data)
        return PartHealth(True, "No dome is known to need cleaning.", data)


def _of_part(stream: LiveStream, part: str) -> Findings:
    return tuple(each for each in stream.findings if each.effect.part == part)
