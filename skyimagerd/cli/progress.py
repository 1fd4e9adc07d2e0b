"""The progress of a long job, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from skyimagerd.batch.progress import Progress

_LINE_EVERY_S = 5.0
_BAR_EVERY_S = 0.2


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal. In a log or a pipe, a line at each stage and every few seconds."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    bar = _Bar()
    with bar.display:
        yield bar


class _Lines(Progress):
    """Progress as lines of text, for a log or a pipe."""

    def stage(self, title: str, total: int | None = None, done: int = 0) -> None:
        self._title, self._total, self._done, self._done_before = title, total, done, done
        self._started = self._shown = time.monotonic()
        print(f"{title}: {done} of {total}" if total else title, file=sys.stderr)

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        now = time.monotonic()
        if (
            self._total
            and self._done > self._done_before + 1
            and now - self._shown >= _LINE_EVERY_S
        ):
            self._shown = now
            pace = (now - self._started) / (self._done - self._done_before)
            minutes, seconds = divmod(round(pace * max(self._total - self._done, 0)), 60)
            left = f"{minutes} min {seconds} s left"
            print(f"{self._title}: {self._done} of {self._total}, {left}", file=sys.stderr)


class _Bar(Progress):
    """Progress as a bar, for a terminal."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn("{task.completed:.0f} of {task.total:.0f}"),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            auto_refresh=False,  # Its thread could hold a lock at the moment the workers fork.
        )
        self._shown = 0.0

    def stage(self, title: str, total: int | None = None, done: int = 0) -> None:
        for task in self.display.task_ids:
            self.display.remove_task(task)
        self._task = self.display.add_task(title, total=total, completed=done)

    def advance(self, steps: int = 1) -> None:
        self.display.advance(self._task, steps)
        if time.monotonic() - self._shown >= _BAR_EVERY_S:
            self._shown = time.monotonic()
            self.display.refresh()
