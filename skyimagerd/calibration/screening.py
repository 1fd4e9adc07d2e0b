"""Screens the samples of a fit as the daemon would, but using later samples too."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from skyimagerd.config import Config
from skyimagerd.fitting.table import times_of
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.examine import examine
from skyimagerd.processor.findings import Finding, Input, rejected
from skyimagerd.processor.messages import cause
from skyimagerd.processor.screen.appearance import appearance_of
from skyimagerd.processor.screen.memory import Screening
from skyimagerd.processor.screen.outline import fit_outline
from skyimagerd.records import Lens, Sample
from skyimagerd.records.landmarks import Landmarks

_MAX_LOOKS = 300
_HIGH_SUN_DEG, _CLEAR_INDEX_ABOVE_DEG = 10.0, 25.0
_MIN_CLOUDLESS = 5


class ScreenedSamples(NamedTuple):
    """What screening leaves of a fit's samples.

    `samples` lacks the rejected pictures, and has None for each rejected reference.
    """

    samples: list[Sample]
    landmarks: Landmarks
    notes: list[str]


def screen_samples(
    samples: Sequence[Sample], config: Config, optics: Calibration | None = None
) -> ScreenedSamples:
    """Screens the samples of one camera, in time order.

    `optics` is None before the lens is known.
    """
    if optics is None:
        config = config.model_copy(update={"lens": type(config.lens)()})
    draft = optics or Calibration()
    landmarks = _landmarks(samples, config, draft.lens)
    draft = draft.model_copy(update={"landmarks": landmarks, "diffuse": None})
    screening, kept, indices = Screening(), list[Sample](), []
    bad_pictures, bad_references, causes = [], [], Counter[Finding]()
    for sample in samples:
        observation, reference = sample
        picture, time = examine(observation, draft, config), observation.time.timestamp()
        sun = sun_at(config.station, time)
        findings = [*picture.findings]
        findings += screening.of_moment(time, sun, reference, picture.report, picture.stripe)
        if Input.PICTURE in rejected(findings):
            bad_pictures.append(time)
            causes.update({each for each in findings if each.effect.rejects is Input.PICTURE})
        elif reference and Input.REFERENCE in rejected(findings):
            bad_references += [time, *_drop_held(kept, reference.ghi)]
            kept.append(Sample(observation, None))
        elif picture.report and picture.report.is_lit:
            kept.append(sample)
            is_clear = picture.report.is_cloudless and sun.elevation > _CLEAR_INDEX_ABOVE_DEG
            if is_clear and reference and reference.ghi and not reference.interpolated:
                indices.append(reference.ghi / sun.clear_ghi)
    if len(indices) >= _MIN_CLOUDLESS:
        landmarks = landmarks.model_copy(
            update={"clear_index": round(float(np.median(indices)), 3)}
        )
    notes = []
    if bad_pictures:
        commonest = cause(causes.most_common(1)[0][0])
        notes.append(f"{_counted(bad_pictures)}, mostly since the picture was faulty: {commonest}")
    if bad_references:
        notes.append(f"{_counted(bad_references)}: the reference was stuck, nil or impossible")
    return ScreenedSamples(kept, landmarks, notes)


def days_in_words(time: Array) -> str:
    """The days that these Unix times fall on, for a message."""
    days = [
        f"{datetime.fromtimestamp(d * 86_400, UTC):%Y-%m-%d}" for d in np.unique(time // 86_400)
    ]
    return ", ".join(days) if len(days) <= 5 else f"{len(days)} days from {days[0]} to {days[-1]}"


def _landmarks(samples: Sequence[Sample], config: Config, lens: Lens | None) -> Landmarks:
    """What most of the pictures have in common."""
    high = np.flatnonzero(sun_at(config.station, times_of(samples)).elevation > _HIGH_SUN_DEG)
    chosen = (samples[index].observation for index in high[:: len(high) // _MAX_LOOKS + 1])
    looks = [appearance_of(each, lens, config.horizon, config.drawn_mask) for each in chosen]
    looks = [each for each in looks if not each.is_blank]
    alike = [
        each.brightness for each in looks if each.brightness.shape == looks[-1].brightness.shape
    ]
    return Landmarks(
        in_colour=2 * sum(each.is_grey for each in looks) <= len(looks),
        outline=fit_outline(alike) if lens else (),
    )


def _drop_held(kept: list[Sample], ghi: float | None) -> list[float]:
    """Rejects a stuck value from its first repeat on, and returns the times of those samples."""
    times = []
    for place in range(len(kept) - 1, -1, -1):
        observation, reference = kept[place]
        if reference is None or reference.ghi != ghi:
            break
        kept[place] = Sample(observation, None)
        times.append(observation.time.timestamp())
    return times


def _counted(times: list[float]) -> str:
    return f"{len(times)} captures were left out on {days_in_words(np.array(times))}"
