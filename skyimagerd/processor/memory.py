"""All that screening and reconciling remember, and the formats in which it is saved."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import structlog
from pydantic import TypeAdapter

from skyimagerd.config import Config
from skyimagerd.processor.reconcile.group import Group
from skyimagerd.processor.reconcile.reconciler import Reconciler
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.processor.screen.memory import Screening

log = structlog.get_logger()

# Format 1 blamed an instrument once its `blame`, which ran from −1 to 1, was beyond this.
_NAMED_IN_FORMAT_1 = 0.35


@dataclass(slots=True)
class Memory:
    """The state of screening and reconciling.

    `groups` has a `Group` for each plane with sensors, and one for the sensors that face down.
    `applied` has the ids of the recent log entries that have been acted on.
    """

    format: Literal[2] = 2
    screening: Screening = field(default_factory=Screening)
    reconciler: Reconciler = field(default_factory=Reconciler)
    groups: dict[str, Group] = field(default_factory=dict)
    applied: list[str] = field(default_factory=list)

    def reconcilers(self) -> list[Reconciler | Group]:
        return [self.reconciler, *self.groups.values()]


_STORED = TypeAdapter(Memory)


def memory_file(config: Config) -> Path:
    """Where the daemon keeps its memory."""
    return config.state_dir / "screening.json"


def dump(memory: Memory) -> bytes:
    return _STORED.dump_json(memory)


def restore(saved: bytes | None) -> Memory:
    """The memory from its saved bytes.

    If they cannot be read, that is logged and it starts afresh.
    """
    if not saved:
        return Memory()
    try:
        content = json.loads(saved)
        if content["format"] == 1:
            content = _from_format_1(content)
        return _STORED.validate_python(content)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = str(error).partition("\n")[0]
        log.warning("what screening had learned is damaged or newer", cause=cause)
        return Memory()


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Converts a memory of format 1.

    It held one disagreement, whose `size` was the pyranometer's excess over the camera.
    """
    agreement, doubts, sky = old["agreement"], {}, {}
    if agreement["since"] is not None and agreement["episode"]:
        ratio, blame = max(1 + agreement["episode"]["size"], 0.01), agreement["blame"]
        confirmed = agreement["last"][0]
        times = {"since": min(agreement["since"], confirmed - 60), "confirmed": confirmed}
        for name, own_ratio, own_blame in (
            (PYRANOMETER, ratio, blame),
            (CAMERA, 1 / ratio, -blame),
        ):
            is_blamed = own_blame > _NAMED_IN_FORMAT_1
            if own_blame >= -_NAMED_IN_FORMAT_1:
                doubts[name] = times | {"ratio": own_ratio, "is_blamed": is_blamed}
                sky[name] = 5.0 * is_blamed
    return {"screening": old, "reconciler": {"doubts": {"of": doubts, "evidence": {"sky": sky}}}}
