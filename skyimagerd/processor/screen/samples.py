"""Screens the samples of a fit as the daemon would, but with hindsight."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.config import Config
from skyimagerd.fitting.table import times_of
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.screen import series
from skyimagerd.processor.screen.appearance import appearance_of
from skyimagerd.processor.screen.findings import Input, rejected
from skyimagerd.processor.screen.memory import Screening
from skyimagerd.processor.screen.outline import fit_outline
from skyimagerd.processor.screen.screen import held_together, screen
from skyimagerd.records import Lens, Sample
from skyimagerd.records.landmarks import Landmarks

_MAX_LOOKS = 300
_HIGH_SUN_DEG, _CLEAR_INDEX_ABOVE_DEG = 10.0, 25.0
_MIN_CLOUDLESS = 5


class Sifted(NamedTuple):
    """`samples` lacks the rejected pictures, and has None for each rejected reference."""

    samples: list[Sample]
    landmarks: Landmarks
    notes: list[str]


def sift(samples: Sequence[Sample], config: Config, optics: Calibration | None = None) -> Sifted:
    """The samples are of one camera, in time order. With no `optics`, the lens is not known yet."""
    if optics is None:
        config = config.model_copy(update={"lens": type(config.lens)()})
    draft = optics or Calibration()
    landmarks = _landmarks(samples, config, draft.lens)
    draft = draft.model_copy(update={"landmarks": landmarks, "diffuse": None})
    screening, kept, indices = Screening(config), list[Sample](), []
    bad_pictures, bad_references, causes = [], [], Counter[str]()
    for sample in samples:
        observation, reference = sample
        screened = screen(observation.time, observation, reference, draft, config)
        evidence = held_together(screened, ()).evidence
        verdict = screening.judge(evidence)
        if Input.PICTURE in rejected(verdict):
            bad_pictures.append(evidence.time)
            causes.update(each.detail for each in verdict if each.rejects is Input.PICTURE)
        elif reference and Input.REFERENCE in rejected(verdict):
            bad_references += [evidence.time, *_drop_held(kept, reference.ghi)]
            kept.append(Sample(observation, None))
        else:
            kept.append(sample)
            is_clear = evidence.report and evidence.report.is_cloudless
            if is_clear and evidence.comparison and evidence.elevation > _CLEAR_INDEX_ABOVE_DEG:
                indices.append(evidence.comparison.reference / evidence.clear_ghi)
    if len(indices) >= _MIN_CLOUDLESS:
        landmarks = landmarks.model_copy(
            update={"clear_index": round(float(np.median(indices)), 3)}
        )
    notes = []
    if bad_pictures:
        cause = causes.most_common(1)[0][0].partition(": ")[2].rstrip(".")
        notes.append(f"{_counted(bad_pictures)}, mostly since the picture was faulty: {cause}")
    if bad_references:
        notes.append(f"{_counted(bad_references)}: the reference was stuck, nil or impossible")
    return Sifted(kept, landmarks, notes)


def _landmarks(samples: Sequence[Sample], config: Config, lens: Lens | None) -> Landmarks:
    """What most of the pictures have in common."""
    high = np.flatnonzero(sun_at(config.station, times_of(samples)).elevation > _HIGH_SUN_DEG)
    chosen = (samples[index].observation for index in high[:: len(high) // _MAX_LOOKS + 1])
    looks = [appearance_of(each, lens, config.horizon) for each in chosen]
    looks = [each for each in looks if not each.is_blank]
    alike = [
        each.brightness for each in looks if each.brightness.shape == looks[-1].brightness.shape
    ]
    return Landmarks(
        in_colour=2 * sum(each.is_grey for each in looks) <= len(looks),
        outline=fit_outline(alike) if lens else (),
    )


def _drop_held(kept: list[Sample], ghi: float | None) -> list[float]:
    """A value that proves to be stuck was so from its first repeat. Returns their times."""
    times = []
    for place in range(len(kept) - 1, -1, -1):
        observation, reference = kept[place]
        if reference is None or reference.ghi != ghi:
            break
        kept[place] = Sample(observation, None)
        times.append(observation.time.timestamp())
    return times


def _counted(times: list[float]) -> str:
    return f"{len(times)} captures were left out on {series.describe(np.array(times))}"
