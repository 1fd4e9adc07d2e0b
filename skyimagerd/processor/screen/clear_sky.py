"""A third witness: under a cloudless picture, the clear-sky model tells what GHI should be."""

import math
from dataclasses import dataclass

from skyimagerd.processor.screen.comparison import Comparison
from skyimagerd.processor.screen.screen import Evidence

_HIGH_SUN_DEG = 25.0
# Cloud that the picture does not show still changes its brightness by more than this.
_STILL = 0.04
# While the sky stays cloudless its index moves by less than this, and this much more an hour.
_JUMP, _JUMP_PER_S, _LONGEST_JUMP_S = 0.08, 0.03 / 3600, 600.0
# From day to day, haze moves it by this share for each air mass.
_HAZE = 0.11
# The model may be out by this share at a station whose own index is not known yet.
_UNKNOWN_INDEX = 0.1
_INDEX_MEMORY_S = 6 * 3600.0


@dataclass(slots=True)
class ClearSky:
    """The index is GHI over the model's. `anchor` has the last sound moment's time and index."""

    usual_index: float | None = None
    level: float | None = None
    anchor: tuple[float, float] | None = None

    def look(self, evidence: Evidence, step_s: float, keep_anchor: bool) -> bool:
        """Whether the sky is cloudless, and as bright as in the last picture."""
        report, before, self.level = evidence.report, self.level, None
        if report and report.is_cloudless and evidence.elevation > _HIGH_SUN_DEG:
            self.level = report.level
        if not keep_anchor and (self.level is None or step_s > _LONGEST_JUMP_S):
            self.anchor = None
        if self.level is None or before is None:
            return False
        return abs(self.level / before - 1) < _STILL + step_s * _JUMP_PER_S

    def sharpened(self, evidence: Evidence, seen: Comparison) -> Comparison:
        """Against the station's usual clear sky, or today's, if that is surer than the camera."""
        known = self._known_index(evidence)
        usual, index = known or 1.0, seen.reference / evidence.clear_ghi
        haze = _HAZE / math.sin(math.radians(evidence.elevation))
        options = [(usual, haze if known else haze + _UNKNOWN_INDEX)]
        if self.anchor:
            then, earlier = self.anchor
            # A jump towards the usual index is the end of a fault.
            if abs(index - usual) > abs(earlier - usual) - _JUMP / 2:
                options.append((earlier, _JUMP + _JUMP_PER_S * abs(evidence.time - then)))
        expected = [(each * evidence.clear_ghi, share) for each, share in options]
        found = [Comparison(seen.reference, g, share * g, by_sky=True) for g, share in expected]
        surer = [each for each in found if 1.2 * each.tolerance < seen.tolerance]
        # An even veil passes for a cloudless sky, but lowers the camera's guess with the light.
        if guess := seen.camera if seen.is_guess else seen.guess:
            to_reference = abs(guess - seen.reference)
            surer = [e for e in surer if not e.fails or abs(guess - e.camera) < to_reference]
        return max(surer, key=lambda each: abs(each.difference) / each.allowed, default=seen)

    def vote(self, evidence: Evidence, seen: Comparison) -> float | None:
        """From −1, if the camera has left the clear sky, to 1, if the pyranometer has."""
        known = self._known_index(evidence)
        if known is None and abs(seen.difference) <= 2 * _UNKNOWN_INDEX:
            return None
        expected = (known or 1.0) * evidence.clear_ghi
        lead = abs(seen.reference - expected) - abs(seen.camera - expected)
        return lead / max(abs(seen.reference - seen.camera), 1.0)

    def learn(self, evidence: Evidence, seen: Comparison, step_s: float) -> None:
        """From a moment at which neither instrument is in doubt."""
        if self.level is None:
            return
        index = seen.reference / evidence.clear_ghi
        self.anchor = evidence.time, index
        if abs(seen.difference) < _JUMP / 2 and not seen.by_sky:
            known = self._known_index(evidence) or index
            self.usual_index = known + (index - known) * step_s / (step_s + _INDEX_MEMORY_S)

    def _known_index(self, evidence: Evidence) -> float | None:
        return self.usual_index or evidence.clear_index
