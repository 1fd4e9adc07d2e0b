"""How often a capture was due, through a history in which that was changed."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import MAXYEAR, MINYEAR, datetime, timedelta

from skyimagerd.storage.store.history import History

# A reading of format 1 does not state its cadence, so it is taken from this many equal steps.
_TELLING_STEPS = 4
_MARGIN = timedelta(days=1)


class Cadences:
    """The cadence at each time in the store.

    Times are the store's keys and lengths are milliseconds. The first cadence has no start.
    """

    def __init__(self, rows: Iterable[tuple[int, int | None]], otherwise_s: int) -> None:
        """Takes the rows of `History.cadences`."""
        self._starts: list[int] = []
        self._cadences: list[int] = []
        for key, cadence in _shown(rows):
            if self._cadences[-1:] != [cadence]:
                self._starts.append(key)
                self._cadences.append(cadence)
        self._cadences = self._cadences or [1000 * otherwise_s]
        del self._starts[:1]

    @classmethod
    def stored(
        cls, history: History, start: datetime | None, end: datetime | None, otherwise_s: int
    ) -> "Cadences":
        """The cadences of a range in the store.

        It reads a little past both ends to determine them.
        """
        start = start - _MARGIN if start and start.year > MINYEAR else None
        end = end + _MARGIN if end and end.year < MAXYEAR else None
        return cls(history.cadences(start, end), otherwise_s)

    def at(self, key: int) -> int:
        return self._cadences[bisect_right(self._starts, key)]

    def due(self, start: int, end: int) -> int:
        """The time that the captures due in a range stand for; at least that of one.

        They fall on multiples of the cadence, which need not divide the range.
        """
        first, last = bisect_right(self._starts, start), bisect_right(self._starts, end - 1)
        edges = [start, *self._starts[first:last], end]
        periods = zip(edges, edges[1:], self._cadences[first : last + 1], strict=False)
        total = sum(step * len(range(a + -a % step, b, step)) for a, b, step in periods)
        return total or self.at(start)


def _shown(rows: Iterable[tuple[int, int | None]]) -> Iterator[tuple[int, int]]:
    """Keys at which the cadence is known, in order."""
    previous, step, steps = None, 0, 0
    for key, cadence_s in rows:
        if isinstance(cadence_s, int) and cadence_s > 0:
            previous, steps = None, 0
            yield key, 1000 * cadence_s
            continue
        if previous is not None:
            steps = steps + 1 if key - previous == step else 1
            step = key - previous
            if steps == _TELLING_STEPS and step % 1000 == 0 and key % step == 0:
                yield key - steps * step, step
        previous = key
