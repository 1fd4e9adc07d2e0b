"""Reconciles sensors that all see the same light: those in one plane, or those that face down."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from skyimagerd.processor.reconcile.blame import Evidence
from skyimagerd.processor.reconcile.changes import RecentLight
from skyimagerd.processor.reconcile.doubts import Doubts, is_gross
from skyimagerd.processor.reconcile.least_squares import Source, compare, solve
from skyimagerd.processor.reconcile.soiling import Soiling

# The group has one unknown, which takes the place of DHI in the least squares.
VIEW = (0.0, 1.0)
MODEL = "model"


class GroupEstimate(NamedTuple):
    """The light that a group of sensors agrees on.

    `light` is in W/m². `disputes_model` is True if sensors that are not blamed disagree with the
    modelled irradiance.
    """

    light: float | None
    disputes_model: bool = False


@dataclass(slots=True)
class Group:
    """The soiling and the doubts of sensors that all see the same light."""

    soiling: Soiling = field(default_factory=Soiling)
    doubts: Doubts = field(default_factory=Doubts)
    recent: RecentLight = field(default_factory=RecentLight)

    def step(
        self, time: float, as_read: Sequence[Source], model: Source | None, is_model_measured: bool
    ) -> GroupEstimate:
        """The light, from the sensors that are in no doubt and from the `model`.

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
        believed = [each for each in sources[: len(as_read)] if each.name not in self.doubts.of]
        if believed:  # Sensors that agree with each other outvote the model.
            is_disputed = bool(model and (own := compare(model, believed)) and is_gross(own))
            others = [] if is_disputed else others
        else:
            is_disputed = bool(model) and any(s.name not in self.doubts.blamed() for s in as_read)
        self.soiling.learn(time, step_s, sound + others if is_model_measured else sound)
        light = max(solve(believed + others).along(VIEW)[0], 0.0) if believed or others else None
        return GroupEstimate(light, is_disputed)
