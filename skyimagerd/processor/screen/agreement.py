"""Notices when camera and pyranometer part ways for some time, and tells which has changed."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

from skyimagerd.processor.screen.clear_sky import ClearSky
from skyimagerd.processor.screen.comparison import Comparison
from skyimagerd.processor.screen.findings import Finding
from skyimagerd.processor.screen.screen import Evidence
from skyimagerd.records import Flag, PartHealth
from skyimagerd.records.reading import iso_time

_LONGEST_STEP_S = 900.0
# A gross difference needs a run of readings; in changing light, one that outlasts a cloud.
_RUN, _RUN_IN_CHANGING_LIGHT_S, _STEADY = 3, 300.0, 0.05
# A slight one needs a mean, which may be this share of what one reading is allowed.
_MEMORY_S, _MIN_MEAN_S, _MIN_MEAN_READINGS, _MEAN_SHARE = 1800.0, 1200.0, 5.0, 0.68
_GUESS_MEAN_SHARE, _CLEARED = 1.3, 0.6
# An erratic sensor fails in so many of the last so many readings, to either side.
_ERRATIC, _RECENT = 4, 12
# A difference below this says nothing of which instrument is to blame.
_TELLING = 0.04
# At a cloud's edge both move, the slower by at least this share of what the quicker does.
_EDGE_SHARE, _EDGE_S = 0.15, 300.0
_NAMED = 0.35
# A refit may follow the pyranometer once the camera has been off by so little for so long.
_MAX_DRIFT, _DRIFT_S = 0.25, 10 * 3600.0


@dataclass(slots=True)
class _Mean:
    """A mean that forgets, in which a reading counts by its time and by how sure it is."""

    seconds: float = 0.0
    readings: float = 0.0
    weight: float = 0.0
    total: float = 0.0

    def add(self, value: float, allowed: float, step_s: float) -> None:
        kept = math.exp(-step_s / max(_MEMORY_S, 2 * _MIN_MEAN_READINGS * step_s))
        weight = step_s / allowed**2
        self.seconds, self.readings = kept * self.seconds + step_s, kept * self.readings + 1
        self.weight, self.total = kept * self.weight + weight, kept * self.total + weight * value

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else 0.0

    @property
    def limit(self) -> float | None:
        """What the mean may be. None while it has too little behind it."""
        if self.seconds < _MIN_MEAN_S or self.readings < _MIN_MEAN_READINGS:
            return None
        return _MEAN_SHARE * math.sqrt(self.seconds / self.weight)


@dataclass(slots=True)
class _Run:
    """Successive readings that differ the same way."""

    start: float
    first_reference: float
    count: int = 0
    total: float = 0.0


@dataclass(slots=True)
class _Episode:
    """A disagreement, with the spells in which the sky could not show it."""

    onset: float
    size: float
    seconds: float = 0.0


@dataclass(slots=True)
class Agreement:
    """Differences are the pyranometer's excess, as a share of the camera's GHI.

    `blame` runs from −1, the camera, to 1, the pyranometer. Its witnesses are the clear-sky model
    under a cloudless picture, and the moment at which one of the two jumped.
    """

    since: float | None = None
    episode: _Episode | None = None
    mean: _Mean = field(default_factory=_Mean)
    run: _Run | None = None
    calm: float = 0.0
    is_erratic: bool = False
    blame: float = 0.0
    sky: ClearSky = field(default_factory=ClearSky)
    recent: list[bool] = field(default_factory=list)
    last: tuple[float, float, float] | None = None

    def passes_edge(self, evidence: Evidence, seen: Comparison) -> bool:
        """Takes in a moment only if a cloud's edge has just parted the two.

        A thermopile lags the light by seconds, and a logger's mean by longer.
        """
        if self.last is None or self.since is not None or not seen.fails:
            return False
        if seen.is_guess or seen.by_sky:
            return False  # Their tolerance allows for it already.
        time, reference, camera = self.last
        slower, quicker = sorted((seen.reference - reference, seen.camera - camera), key=abs)
        had_agreed = abs(reference - camera) <= seen.allowed * camera
        is_recent = abs(evidence.time - time) <= _EDGE_S
        if not (had_agreed and is_recent and slower * quicker > _EDGE_SHARE * quicker**2):
            return False
        self.last = evidence.time, seen.reference, seen.camera
        return True

    def update(self, evidence: Evidence, own: Comparison) -> bool:
        """Takes in a moment, and tells whether the two differ in it."""
        time = evidence.time
        step_s = min(abs(time - self.last[0]), _LONGEST_STEP_S) if self.last else 0.0
        is_plain = self.sky.look(evidence, step_s, keep_anchor=self.since is not None)
        seen = self.sky.sharpened(evidence, own) if is_plain else own
        difference, allowed, is_off = seen.difference, seen.allowed, seen.fails

        self._follow_run(time, seen, is_off)
        self.recent = [*self.recent, is_off][-_RECENT:]
        # A guess keeps its error for hours, so a mean of guesses is little surer than one.
        of_mean = allowed * (_GUESS_MEAN_SHARE if seen.is_guess else 1)
        self.mean.add(min(max(difference, -2 * allowed), 2 * allowed), of_mean, step_s)
        self._weigh_witnesses(evidence, seen, is_plain, step_s)
        if self.since is None:
            self._raise_if_due(time, seen)
        else:
            self._clear_if_due(difference, allowed)
        self._follow_episode(step_s, is_plain)
        if not is_off and self.since is None:
            self.sky.learn(evidence, own, step_s)
        self.last = time, seen.reference, seen.camera
        return seen.fails_surely or (self.run is not None and self.run.count > 1)

    def finding(self) -> Finding | None:
        if self.since is None or self.episode is None:
            return None
        size, onset = self.episode.size, _spelled(self.episode.onset)
        if self.blame > _NAMED:
            detail = (
                f"The pyranometer is doubted: it reads {_worded(size)} than the camera, and the "
                "sky sides with the camera. Clean and level it, look for shade, and check it."
            )
            return Finding(
                "agreement", detail, frozenset({Flag.DISAGREEMENT, Flag.REFERENCE_SUSPECT})
            )
        reads = f"reads {_worded(1 / max(1 + size, 0.01) - 1)} than the pyranometer"
        refit = f"`skyimagerd calibrate --start {onset}`"
        if self.blame < -_NAMED:
            detail = (
                f"The camera is doubted: it {reads}, and the sky sides with the pyranometer. Clean "
                f"the dome. If that does not help, its calibration has drifted: run {refit}."
            )
            return Finding("agreement", detail, frozenset({Flag.DISAGREEMENT, Flag.CAMERA_SUSPECT}))
        likelier = "camera's dome" if size > 0 else "pyranometer"
        detail = (
            f"The camera {reads}. Dirt, dew or shade on the {likelier} is likeliest: clean and "
            f"level both. If it lasts and the pyranometer is sound, run {refit}."
        )
        return Finding("agreement", detail, frozenset({Flag.DISAGREEMENT}))

    def health(self) -> PartHealth:
        if not self.mean.weight and self.since is None:
            return PartHealth(True, "Camera and pyranometer have not been compared yet.")
        finding = self.finding()
        excess = self.episode.size if finding and self.episode else self.mean.value
        flags = finding.flags if finding else frozenset()
        doubted = {Flag.CAMERA_SUSPECT: "camera", Flag.REFERENCE_SUSPECT: "pyranometer"}
        data = {
            "difference": round(1 / max(1 + excess, 0.01) - 1, 3),
            "since": None if self.since is None else _spelled(self.since),
            "doubted": next((name for flag, name in doubted.items() if flag in flags), None),
        }
        agree = f"Camera and pyranometer agree within {100 * abs(excess):.0f} %."
        return PartHealth(finding is None, finding.detail if finding else agree, data)

    def drift_onset(self) -> datetime | None:
        """When the camera began to be slightly wrong, if it has been so for good."""
        episode = self.episode
        if episode is None or episode.seconds < _DRIFT_S or abs(episode.size) > _MAX_DRIFT:
            return None
        return datetime.fromtimestamp(episode.onset, UTC) if self.blame < -_NAMED else None

    def _follow_run(self, time: float, seen: Comparison, is_off: bool) -> None:
        if not is_off:
            self.run = None
            return
        if self.run is None or self.run.total * seen.difference < 0:
            self.run = _Run(time, seen.reference)
        self.run.count += 1
        self.run.total += seen.difference

    def _weigh_witnesses(
        self, evidence: Evidence, seen: Comparison, is_plain: bool, step_s: float
    ) -> None:
        if self.episode is None and self.run is None and abs(self.mean.value) < _TELLING:
            self.blame = 0.0
        elif abs(seen.difference) < _TELLING:
            return
        elif seen.by_sky:
            self.blame = 1.0 if self.run or self.blame > 0 else self.blame
        elif jumped := self._which_jumped(seen):
            self.blame = jumped
        elif is_plain and (vote := self.sky.vote(evidence, seen)) is not None:
            weight = step_s / (step_s + 4 * _MEMORY_S) if self.blame else 1.0
            self.blame += (vote - self.blame) * weight

    def _which_jumped(self, seen: Comparison) -> float:
        """As `blame`, if the two have just parted and only one of them moved; else 0."""
        has_just_parted = self.run and self.run.count == 1 and self.since is None
        if self.last is None or seen.is_guess or not has_just_parted:
            return 0.0
        _, reference, camera = self.last
        steps = abs(seen.reference - reference), abs(seen.camera - camera)
        were_close = abs(reference - camera) < abs(seen.reference - seen.camera) / 2
        is_one = were_close and min(steps) < max(steps) / 5
        return math.copysign(1.0, steps[0] - steps[1]) if is_one else 0.0

    def _raise_if_due(self, time: float, seen: Comparison) -> None:
        run, limit = self.run, self.mean.limit
        if run and run.count >= _RUN:
            is_steady = abs(seen.reference - run.first_reference) <= _STEADY * seen.camera
            if is_steady or abs(time - run.start) >= _RUN_IN_CHANGING_LIGHT_S:
                self._raise(run.start, run.total / run.count)
                self.mean = _Mean()
                self.mean.add(seen.difference, seen.allowed, 1.0)
                return
        if limit and abs(self.mean.value) > limit:
            self._raise(time, self.mean.value)
        elif self.run and sum(self.recent) >= _ERRATIC:
            self._raise(time, seen.difference)
            self.is_erratic = True

    def _raise(self, onset: float, size: float) -> None:
        self.since, self.calm, self.is_erratic = onset, 0, False
        if self.episode is None or self.episode.size * size < 0:
            self.episode = _Episode(onset, size)
        self.episode.size = size

    def _clear_if_due(self, difference: float, allowed: float) -> None:
        """A reading counts towards the end of a fault by how surely it would have shown it."""
        assert self.episode
        size, limit = self.episode.size, self.mean.limit
        if abs(difference) < min(abs(size) / 3, allowed):
            self.calm += min(1.5 * abs(size) / allowed, 1.0) ** 2
        elif abs(difference) > abs(size) / 2:
            self.calm = 0
            self.episode.size += (difference - size) / 20
        if self.is_erratic and any(self.recent):
            return
        if self.calm >= _RUN or self.is_erratic:
            self.since, self.mean, self.recent = None, _Mean(), []
            self.mean.add(difference, allowed, 1.0)
        elif limit and abs(self.mean.value) < _CLEARED * min(limit, abs(size)):
            self.since = None

    def _follow_episode(self, step_s: float, is_plain: bool) -> None:
        if self.episode and self.since is not None:
            self.episode.seconds += step_s
        elif self.episode:
            # Cloud hides an error in the beam, so agreement under it counts for less.
            self.episode.seconds -= step_s * (10 if is_plain else 0.25)
            self.episode = self.episode if self.episode.seconds > 0 else None


def _worded(share: float) -> str:
    return f"{100 * abs(share):.0f} % {'higher' if share > 0 else 'lower'}"


def _spelled(unix_time: float) -> str:
    return iso_time(datetime.fromtimestamp(int(unix_time), UTC))
