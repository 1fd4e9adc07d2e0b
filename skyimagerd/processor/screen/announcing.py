"""Tells the log when a fault begins and ends, and not at every reading in between."""

from datetime import datetime

import structlog

from skyimagerd.processor.screen.findings import Verdict
from skyimagerd.records.reading import iso_time

log = structlog.get_logger()


class Announcer:
    def __init__(self) -> None:
        self._parts: set[str] = set()

    def note(self, time: datetime, verdict: Verdict) -> bool:
        """Returns whether anything has changed."""
        details = {finding.part: finding.detail for finding in reversed(verdict) if finding.part}
        before, self._parts = self._parts, set(details)
        for part in sorted(self._parts - before):
            log.warning(f"{part}: {details[part]}", time=iso_time(time))
        for part in sorted(before - self._parts):
            log.info(f"{part}: screening finds no fault any more", time=iso_time(time))
        return before != self._parts
