"""Notices an instrument that parts from the others, and lays blame where there is evidence."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from skyimagerd.processor.reconcile.least_squares import Comparison, Source, compare, solve

# A difference is gross beyond this many standard errors, this many W/m², and this share.
GROSS_Z, _LEAST_DIFFERENCE, _LEAST_SHARE = 3.0, 25.0, 0.05
# A doubt lasts once two gross differences are this far apart, which outlasts a cloud's edge.
_LASTING_S = 60.0
# It ends at these log odds of agreement, to which one reading adds at most 1.
_RECOVERED = 3.0
# It lapses if nothing has borne it out for so long.
_LAPSE_S = 7 * 86_400.0
# Its size is a mean over about this time.
_SIZE_MEMORY_S = 1800.0

# Negative log odds: of a fault; of one that raises a reading, where dirt and shade only lower it;
# and the margin that blame needs, which is 20 to 1.
_FAULT_COST, _READS_HIGH_COST, _DECISIVE = 5.5, 1.5, 3.0
# So many instruments may be at fault together, of so many that differ most from the rest.
_MOST_FAULTS, _MOST_CANDIDATES = 3, 6


@dataclass(slots=True)
class Doubt:
    """An instrument has read `ratio` times what the others imply, from `since` to `confirmed`."""

    since: float
    confirmed: float
    ratio: float
    is_blamed: bool = False
    recovery: float = 0.0

    @property
    def is_lasting(self) -> bool:
        return abs(self.confirmed - self.since) >= _LASTING_S


class Evidence(NamedTuple):
    """Negative log odds that each instrument is sound, by name.

    `jump` is from how it changed since the last reading, and `sky` from the usual clear sky.
    """

    jump: Mapping[str, float]
    sky: Mapping[str, float]


@dataclass(slots=True)
class Doubts:
    """`jump` is the evidence from when the instruments parted, and `sky` the latest since then."""

    of: dict[str, Doubt] = field(default_factory=dict)
    jump: dict[str, float] = field(default_factory=dict)
    sky: dict[str, float] = field(default_factory=dict)

    def blamed(self) -> set[str]:
        return {name for name, doubt in self.of.items() if doubt.is_blamed}

    def comparisons(self, sources: Sequence[Source]) -> dict[str, Comparison]:
        """Each source beside the others that are not blamed, where those can check it."""
        blamed, found = self.blamed(), {}
        for source in sources:
            others = [each for each in sources if each is not source and each.name not in blamed]
            if seen := compare(source, others):
                least = max(_LEAST_DIFFERENCE, _LEAST_SHARE * seen.expected)
                found[source.name] = seen._replace(sd=max(seen.sd, least / GROSS_Z))
        return found

    def update(
        self,
        time: float,
        sources: Sequence[Source],
        comparisons: Mapping[str, Comparison],
        evidence: Evidence,
        guesses: Collection[str],
    ) -> None:
        """Takes in one moment. The sources named in `guesses` can raise a doubt but bear none."""
        before = set(self.of)
        self.sky |= evidence.sky
        for name, seen in comparisons.items():
            if name in guesses:
                continue
            if is_gross(seen):
                self._confirm(name, time, seen, evidence)
            elif name in self.of:
                self._recover(name, seen)
        if before - set(self.of):
            # An instrument that can only guess for now is cleared with the one that it parted from.
            self.of = {n: d for n, d in self.of.items() if d.is_blamed or n not in guesses}
        doubts = [self.of[name] for name, seen in comparisons.items() if name in self.of]
        if any(doubt.confirmed == time and doubt.is_lasting for doubt in doubts):
            self._lay_blame(sources, comparisons, guesses)

    def lapse(self, time: float) -> None:
        self.of = {n: d for n, d in self.of.items() if abs(time - d.confirmed) < _LAPSE_S}

    def likeliest_faults(self, sources: Sequence[Source]) -> frozenset[str]:
        """The best explanation of a difference, however weak the evidence for it."""
        costs = self._explanations(sources, self.comparisons(sources))
        return min(costs, key=costs.__getitem__, default=frozenset())

    def _confirm(self, name: str, time: float, seen: Comparison, evidence: Evidence) -> None:
        doubt = self.of.get(name)
        if doubt is None:
            if self.of.keys() <= self.blamed():
                kept = self.blamed()
                self.jump = {**evidence.jump, **{n: c for n, c in self.jump.items() if n in kept}}
                self.sky = {**{n: c for n, c in self.sky.items() if n in kept}, **evidence.sky}
            self.of[name] = Doubt(time, time, seen.ratio)
            return
        if (doubt.ratio - 1) * seen.excess < 0:  # The evidence was of some other fault.
            doubt.ratio, doubt.is_blamed = seen.ratio, False
            self.jump, self.sky = {}, dict(evidence.sky)
        memory_s = min(abs(doubt.confirmed - doubt.since), _SIZE_MEMORY_S)
        step_s = abs(time - doubt.confirmed)
        doubt.ratio += (seen.ratio - doubt.ratio) * step_s / max(step_s + memory_s, 1.0)
        doubt.confirmed, doubt.recovery = time, 0.0

    def _recover(self, name: str, seen: Comparison) -> None:
        """Wald's sequential test: a reading counts by how surely it would have shown the fault."""
        doubt = self.of[name]
        z_if_faulty = (doubt.ratio - 1) * seen.expected / seen.sd
        odds = z_if_faulty * (z_if_faulty / 2 - seen.z)
        doubt.recovery = max(doubt.recovery + min(odds, 1.0), 0.0)
        if doubt.recovery >= _RECOVERED or (odds >= 0 and not doubt.is_lasting):
            del self.of[name]

    def _lay_blame(
        self,
        sources: Sequence[Source],
        comparisons: Mapping[str, Comparison],
        guesses: Collection[str],
    ) -> None:
        """Blames an instrument if every explanation in which it is sound is far less likely."""
        costs = self._explanations(sources, comparisons, guesses)
        for name in {each.name for each in sources} & self.of.keys() - set(guesses):
            faulty = min((c for out, c in costs.items() if name in out), default=math.inf)
            sound = min((c for out, c in costs.items() if name not in out), default=math.inf)
            doubt = self.of[name]
            if faulty - sound > _DECISIVE and not (guesses or doubt.is_blamed):
                del self.of[name]  # The fault is another's. A mere guess clears nobody so.
            else:
                doubt.is_blamed = sound - faulty > (0 if doubt.is_blamed else _DECISIVE)

    def _explanations(
        self,
        sources: Sequence[Source],
        comparisons: Mapping[str, Comparison],
        guesses: Collection[str] = (),
    ) -> dict[frozenset[str], float]:
        """Each set of instruments that may be at fault, with its negative log odds."""

        def oddness(source: Source) -> float:
            return abs(comparisons[source.name].z) if source.name in comparisons else 0.0

        candidates = sorted(sources, key=oddness, reverse=True)[:_MOST_CANDIDATES]
        costs = {}
        for count in range(1, min(_MOST_FAULTS, len(sources) - 1) + 1):
            for faulty in combinations(candidates, count):
                names = frozenset(each.name for each in faulty)
                sound = [each for each in sources if each.name not in names]
                cost = solve(sound).misfit / 2
                # The sound ones all saw the same sky, so its evidence counts once.
                cost += min(self.jump.get(s.name, 0.0) + self.sky.get(s.name, 0.0) for s in sound)
                for source in (each for each in faulty if each.name not in guesses):
                    seen = compare(source, sound)
                    cost += _FAULT_COST + _READS_HIGH_COST * bool(seen and seen.excess > 0)
                costs[names] = cost
        return costs


def is_gross(seen: Comparison) -> bool:
    return abs(seen.z) > GROSS_Z
