"""Weighs the explanations of a difference. All costs are negative log odds."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from skyimagerd.processor.reconcile.least_squares import Comparison, Source, compare, solve

# The log odds by which one explanation must beat the others for an instrument to be blamed: 20 to
# 1.
DECISIVE = 3.0
# The prior of a fault, as negative log odds.
_FAULT = 5.5
# It is this much less likely if it raises a reading, since dirt and shade only lower one. This is
# multiplied by the square of the number of such faults, because dew can lower several sensors at
# once but nothing raises several.
_READS_HIGH = 1.5
# The log odds against a fault in an instrument that reads high just after it was cleaned. They are
# enough to blame three others for being dirty.
_JUST_CLEANED = 16.0
# Cleanings that are logged within this time of each other count as one round.
ROUND_S = 86_400.0
# An instrument with these log odds against it cannot replace one that is blamed.
_CONTRADICTED = 4.0
# The most instruments that may be at fault together.
_MOST_FAULTS = 3
# They are chosen from this many that differ most from the rest.
_MOST_CANDIDATES = 6

Costs = dict[frozenset[str], float]


@dataclass(slots=True)
class Evidence:
    """The evidence against each instrument, as the cost of taking it to be sound.

    `jump` is from a sudden change, and is negative for a rise. `sky` is from the usual clear sky.
    """

    jump: dict[str, float] = field(default_factory=dict)
    sky: dict[str, float] = field(default_factory=dict)

    def begin(self, now: "Evidence", keep: Collection[str]) -> None:
        """Starts afresh when instruments begin to differ, but for the names in `keep`.

        A rise is no evidence here, since a cleaning causes one.
        """
        falls = {name: max(cost, 0.0) for name, cost in now.jump.items()}
        self.jump = falls | {name: cost for name, cost in self.jump.items() if name in keep}
        self.sky = {name: cost for name, cost in self.sky.items() if name in keep} | now.sky

    def add(self, now: "Evidence", watched: Collection[str]) -> None:
        """Adds a later moment. Jumps count only for the `watched`, which are in no doubt."""
        self.sky |= now.sky
        for name in watched:
            if now.has_jumped(name):
                is_back = self.has_jumped(name) and self.jump[name] * now.jump[name] < 0
                self.jump[name] = 0.0 if is_back else now.jump[name]
            elif now.sky.get(name, math.inf) < 1:
                self.jump.pop(name, None)  # It agrees with the others again.

    def against(self, name: str) -> float:
        return abs(self.jump.get(name, 0.0)) + self.sky.get(name, 0.0)

    def has_jumped(self, name: str) -> bool:
        return abs(self.jump.get(name, 0.0)) > _CONTRADICTED

    def contradicts(self, name: str) -> bool:
        return self.against(name) > _CONTRADICTED


def explanations(
    sources: Sequence[Source],
    comparisons: Mapping[str, Comparison],
    evidence: Evidence,
    guesses: Collection[str],
    cleaned: Mapping[str, float],
) -> Costs:
    """Each set of instruments that may be at fault, with its cost. A wrong guess costs nothing.

    `cleaned` holds the times of recent cleanings.
    """

    def oddness(source: Source) -> float:
        return abs(comparisons[source.name].z) if source.name in comparisons else 0.0

    candidates, costs = sorted(sources, key=oddness, reverse=True)[:_MOST_CANDIDATES], {}
    for count in range(1, min(_MOST_FAULTS, len(sources) - 1) + 1):
        for faulty in combinations(candidates, count):
            names = frozenset(each.name for each in faulty)
            sound = [each for each in sources if each.name not in names]
            # The sound instruments all saw the same sky, so the sky's evidence is counted only
            # once.
            cost = solve(sound).misfit / 2 + min(evidence.against(each.name) for each in sound)
            own = [each for each in faulty if each.name not in guesses]
            high = [s for s in own if (seen := compare(s, sound)) and seen.excess > 0]
            cost += _FAULT * len(own) + _READS_HIGH * len(high) ** 2
            costs[names] = cost + _JUST_CLEANED * sum(_is_cleaner(s, sound, cleaned) for s in high)
    return costs


def _is_cleaner(source: Source, others: Sequence[Source], cleaned: Mapping[str, float]) -> bool:
    """Whether a source was cleaned in a later round than all the others that can check it."""
    if source.name not in cleaned:
        return False
    since = cleaned[source.name] - ROUND_S
    return not compare(source, [s for s in others if cleaned.get(s.name, -math.inf) > since])


def surprise(z: float) -> float:
    """Negative log odds under Student's t with 3 degrees of freedom, since cloud has long tails."""
    return 2 * math.log1p(z**2 / 3)


def margin(costs: Costs, name: str) -> float:
    """The log odds that an instrument is at fault, from the best explanation each way."""
    faulty = min((cost for names, cost in costs.items() if name in names), default=math.inf)
    return min((c for names, c in costs.items() if name not in names), default=math.inf) - faulty
