"""Tells systemd how the daemon is doing; see sd_notify(3)."""

import os
import socket

import structlog

log = structlog.get_logger()


def notify(*assignments: str) -> None:
    """Sends assignments such as "READY=1". Outside systemd it does nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    message = "\n".join(assignment.replace("\n", " ") for assignment in assignments)
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1.0)
            channel.sendto(message.encode(errors="replace"), address)
    except OSError as error:
        log.warning("cannot notify systemd", error=str(error))
