"""Screening in the daemon: its memory on disk, and its findings in the health document."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from skyimagerd.config import Config
from skyimagerd.processor.screen.announcing import Announcer
from skyimagerd.processor.screen.findings import Verdict
from skyimagerd.processor.screen.memory import Screening, state_file
from skyimagerd.processor.screen.screen import Evidence
from skyimagerd.records import PartHealth
from skyimagerd.service.files import save_or_warn
from skyimagerd.service.health import Part

_SAVE_EVERY_S = 300


class LiveScreening:
    """The loop calls `judge`, and any thread may ask for health. Its own is that of `agreement`."""

    def __init__(self, config: Config) -> None:
        self._path = state_file(config)
        self._screening = Screening.of_daemon(config)
        self._announcer = Announcer()
        self._saved_at = -math.inf
        self._of_picture: Verdict = ()
        self._agreement = self._screening.agreement()
        self.hot_columns = self._screening.hot_columns()
        self.standing: Verdict = ()

    def judge(self, evidence: Evidence, has_picture: bool) -> Verdict:
        verdict = self._screening.judge(evidence)
        # What was found of the last picture stands until the next one, or the night.
        if has_picture or evidence.elevation <= 0:
            self._of_picture = tuple(f for f in verdict if f.part in ("camera", "calibration"))
        self.standing = (*verdict, *self._of_picture)
        self._agreement = self._screening.agreement()
        self.hot_columns = self._screening.hot_columns()
        time = datetime.fromtimestamp(evidence.time, UTC)
        has_changed = self._announcer.note(time, self.standing)
        if has_changed or abs(evidence.time - self._saved_at) >= _SAVE_EVERY_S:
            self._saved_at = evidence.time
            self.save()
        return verdict

    def health(self) -> PartHealth:
        return self._agreement

    def save(self) -> None:
        save_or_warn(self._path, self._screening.state(), durable=True)


@dataclass(frozen=True)
class ScreenedPart:
    """A part that works may still be giving what cannot be believed."""

    name: str
    part: Part
    screening: LiveScreening

    def health(self) -> PartHealth:
        own = self.part.health()
        found = next((each for each in self.screening.standing if each.part == self.name), None)
        if own.ok and found:
            return PartHealth(False, found.detail, own.data)
        if self.name == "camera" and (hot := self.screening.hot_columns):
            note = f" Hot sensor columns are left out, and need no action: {str(hot)[1:-1]}."
            return PartHealth(own.ok, own.detail + note, {**own.data, "hot_columns": hot})
        return own
