"""Chooses the samples that a fit may learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from skyimagerd.calibration.consensus import contradicted
from skyimagerd.calibration.screening import days_in_words
from skyimagerd.calibration.shadings import with_bridged_ghi
from skyimagerd.config import Config
from skyimagerd.fitting.table import SampleTable, build_table, is_timely, times_of
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.screen.picture import is_sound, is_sun_low
from skyimagerd.records import Sample
from skyimagerd.sky.scene import colour_weights, shows_sun
from skyimagerd.sky.view import Optics


@dataclass(frozen=True)
class TrainingSet:
    """The samples with a believable reference, and the table of those whose sky can be summed."""

    samples: list[Sample] = field(default_factory=list)
    table: SampleTable | None = None
    notes: list[str] = field(default_factory=list)


def training_set(samples: Sequence[Sample], config: Config, draft: Calibration) -> TrainingSet:
    """The samples that can be fitted, without low suns and faults. `draft` has the optics."""
    samples, shaded = with_bridged_ghi(samples, config.station)
    times = times_of(samples)
    sun = sun_at(config.station, times)
    good = ~is_sun_low(sun, config.horizon or draft.proposed_horizon)
    if not good.any():
        return TrainingSet()
    notes: list[str] = []
    if draft.lens is None:
        return TrainingSet(list(compress(samples, good & ~shaded)), None, notes)

    optics = Optics(draft.lens, draft.rolloff, config.horizon)
    table = build_table(samples, config.station, optics, is_sound)
    offsets = np.array([each.reference.offset_s for each in samples if each.reference])
    summed = good & table.usable & (shaded | is_timely(np.where(good, offsets, np.inf)))
    if not draft.lens_oriented:
        summed &= [not shows_sun(each.observation) for each in samples]
    if summed.any():
        weights = colour_weights(samples[0].observation.kind, config.sensor)
        doubted = np.flatnonzero(summed)[contradicted(table[summed], weights)]
        notes += _left_out(times[doubted], "and the camera disagreed for hours")
        good[doubted] = summed[doubted] = False
    return TrainingSet(
        list(compress(samples, good & ~shaded)), table[summed] if summed.any() else None, notes
    )


def _left_out(times: Array, fault: str) -> list[str]:
    note = f"{len(times)} captures were left out: the reference {fault} on "
    return [note + days_in_words(times)] if len(times) else []
