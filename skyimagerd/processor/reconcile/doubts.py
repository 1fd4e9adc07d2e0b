"""Detects an instrument that differs from the others, and follows it until it agrees again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from pydantic import NonNegativeFloat

from skyimagerd.processor.reconcile.blame import DECISIVE, ROUND_S, Evidence, explanations, margin
from skyimagerd.processor.reconcile.least_squares import Comparison, Source, compare
from skyimagerd.processor.reconcile.sources import CAMERA, DNI_VIEW

# A difference is gross if it exceeds this many standard errors,
GROSS_Z = 3.0
# and this many W/m²,
_LEAST_DIFFERENCE = 25.0
# and this share of the light.
_LEAST_SHARE = 0.05
# The limit in W/m² between two sensors, which agree better in dim light than a camera does.
_LEAST_BETWEEN_SENSORS = 15.0
# The number of instruments that must check each other for one to be outvoted at once.
_MAJORITY = 3
# An instrument counts as clean for so long after a logged cleaning.
CLEAN_FOR_S = 7 * 86_400.0
# A doubt counts as lasting once gross differences span this time. A cloud's edge is shorter.
_LASTING_S = 60.0
# A camera that cannot measure the beam may miss a small cloud in the sun's glare. Unless the sky
# was cloudless when a difference began, it blames a sensor only after this long. At Stanford, one
# such cloud lasted 14 min.
_LONE_CLOUD_S = 1200.0
# A doubt ends at these log odds of agreement, to which one reading adds at most 1.
_RECOVERED = 3.0
# A new doubt is dropped if nothing confirms it for this long.
_FIRST_LAPSE_S = 3600.0
# The same for a lasting doubt.
_LAPSE_S = 7 * 86_400.0
# The time over which the size of a doubted instrument's error is averaged.
_SIZE_MEMORY_S = 1800.0


@dataclass(slots=True)
class Doubt:
    """An instrument reads `ratio` times what the others imply, which is `excess` W/m² more.

    The difference was first gross at `since`, and last at `confirmed`. `began_cloudless` tells
    whether the instrument could be compared with a cloudless sky at `since`.
    """

    since: float
    confirmed: float
    ratio: NonNegativeFloat
    excess: float | None = None
    is_blamed: bool = False
    recovery: float = 0.0
    began_cloudless: bool = False

    @property
    def span_s(self) -> float:
        return abs(self.confirmed - self.since)

    @property
    def may_be_cloud(self) -> bool:
        return not self.began_cloudless and self.span_s < _LONE_CLOUD_S

    @property
    def is_lasting(self) -> bool:
        return self.span_s >= _LASTING_S

    def follow(self, time: float, step_s: float, seen: Comparison) -> None:
        memory_s = min(abs(time - self.since), _SIZE_MEMORY_S)
        weight = min(step_s / max(memory_s + step_s, 1.0), 1.0)
        self.ratio += (seen.ratio - self.ratio) * weight
        before = seen.excess if self.excess is None else self.excess
        self.excess = before + (seen.excess - before) * weight

    def least_excess(self, light: float) -> float:
        """What the fault would add to this light at least, whether it is a gain or an offset."""
        as_gain = (self.ratio - 1) * light
        return min(as_gain, self.excess or as_gain, key=abs)


@dataclass(slots=True)
class Doubts:
    """The doubt of each instrument by name, and the `evidence` since they parted.

    `cleaned` holds the times of the logged cleanings that may still explain a difference.
    """

    of: dict[str, Doubt] = field(default_factory=dict)
    evidence: Evidence = field(default_factory=Evidence)
    cleaned: dict[str, float] = field(default_factory=dict)

    def restart(self, name: str, cleaned_at: float | None) -> None:
        """Forgets an instrument's doubt, after it was cleaned, swapped or recalibrated."""
        self.of.pop(name, None)
        self.evidence.jump.pop(name, None)
        if cleaned_at is not None:
            self.cleaned[name] = cleaned_at

    def blamed(self) -> set[str]:
        return {name for name, doubt in self.of.items() if doubt.is_blamed}

    def standing(self, sources: Sequence[Source]) -> dict[str, Doubt]:
        """The doubts of these sources, but for an undecided one of a pyrheliometer with no beam.

        Only sunshine can settle that doubt, and until then its gain does not matter.
        """
        dark = {s.name for s in sources if s.sees(DNI_VIEW) and s.light < _LEAST_BETWEEN_SENSORS}
        doubts = {each.name: self.of[each.name] for each in sources if each.name in self.of}
        is_alone = doubts.keys() <= dark
        return {n: d for n, d in doubts.items() if d.is_blamed or n not in dark or not is_alone}

    def comparisons(self, sources: Sequence[Source]) -> dict[str, Comparison]:
        """Compares each source with the others that are not blamed, where those can check it."""
        blamed, found = self.blamed(), {}
        for source in sources:
            others = [each for each in sources if each is not source and each.name not in blamed]
            if seen := compare(source, others):
                has_peer = source.name != CAMERA and any(each.name != CAMERA for each in others)
                floor = _LEAST_BETWEEN_SENSORS if has_peer else _LEAST_DIFFERENCE
                least = max(floor, _LEAST_SHARE * seen.expected)
                found[source.name] = seen._replace(sd=max(seen.sd, least / GROSS_Z))
        return found

    def update(
        self,
        time: float,
        step_s: float,
        sources: Sequence[Source],
        comparisons: Mapping[str, Comparison],
        evidence: Evidence,
        guesses: Collection[str],
    ) -> None:
        """Takes in one moment. A source in `guesses` checks the others, but is never doubted."""
        self._forget_cleanings(time, comparisons)
        before, blamed = set(self.of), self.blamed()
        own = {name: seen for name, seen in comparisons.items() if name not in guesses}
        undoubted = set() if guesses else {each.name for each in sources} - before
        if before <= blamed and any(is_gross(own[name]) for name in own.keys() - before):
            self.evidence.begin(evidence, keep=blamed)
        else:
            self.evidence.add(evidence, watched=undoubted)
        # Agreement does not end a doubt if it came about because the sound instrument jumped too.
        can_recover = not (before and undoubted and all(map(self.evidence.has_jumped, undoubted)))
        for name, seen in own.items():
            if is_gross(seen):
                self._confirm(name, time, step_s, seen, evidence)
            elif name in self.of and can_recover:
                self._recover(name, time, 0.0 if guesses else step_s, seen)
        if before - self.of.keys():
            # An instrument that can only guess at present is cleared when the one that it differed
            # from is.
            self.of = {n: d for n, d in self.of.items() if d.is_blamed or n not in guesses}
        doubts = [self.of[name] for name in comparisons.keys() & self.of.keys()]
        can_vote = has_majority(comparisons, guesses)
        if not can_recover or any(
            d.confirmed == time and (d.is_lasting or can_vote) for d in doubts
        ):
            self._lay_blame(sources, comparisons, guesses)

    def lapse(self, time: float, could_compare: bool) -> None:
        """Ends doubts that were not confirmed for long. A lasting one needs a comparison to end."""
        for name, doubt in list(self.of.items()):
            limit_s = _LAPSE_S if doubt.is_lasting else _FIRST_LAPSE_S
            if abs(time - doubt.confirmed) > limit_s and (could_compare or not doubt.is_lasting):
                del self.of[name]

    def explained_by(self, name: str, time: float) -> None:
        """Ends the others' doubts, since screening has found `name` at fault.

        Earlier blame is kept.
        """
        for other, doubt in list(self.of.items()):
            if other != name and not (doubt.is_blamed and abs(time - doubt.since) > _FIRST_LAPSE_S):
                del self.of[other]

    def likeliest_faults(
        self, sources: Sequence[Source], guesses: Collection[str]
    ) -> frozenset[str]:
        """The best explanation of a difference, however weak the evidence for it."""
        costs = explanations(
            sources, self.comparisons(sources), self.evidence, guesses, self.cleaned
        )
        return min(costs, key=costs.__getitem__, default=frozenset())

    def _forget_cleanings(self, time: float, comparisons: Mapping[str, Comparison]) -> None:
        """Forgets a cleaning after a week, or once bright light has shown that all are clean."""
        for name, then in list(self.cleaned.items()):
            agrees = not self.of and name in comparisons and _clearly_agrees(comparisons[name])
            if time - then >= (ROUND_S if agrees else CLEAN_FOR_S):
                del self.cleaned[name]

    def _confirm(
        self, name: str, time: float, step_s: float, seen: Comparison, evidence: Evidence
    ) -> None:
        new = Doubt(time, time, seen.ratio, began_cloudless=name in evidence.sky)
        doubt = self.of.setdefault(name, new)
        # The difference has changed sign, so the evidence was of another fault.
        if (doubt.ratio - 1) * seen.excess < 0:
            doubt.ratio, doubt.excess, doubt.is_blamed = seen.ratio, None, False
            self.evidence = Evidence(sky=dict(evidence.sky))
        doubt.follow(time, step_s, seen)
        doubt.confirmed, doubt.recovery = time, 0.0

    def _recover(self, name: str, time: float, step_s: float, seen: Comparison) -> None:
        """Ends a doubt once the instrument has agreed for long enough.

        Wald's sequential test: a reading counts by how surely it would have shown the fault.
        """
        doubt = self.of[name]
        z_if_faulty = doubt.least_excess(seen.expected) / seen.sd
        odds = z_if_faulty * (z_if_faulty / 2 - seen.z)
        doubt.recovery = max(doubt.recovery + min(odds, 1.0), 0.0)
        if odds < -1:  # The fault is still there, though smaller.
            doubt.follow(time, step_s, seen)
        is_over = doubt.recovery >= _RECOVERED if doubt.is_lasting else odds >= 0
        if is_over or abs(doubt.ratio - 1) < _LEAST_SHARE:
            del self.of[name]
            self.evidence.jump.pop(name, None)

    def _lay_blame(
        self,
        sources: Sequence[Source],
        comparisons: Mapping[str, Comparison],
        guesses: Collection[str],
    ) -> None:
        """Blames an instrument if every explanation in which it is sound is far less likely."""
        costs = explanations(sources, comparisons, self.evidence, guesses, self.cleaned)
        rests_on_guess = bool(guesses) and not has_majority(comparisons, guesses)
        names = {each.name for each in sources}
        rest = names - min(costs, key=costs.__getitem__)
        # The remaining instruments will give the values, so one at least must be uncontradicted.
        can_answer = not all(map(self.evidence.contradicts, rest))
        for name in names & self.of.keys() - set(guesses):
            doubt, against = self.of[name], margin(costs, name)
            if can_answer and against < -DECISIVE and not (rests_on_guess or doubt.is_blamed):
                # Another instrument is blamed, by a measurement and not by a guess, so this one is
                # cleared.
                del self.of[name]
            elif doubt.is_blamed or not (rests_on_guess and doubt.may_be_cloud):
                doubt.is_blamed = can_answer and against > (0 if doubt.is_blamed else DECISIVE)


def _clearly_agrees(seen: Comparison) -> bool:
    """Whether the difference is small, in light that is bright enough to show dirt."""
    is_bright = _LEAST_SHARE * seen.expected > _LEAST_DIFFERENCE
    return is_bright and abs(seen.ratio - 1) < _LEAST_SHARE / 2


def has_majority(compared: Collection[str], guesses: Collection[str]) -> bool:
    return len(set(compared).difference(guesses)) >= _MAJORITY


def is_gross(seen: Comparison) -> bool:
    return abs(seen.z) > GROSS_Z
