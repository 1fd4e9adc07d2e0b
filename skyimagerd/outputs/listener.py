"""What the Modbus server and the dashboard share: a thread that listens on a port."""

import asyncio
import os
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractAsyncContextManager, suppress
from errno import EACCES
from typing import Any

import structlog

from skyimagerd.outputs.newest import Newest
from skyimagerd.records import FlatReading, PartHealth

log = structlog.get_logger()

_RETRY_S = 1.0
_START_TIMEOUT_S = 2.0
_STOP_TIMEOUT_S = 3.0


class Listener(ABC):
    """Serves the newest reading from an event loop of its own, and waits for a port in use."""

    def __init__(self, name: str, host: str, port: int, newest: Newest) -> None:
        self._newest = newest
        self._address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._fault: str | None = "not started"
        self._tried = threading.Event()
        self._stopping = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._run()), name=name, daemon=True
        )

    def start(self) -> None:
        """Starts the thread, and returns once it has tried to open the port."""
        self._thread.start()
        self._tried.wait(_START_TIMEOUT_S)

    def stop(self) -> None:
        if self._loop is not None:
            with suppress(RuntimeError):  # The loop has stopped already.
                self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(_STOP_TIMEOUT_S)

    def publish(self, reading: FlatReading) -> None:
        self._newest.set_reading(reading)

    def publish_health(self, health: dict[str, Any]) -> None:
        self._newest.set_health(health)

    def health(self) -> PartHealth:
        if self._fault:
            return PartHealth(False, f"Cannot listen on {self._address}: {self._fault}.")
        return PartHealth(True, f"Listening on {self._address}.", {"clients": self._clients()})

    @abstractmethod
    def _listening(self) -> AbstractAsyncContextManager[None]:
        """A context in which the port is served."""

    @abstractmethod
    def _clients(self) -> int:
        """How many connections are open."""

    async def _run(self) -> None:
        self._loop = asyncio.get_running_loop()
        while not self._stopping.is_set():
            try:
                async with self._listening():
                    self._fault = None
                    self._tried.set()
                    await self._stopping.wait()
            except Exception as error:
                self._fault = _cause(error)
                self._tried.set()
                part = self._thread.name
                log.error("cannot listen", part=part, address=self._address, cause=self._fault)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), _RETRY_S)


def _cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == EACCES:
        return "a port below 1024 needs the systemd unit, or root"
    return os.strerror(number).lower() if number and number > 0 else str(error)
