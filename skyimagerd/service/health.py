"""Gathers the health of every part, and tells the outputs, systemd and `skyimagerd status`."""

import math
import os
import threading
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

import structlog

from skyimagerd import __version__
from skyimagerd.clock import Clock
from skyimagerd.records import Flag, FlatReading, PartHealth, Quality
from skyimagerd.records.reading import iso_time
from skyimagerd.service.notify import notify
from skyimagerd.service.status import Status, write_status

log = structlog.get_logger()

REPORT_EVERY_S = 15.0
# A fault of these parts loses readings, or keeps them from the plant's controller.
_VITAL = {"store", "loop", "readings", "scada"}
# A fault of these does so only if no other instrument stands in.
_INSTRUMENTS = ("camera", "pyranometer", "calibration", "agreement", "sensor_")


class Part(Protocol):
    """Anything that reports its health."""

    def health(self) -> PartHealth: ...


class Output(Part, Protocol):
    """A part that passes readings and health on to the outside."""

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def publish(self, reading: FlatReading, /) -> None: ...
    def publish_health(self, health: dict[str, Any], /) -> None: ...


class HealthReporter:
    """Collects each part's health into one report, and sends that out."""

    def __init__(
        self, parts: Mapping[str, Part], outputs: Sequence[Output], state_dir: Path, clock: Clock
    ) -> None:
        self._parts = parts
        self._outputs = outputs
        self._state_dir = state_dir
        self._clock = clock
        self._lock = threading.Lock()
        self._reported: object = None
        self._reported_at = -math.inf
        self._began: dict[str, str] = {}
        self.reading: FlatReading | None = None

    def document(self) -> dict[str, Any]:
        """The health report.

        `ok` leaves out the clock: a site with no time server would never be well.
        """
        parts = {name: _ask(name, part) for name, part in self._parts.items()}
        now = iso_time(datetime.fromtimestamp(int(self._clock.now()), UTC))
        faulty = {name: part for name, part in parts.items() if not part["ok"]}
        self._began = {
            n: part.get("since") or self._began.get(n, now) for n, part in faulty.items()
        }
        for name, part in faulty.items():
            part |= {"since": self._began[name], "severity": self._severity(name)}
        return {
            "time": now,
            "version": __version__,
            "ok": all(part["ok"] for name, part in parts.items() if name != "clock"),
            "parts": parts,
        }

    def _severity(self, part: str) -> str:
        reading = self.reading or {"quality": None, "flags": ()}
        is_served = reading["quality"] == Quality.GOOD or Flag.NIGHT in reading["flags"]
        is_critical = part in _VITAL or (part.startswith(_INSTRUMENTS) and not is_served)
        return "critical" if is_critical else "warning"

    def report(self, *, at_once: bool = False) -> None:
        """Reports if a part has failed or recovered, and otherwise only now and then."""
        with self._lock:
            document, now = self.document(), self._clock.now()
            faulty = [name for name, part in document["parts"].items() if not part["ok"]]
            state = (faulty, self.reading and self.reading["calibration"], self.reading is None)
            is_recent = abs(now - self._reported_at) < REPORT_EVERY_S
            if state == self._reported and is_recent and not at_once:
                return
            self._reported, self._reported_at = state, now
            for output in self._outputs:
                output.publish_health(document)
            notify(f"STATUS=Check: {', '.join(faulty)}" if faulty else "STATUS=All parts are well")
            write_status(self._state_dir, Status(os.getpid(), __version__, document, self.reading))


def _ask(name: str, part: Part) -> dict[str, Any]:
    try:
        health = part.health()
    except Exception as error:
        log.exception("a part cannot tell its health", part=name)
        health = PartHealth(False, f"Its health is unknown ({error!r}).")
    return {"ok": health.ok, "detail": health.detail, **health.data}
