"""Reconciles the instruments of each moment in turn. docs/methods.md describes the method."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from skyimagerd.processor.reconcile.blame import Evidence
from skyimagerd.processor.reconcile.changes import RecentLight
from skyimagerd.processor.reconcile.checks import Checks, checks_of, surest
from skyimagerd.processor.reconcile.clear_sky import (
    ClearIndex,
    LastClearIndex,
    expected_index,
    too_bright,
)
from skyimagerd.processor.reconcile.doubts import Doubts, has_majority, is_gross
from skyimagerd.processor.reconcile.estimate import Estimate, Separation, estimate
from skyimagerd.processor.reconcile.least_squares import Comparison, Source
from skyimagerd.processor.reconcile.moment import Instruments, Reconciled
from skyimagerd.processor.reconcile.soiling import Soiling
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER, ghi_view
from skyimagerd.processor.reconcile.sun_tracker import SunTrackerWatch

# If a blamed camera is out by more than this factor, its diffuse share is not used either.
_USELESS_RATIO = 2.0
# GHI is suspect once it is corrected for dirt by more than this share.
_MOST_LOSS = 0.1
# The limit is this share instead,
_MOST_UNCHECKED_LOSS = 0.03
# once the instruments have not been compared for this long.
_CHECKED_S = 3 * 86_400.0


@dataclass(slots=True)
class Reconciler:
    """All that reconciling remembers from one reading to the next.

    `last_ratio` is what the camera read over the others when they were last compared.
    `was_excused` tells whether the last reading's difference was put down to timing.
    """

    soiling: Soiling = field(default_factory=Soiling)
    doubts: Doubts = field(default_factory=Doubts)
    recent: RecentLight = field(default_factory=RecentLight)
    spell: LastClearIndex = field(default_factory=LastClearIndex)
    separation: Separation = field(default_factory=Separation)
    sun_tracker: SunTrackerWatch = field(default_factory=SunTrackerWatch)
    last_ratio: float | None = None
    was_excused: bool = False

    def step(self, as_read: Instruments) -> Reconciled:
        """Corrects the instruments for dirt, compares them, and combines those it believes."""
        time, sun = as_read.time.timestamp(), as_read.sun
        step_s = abs(time - (self.recent.time or time))
        stalled = frozenset(self.sun_tracker.update(step_s, sun, as_read.sensors))
        as_read = as_read._replace(sensors=[s for s in as_read.sensors if s.name not in stalled])
        self.spell.see(as_read.cloudless, step_s)
        usual, by_sky = expected_index(as_read), None
        if usual and as_read.sensors and as_read.diffuse_share is None:
            # The camera cannot measure GHI, so the clear sky checks the sensors in its place.
            by_sky = self.spell.best_guess(time, usual).source(sun, self.recent.variability)

        moment, checks, seen = self._compared(as_read, by_sky)
        if not checks.guesses and self.soiling.notice_cleaning(time, step_s, seen):
            moment, checks, seen = self._compared(as_read, by_sky)

        difference, excused = _worst(seen), 0.0
        can_vote = has_majority(seen, checks.guesses)
        if difference and self._is_excused(moment, checks, can_vote):
            # At a cloud's edge the two saw different moments. The camera's moment is the reading's
            # time.
            excused, difference = abs(difference.excess), None
            moment = moment._replace(sensors=()) if moment.diffuse_share else moment
        elif seen and moment.sensors_are_timely:
            evidence = self._evidence(moment, checks, usual)
            if difference and not self.doubts.blamed():
                # No cleaning explains such a reading, so it must not put the blame on the others.
                for name in too_bright(moment, seen):
                    self.doubts.cleaned.pop(name, None)
            self.doubts.update(time, step_s, checks.sources, seen, evidence, checks.guesses)
            if difference and (outvoted := self.doubts.blamed() - {CAMERA, PYRANOMETER}):
                # Sensors that were outvoted are left out of this comparison.
                difference = _worst(self._comparisons(moment, checks, outvoted))
            sound = [each for each in as_read.measured if each.name not in self.doubts.of]
            self.soiling.learn(time, step_s, sound)
            self.last_ratio = seen[CAMERA].ratio if CAMERA in seen else self.last_ratio
        self.was_excused = bool(excused)
        self.doubts.lapse(time, could_compare=bool(seen))
        # An excused reading is not recorded, so that a lasting jump is measured from before it.
        if not excused:
            agree, sine = not self.doubts.of, ghi_view(sun)[0]
            self.recent.note(time, checks.sources, moment.diffuse_share, agree, sine)

        reconciled = self._answer(moment, surest([moment.guess, by_sky]), checks, excused)
        if usual and moment.sensors and reconciled.estimate and not self.doubts.of:
            self.spell.note(time, reconciled.estimate.values.numbers()[0] / float(sun.clear_ghi))
        suspects, is_checked = reconciled.suspects | stalled, len(seen.keys() - checks.guesses) > 1
        return reconciled._replace(difference=difference, suspects=suspects, is_checked=is_checked)

    def camera_ratio(self) -> float | None:
        """What the camera reads over the others, dirt aside. None if they were never compared."""
        for name, doubt in self.doubts.of.items():
            if name in (CAMERA, PYRANOMETER):
                return doubt.ratio if name == CAMERA else 1 / max(doubt.ratio, 0.01)
        return self.last_ratio

    def soiling_ratios(self) -> dict[str, float | None]:
        return {name: self.soiling_ratio(name) for name in (CAMERA, PYRANOMETER)}

    def soiling_ratio(self, name: str) -> float | None:
        """The slow loss, times any sudden one that the instrument is blamed for."""
        slow, doubt = self.soiling.ratio(name, self.recent.time or 0.0), self.doubts.of.get(name)
        if doubt and doubt.is_blamed and doubt.ratio < 1:
            return (slow or 1.0) * doubt.ratio
        return None if doubt and doubt.is_lasting and not doubt.is_blamed else slow

    def _compared(
        self, as_read: Instruments, by_sky: Source | None
    ) -> tuple[Instruments, Checks, dict[str, Comparison]]:
        """The instruments corrected for dirt, and how each compares with the others."""
        time = as_read.time.timestamp()

        def clean(source: Source) -> Source:
            return source.corrected(self.soiling.ratio(source.name, time) or 1.0)

        moment = as_read._replace(
            sensors=[clean(each) for each in as_read.sensors],
            camera=as_read.camera and clean(as_read.camera),
        )
        compared = moment
        if len(moment.sensors) > 1:
            sine = ghi_view(moment.sun)[0]
            compared = moment._replace(sensors=self.recent.blurred(time, moment.sensors, sine))
        checks = checks_of(compared, by_sky, self.soiling.gain_sd(CAMERA, time))
        return moment, checks, self._comparisons(moment, checks)

    def _comparisons(
        self, moment: Instruments, checks: Checks, without: Collection[str] = ()
    ) -> dict[str, Comparison]:
        """How each source compares with the others.

        Under a low sun, only pyranometers can check each other.
        """
        sources = [each for each in checks.sources if each.name not in without]
        if moment.is_sun_low:
            sources = [s for s in sources if s.name != CAMERA and s.sees(ghi_view(moment.sun))]
        return self.doubts.comparisons(sources)

    def _is_excused(self, moment: Instruments, checks: Checks, can_vote: bool) -> bool:
        """Whether timing explains a difference. A cloud's edge does so for one reading only."""
        is_edge = self.recent.is_cloud_edge(moment.time.timestamp(), checks.sources)
        is_first = not (self.doubts.of or self.was_excused or can_vote)
        return (is_edge and is_first) or not moment.sensors_are_timely

    def _evidence(self, moment: Instruments, checks: Checks, usual: ClearIndex | None) -> Evidence:
        time, sources = moment.time.timestamp(), checks.sources
        change = max(self.recent.variability, self.recent.least_change(time, sources))
        return Evidence(
            self.recent.jumps(time, sources, moment.diffuse_share),
            usual.surprises(sources, change) if usual else {},
        )

    def _answer(
        self, moment: Instruments, guess: Source | None, checks: Checks, excused: float
    ) -> Reconciled:
        """Estimates the light from the instruments that are believed.

        Where blame is undecided, the likelier culprit is left out and the bounds cover both.

        They also cover `excused`, a difference in W/m² that was put down to timing.
        """
        doubts = self.doubts.standing(moment.measured)
        blamed = frozenset(name for name, doubt in doubts.items() if doubt.is_blamed)
        left_out, undecided = blamed, doubts.keys() - blamed
        if undecided:
            left_out |= (self.doubts.likeliest_faults(*checks) - checks.guesses) & undecided

        def best(sources: Sequence[Source], guess: Source | None) -> Estimate | None:
            time, sun, altitude = moment.time, moment.sun, moment.altitude
            return estimate(time, sun, altitude, sources, guess, self.separation)

        used = [each for each in moment.measured if each.name not in left_out]
        if CAMERA in left_out and used:
            found = best([*used, *_rescaled_camera(moment, doubts[CAMERA].ratio)], None)
        else:
            found = best(used, None if CAMERA in left_out else guess)
        if found is None and left_out:  # The remaining instruments cannot give GHI.
            used, found = moment.measured, best(moment.measured, guess)
        names = frozenset(each.name for each in used)
        unsettled = undecided | (blamed & names)
        loss, is_too_dirty = self._loss_behind(names, moment.time.timestamp())
        if found:
            of_timing = excused / max(found.values.numbers()[0], 1.0)
            of_doubts = (abs(doubts[name].ratio - 1) for name in unsettled)
            found = found.widened(max(of_timing, loss, *of_doubts))
        lasting = blamed | {name for name, doubt in doubts.items() if doubt.is_lasting}
        is_vouched = not (unsettled or is_too_dirty)
        return Reconciled(found, None, lasting, blamed, names, is_vouched, frozenset(doubts))

    def _loss_behind(self, used: frozenset[str], time: float) -> tuple[float, bool]:
        """The correction for dirt in GHI, and whether it is so large that GHI is suspect.

        It may be entirely wrong, if the camera's gain has risen or a cleaning was missed.
        """
        ratios = (self.soiling.ratio(name, time) or 1.0 for name in used - {CAMERA} or used)
        loss = 1 - max(ratios, default=1.0)
        is_checked = abs(time - self.soiling.time) < _CHECKED_S
        return loss, loss > (_MOST_LOSS if is_checked else _MOST_UNCHECKED_LOSS)


def _worst(seen: Mapping[str, Comparison]) -> Comparison | None:
    return max(filter(is_gross, seen.values()), key=lambda each: abs(each.z), default=None)


def _rescaled_camera(moment: Instruments, ratio: float) -> list[Source]:
    """A camera with a wrong gain, with errors so wide that only its diffuse share is used."""
    if moment.camera is None or not 1 / _USELESS_RATIO < ratio < _USELESS_RATIO:
        return []
    error = abs(math.log(ratio))
    return [moment.camera.corrected(ratio, gain_sd=2 * error, each_sd=error / 2)]
