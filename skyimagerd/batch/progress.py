"""How a long job tells how far it is."""


class Progress:
    """Shows nothing. The command line has displays that do."""

    def stage(self, title: str, total: int | None = None, done: int = 0) -> None:
        """A new part of the job begins, with `done` of its `total` steps left from before."""

    def advance(self, steps: int = 1) -> None:
        """Steps of the present stage were finished."""
