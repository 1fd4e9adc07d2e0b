"""The interface through which a long job reports its progress."""


class Progress:
    """A progress display that shows nothing. The command line has subclasses that do."""

    def stage(self, title: str, total: int | None = None, done: int = 0) -> None:
        """Begins a new part of the job, of whose `total` steps `done` were finished earlier."""

    def advance(self, steps: int = 1) -> None:
        """Reports that steps of the present stage were finished."""
