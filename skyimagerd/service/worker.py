"""A thread for calls that may never return."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")

_STOP_POLL_S = 0.1


class OverdueError(Exception):
    """The call has not returned in time, or an earlier one is still under way."""


class Worker:
    """Runs one call at a time. Unlike an executor's, its thread cannot hold up the exit."""

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._calls = queue.SimpleQueue()
        self._busy_since: float | None = None
        self._idle = threading.Event()
        self._idle.set()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def busy_s(self) -> float:
        """How long the present call has run, or 0."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def call(
        self, function: Callable[[], T], timeout_s: float, stop: threading.Event | None = None
    ) -> T:
        """The function's result or exception. OverdueError after `timeout_s`, or on `stop`."""
        if not self._idle.is_set():
            raise OverdueError(f"no answer for {self.busy_s():.0f} s")
        future: Future[T] = Future()
        self._idle.clear()
        self._busy_since = started = time.monotonic()
        self._calls.put((function, future))
        while not wait([future], _STOP_POLL_S).done:
            if time.monotonic() - started > timeout_s or (stop and stop.is_set()):
                raise OverdueError(f"no answer for {self.busy_s():.0f} s")
        return future.result()

    def finish(self, last: Callable[[], object], timeout_s: float) -> None:
        """Runs `last` after the present call, if there is time, and ends the thread."""
        try:
            self._idle.wait(timeout_s)
            self.call(last, timeout_s)
        finally:
            self._calls.put(None)

    def _serve(self) -> None:
        while call := self._calls.get():
            self._run(*call)
            del call  # Free its result now, since that may be a whole capture.

    def _run(self, function: Callable[[], T], future: Future[T]) -> None:
        try:
            try:
                result = function()
            finally:
                self._busy_since = None
                self._idle.set()
        except Exception as error:
            future.set_exception(error)
        else:
            future.set_result(result)
