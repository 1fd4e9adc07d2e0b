"""How one part of the station is doing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True)
class PartHealth:
    """The health of one part of the station.

    `detail` is one plain sentence for the operator; `data` holds JSON values.
    """

    ok: bool
    detail: str
    data: Mapping[str, Any] = field(default_factory=dict)
