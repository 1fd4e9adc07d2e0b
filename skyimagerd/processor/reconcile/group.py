"""Reconciles sensors that all see the same light: those in one plane, or those that face down."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from skyimagerd.processor.reconcile.blame import Evidence
from skyimagerd.processor.reconcile.changes import RecentLight
from skyimagerd.processor.reconcile.doubts import Doubts
from skyimagerd.processor.reconcile.least_squares import Source, solve
from skyimagerd.processor.reconcile.soiling import Soiling

# The group has one unknown, which takes the place of DHI in the least squares.
VIEW = (0.0, 1.0)
MODEL = "model"


@dataclass(slots=True)
class Group:
    soiling: Soiling = field(default_factory=Soiling)
    doubts: Doubts = field(default_factory=Doubts)
    recent: RecentLight = field(default_factory=RecentLight)

    def step(
        self, time: float, as_read: Sequence[Source], model: Source | None, is_model_measured: bool
    ) -> float | None:
        """The light in W/m², from the sensors that are in no doubt and from the `model`.

        The model is what GHI, DNI and DHI imply. It checks the sensors, but is never doubted. Only
        a model that rests on a measured DNI is steady enough to show their dirt.
        """
        step_s, others = abs(time - (self.recent.time or time)), [model] if model else []

        def cleaned() -> list[Source]:
            own = [each.corrected(self.soiling.ratio(each.name, time) or 1.0) for each in as_read]
            return self.recent.blurred(time, own + others, 1.0)[: len(own)]

        sources = cleaned() + others
        seen = self.doubts.comparisons(sources)
        if self.soiling.notice_cleaning(time, step_s, seen):
            sources = cleaned() + others
            seen = self.doubts.comparisons(sources)
        evidence = Evidence(self.recent.jumps(time, sources, None))
        self.doubts.update(time, step_s, sources, seen, evidence, [m.name for m in others])
        self.doubts.lapse(time, could_compare=bool(seen))
        self.recent.note(time, sources, None, agree=not self.doubts.of)
        sound = [each for each in as_read if each.name not in self.doubts.of]
        self.soiling.learn(time, step_s, sound + others if is_model_measured else sound)
        believed = [each for each in sources if each.name not in self.doubts.of]
        return max(solve(believed).along(VIEW)[0], 0.0) if believed else None
