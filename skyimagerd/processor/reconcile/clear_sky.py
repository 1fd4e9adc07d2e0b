"""Evidence from a cloudless picture: the GHI that the clear-sky model then leads one to expect."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from skyimagerd.physics.sun import Sun
from skyimagerd.processor.reconcile.blame import surprise
from skyimagerd.processor.reconcile.doubts import GROSS_Z
from skyimagerd.processor.reconcile.least_squares import Comparison, Source
from skyimagerd.processor.reconcile.moment import Instruments
from skyimagerd.processor.reconcile.sources import CAMERA, ghi_view

# Below this elevation a cloudless picture says little of GHI.
_HIGH_SUN_DEG = 25.0
# From day to day, haze moves the clear-sky index by this standard deviation for each air mass.
_HAZE = 0.037
# The further standard error of the model, while the station's usual index is not yet known.
_UNKNOWN_INDEX = 0.033
# If the diffuse share is this many times the model's, there is thin cloud that the mask missed.
_VEILED = 1.5
# Under a sky that stays cloudless, the clear-sky index may change by this much,
_STILL = 0.027
# and by this much more each second.
_STILL_PER_S = 0.01 / 3600


@dataclass(frozen=True)
class ClearIndex:
    """GHI over the clear-sky model's, as expected under a cloudless picture, ± `sd`."""

    value: float
    sd: float

    def surprises(self, sources: Sequence[Source], variability: float) -> dict[str, float]:
        """The `surprise` of each source's value, by name."""
        sd = math.hypot(self.sd, variability)
        return {each.name: surprise((each.clear_index - self.value) / sd) for each in sources}

    def source(self, sun: Sun, variability: float) -> Source:
        """The GHI that it implies, which counts as the camera's guess."""
        clear, sd = float(sun.clear_ghi), math.hypot(self.sd, variability)
        return Source.single(CAMERA, ghi_view(sun), self.value * clear, sd * clear, clear)


def expected_index(moment: Instruments) -> ClearIndex | None:
    """The clear-sky index to expect now. None unless the sun is high in a cloudless sky.

    An even veil passes for a cloudless sky, but it raises the camera's diffuse share, and lowers
    the camera's own guess at GHI.
    """
    sun = moment.sun
    if not moment.cloudless or sun.elevation < _HIGH_SUN_DEG:
        return None
    usual = _usual_index(moment)
    if moment.guess and moment.guess.clear_index < usual.value * (1 - GROSS_Z * usual.sd):
        return None
    veil = (moment.diffuse_share or 0.0) - _VEILED * float(sun.clear_dhi / sun.clear_ghi)
    return ClearIndex(usual.value, usual.sd + max(veil, 0.0))


def too_bright(moment: Instruments, seen: Mapping[str, Comparison]) -> set[str]:
    """The sensors of GHI that read more than a clear sky gives, while the others do not."""
    if moment.sun.elevation < _HIGH_SUN_DEG:
        return set()
    usual = _usual_index(moment)
    most = (usual.value + GROSS_Z * usual.sd) * float(moment.sun.clear_ghi)
    level = (s for s in moment.sensors if s.name in seen and s.sees(ghi_view(moment.sun)))
    return {s.name for s in level if s.light > most > seen[s.name].expected}


def _usual_index(moment: Instruments) -> ClearIndex:
    sd = _HAZE / float(moment.sun.direction[2]) + (0 if moment.usual_index else _UNKNOWN_INDEX)
    return ClearIndex(moment.usual_index or 1.0, sd)


@dataclass(slots=True)
class LastClearIndex:
    """The clear-sky `index` that was measured at `time` under a cloudless picture.

    It is forgotten when cloud comes, or when the picture's `brightness` changes.
    """

    time: float = 0.0
    index: float | None = None
    brightness: float | None = None

    def see(self, brightness: float | None, step_s: float) -> None:
        """Takes in the brightness of a cloudless picture, or None for any other."""
        before, self.brightness = self.brightness, brightness
        allowed = 1.5 * (_STILL + _STILL_PER_S * step_s)
        if not (before and brightness and abs(brightness / before - 1) < allowed):
            self.index = None

    def note(self, time: float, index: float) -> None:
        self.time, self.index = time, index

    def best_guess(self, time: float, usual: ClearIndex) -> ClearIndex:
        """The more certain of this index and the `usual` one.

        One far from the usual may be a drift.
        """
        sd = _STILL + _STILL_PER_S * abs(time - self.time)
        if self.index is None or abs(self.index - usual.value) > GROSS_Z * usual.sd:
            return usual
        return ClearIndex(self.index, sd) if sd < usual.sd else usual
