"""What the station's log means for a moment's inputs, and for the stream's memory."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.memory import Memory
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.records import Flag, Reference
from skyimagerd.records.events import Event, EventKind

# An event that is logged later than this comes too late to act on. `recompute` still honours it.
_LATEST_S = 86_400.0


def invalid_now(events: Sequence[Event], instruments: Iterable[str], time: datetime) -> set[str]:
    """The instruments that the log declares invalid at this time."""
    standing = [each for each in events if each.end and each.time <= time < each.end]
    return {name for name in instruments if any(each.concerns(name) for each in standing)}


def without_invalid(
    picture: PictureAnalysis, reference: Reference | None, invalid: set[str]
) -> tuple[PictureAnalysis, Reference | None, set[Flag]]:
    """Leaves out the instruments that the log declares invalid, and flags that it did."""
    flags = set()
    if CAMERA in invalid and picture.was_taken:
        picture, flags = PictureAnalysis(picture.time), {Flag.INVALIDATED, Flag.CAMERA_FAULT}
    if reference and reference.ghi is not None and PYRANOMETER in invalid:
        reference = Reference(None, offset_s=reference.offset_s, sensors=reference.sensors)
        flags |= {Flag.INVALIDATED, Flag.REFERENCE_FAULT}
    if reference and not invalid.isdisjoint(reference.sensors):
        valid = {key: value for key, value in reference.sensors.items() if key not in invalid}
        reference, flags = replace(reference, sensors=valid), flags | {Flag.INVALIDATED}
    return picture, reference, flags


def apply_events(
    events: Sequence[Event], instruments: Sequence[str], memory: Memory, time: datetime
) -> None:
    """Acts once on each cleaning, swap and recalibration whose time has come."""
    now = time.timestamp()
    earliest = min(now - _LATEST_S, memory.reconciler.recent.time or now)
    due = [each for each in events if not each.end and earliest <= each.time.timestamp() <= now]
    for event in (each for each in due if each.id not in memory.applied):
        for name in filter(event.concerns, instruments):
            memory.reconciler.sun_tracker.beamless_s.pop(name, None)
            for each in memory.reconcilers():
                cleaned_at = event.time.timestamp() if event.kind is EventKind.CLEANING else None
                each.soiling.restart(name, cleaned_at)
                each.doubts.restart(name, cleaned_at)
    memory.applied = [each.id for each in due]
