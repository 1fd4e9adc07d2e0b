"""What a check has found."""

from typing import Any, Literal, NamedTuple


class CheckResult(NamedTuple):
    """One result of a check.

    A station can run with a warning, and cannot do its job with a fault.
    """

    level: Literal["ok", "warning", "fault", "off"]
    text: str


def from_daemon(part: dict[str, Any]) -> CheckResult:
    """A finding from the daemon's health report, for a device that the daemon holds."""
    return CheckResult(
        "ok" if part["ok"] else "fault", f"The running daemon says: {part['detail']}"
    )
