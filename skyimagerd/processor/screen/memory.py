"""Screening's second half: the tests that need the moments in order, and what they remember."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

import structlog
from pydantic import TypeAdapter, ValidationError

from skyimagerd.config import Config
from skyimagerd.processor.screen.agreement import Agreement
from skyimagerd.processor.screen.comparison import DIFFERENT
from skyimagerd.processor.screen.findings import Finding, Input, Verdict, bad_picture, rejected
from skyimagerd.processor.screen.hot_columns import HotColumns
from skyimagerd.processor.screen.picture import MISPLACED, PictureReport, SunPlace
from skyimagerd.processor.screen.position import moved
from skyimagerd.processor.screen.pyranometer import StuckWatch
from skyimagerd.processor.screen.screen import Evidence
from skyimagerd.records import Flag, PartHealth
from skyimagerd.records.calibration import Position

log = structlog.get_logger()

FILE_NAME = "screening.json"

# A writer may also go round a few pictures, each of which has up to four digests.
_KEPT_DIGESTS = 64
_SUNS_TO_DECIDE = 3
# After so long without a picture, anything may have been done to the camera and its clock.
_LONG_GAP_S = 7 * 86_400

_REPEATED = bad_picture(
    "it is the same as an earlier one; restart the camera, or what fetches from it"
)


@dataclass(slots=True)
class _Memory:
    """All but `digests`, `stuck` and `hot` holds only for one calibration."""

    format: Literal[1] = 1
    calibration_id: str | None = None
    position: Position | None = None
    digests: dict[int, float] = field(default_factory=dict)
    is_misplaced: bool = False
    sightings: int = 0
    stuck: StuckWatch = field(default_factory=StuckWatch)
    hot: HotColumns = field(default_factory=HotColumns)
    agreement: Agreement = field(default_factory=Agreement)


_STORED = TypeAdapter(_Memory)


class Screening:
    """Gives the verdict on each moment in turn. `saved` is an earlier one's `state`."""

    def __init__(self, config: Config, saved: bytes | None = None) -> None:
        self._station = config.station
        self._memory = _Memory()
        if saved:
            try:
                self._memory = _STORED.validate_json(saved)
            except ValidationError as error:
                cause = error.errors()[0]["msg"]
                log.warning("what screening had learned is damaged or newer", cause=cause)

    @classmethod
    def of_daemon(cls, config: Config) -> "Screening":
        """As the daemon last saved it."""
        try:
            return cls(config, state_file(config).read_bytes())
        except OSError:
            return cls(config)

    def judge(self, evidence: Evidence) -> Verdict:
        """The moment's own findings, and those that only memory can make."""
        memory = self._memory
        if evidence.calibration_id != memory.calibration_id or memory.position is None:
            self._begin(evidence.calibration_id)
        alone = list(self._each_alone(evidence))
        findings = [*alone, *evidence.findings, *([] if alone else self._together(evidence))]
        if MISPLACED in findings:
            memory.agreement = Agreement()  # What the two differed by is explained.
        if lasting := memory.agreement.finding():
            findings += _still_in_doubt(lasting, findings, evidence)
        return tuple(dict.fromkeys(findings))

    def state(self) -> bytes:
        """Everything, so that a Screening made from it goes on exactly as this one would."""
        return _STORED.dump_json(self._memory)

    def agreement(self) -> PartHealth:
        return self._memory.agreement.health()

    def hot_columns(self) -> list[int]:
        return self._memory.hot.known()

    def drift_onset(self, calibration_id: str) -> datetime | None:
        """When that calibration went slightly wrong, if the sky has long said that it did."""
        is_judged = calibration_id == self._memory.calibration_id
        return self._memory.agreement.drift_onset() if is_judged else None

    def _begin(self, calibration_id: str | None) -> None:
        memory, station = self._memory, self._station
        memory.calibration_id, memory.is_misplaced, memory.sightings = calibration_id, False, 0
        memory.position = Position(latitude=station.latitude, longitude=station.longitude)
        memory.agreement = Agreement()

    def _each_alone(self, evidence: Evidence) -> Iterator[Finding]:
        memory, reference, found = self._memory, evidence.reference, rejected(evidence.findings)
        # A calibration of the first format does not say where it was fitted.
        away = memory.calibration_id and memory.position and moved(memory.position, self._station)
        if away and Input.CALIBRATION not in found:
            way_out = f" If it was fitted here, stop the daemon and delete {FILE_NAME}."
            yield away._replace(detail=away.detail + way_out)
        if reference and reference.ghi is not None and math.isfinite(reference.ghi):
            measured_at = evidence.time - reference.offset_s
            if stuck := memory.stuck.update(measured_at, reference.ghi, evidence.clear_ghi):
                yield stuck
        if evidence.report is None:
            return
        if evidence.time - max(memory.digests.values(), default=math.inf) > _LONG_GAP_S:
            memory.is_misplaced = False
        if self._is_repeated(evidence.time, evidence.report):
            yield _REPEATED
        elif self._is_misplaced(evidence.report):
            yield MISPLACED
        elif evidence.stripe and (hot := memory.hot.update(evidence.stripe)):
            yield hot

    def _together(self, evidence: Evidence) -> Iterator[Finding]:
        agreement, seen = self._memory.agreement, evidence.comparison
        if seen and evidence.joint in (None, DIFFERENT) and agreement.passes_edge(evidence, seen):
            return
        if evidence.joint:
            yield evidence.joint
        if seen and agreement.update(evidence, seen):
            yield DIFFERENT

    def _is_repeated(self, time: float, report: PictureReport) -> bool:
        seen = self._memory.digests
        # The same capture under the same time is no fault: a folder gives one again after a crash.
        old = sum(seen.setdefault(digest, time) != time for digest in report.digests)
        while len(seen) > _KEPT_DIGESTS:
            del seen[next(iter(seen))]
        return 2 * old > len(report.digests)

    def _is_misplaced(self, report: PictureReport) -> bool:
        """Cloud hides the fault and does not mend it, so it holds until the sun is in its place."""
        memory = self._memory
        if report.sun_place is not SunPlace.UNSEEN:
            is_against = (report.sun_place is SunPlace.RIGHT) == memory.is_misplaced
            memory.sightings = memory.sightings + 1 if is_against else 0
            if memory.sightings >= (1 if report.is_cloudless else _SUNS_TO_DECIDE):
                memory.is_misplaced, memory.sightings = not memory.is_misplaced, 0
        elif not memory.is_misplaced:
            memory.sightings = 0
        return memory.is_misplaced


def state_file(config: Config) -> Path:
    return config.state_dir / FILE_NAME


def _still_in_doubt(lasting: Finding, others: list[Finding], evidence: Evidence) -> list[Finding]:
    """A doubt of one instrument does not touch a reading that the other gave alone."""
    found, reference = rejected(others), evidence.reference
    has_reference = reference and reference.ghi is not None and Input.REFERENCE not in found
    has_picture = evidence.report and found.isdisjoint({Input.PICTURE, Input.CALIBRATION})
    if Flag.REFERENCE_SUSPECT in lasting.flags and not has_reference:
        return []
    return [] if Flag.CAMERA_SUSPECT in lasting.flags and not has_picture else [lasting]
