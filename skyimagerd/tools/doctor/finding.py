"""What a check has found."""

from typing import Any, Literal, NamedTuple


class Finding(NamedTuple):
    """A station can run with a warning, and cannot do its job with a fault."""

    level: Literal["ok", "warning", "fault", "off"]
    text: str


def from_daemon(part: dict[str, Any]) -> Finding:
    """For a device that the running daemon holds: its part of the health document."""
    return Finding("ok" if part["ok"] else "fault", f"The running daemon says: {part['detail']}")
