"""Chooses the samples that a fit may learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from skyimagerd.calibration import screening
from skyimagerd.calibration.ledger import Ledger, build_ledger, reference_ghi, times_of
from skyimagerd.calibration.radiometry import camera_ghi, outvoted
from skyimagerd.config import Config
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import Weights
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.estimate import is_sun_low
from skyimagerd.processor.scene import colour_weights, shows_sun
from skyimagerd.processor.sky import Optics
from skyimagerd.records import Calibration, Sample


@dataclass(frozen=True)
class Selection:
    """The samples with a believable reference, and the ledger of those whose sky can be summed."""

    samples: list[Sample] = field(default_factory=list)
    ledger: Ledger | None = None
    notes: list[str] = field(default_factory=list)


def select(
    samples: Sequence[Sample], config: Config, draft: Calibration, trusted: Calibration | None
) -> Selection:
    """Leaves out low suns and faults. `draft` has the optics; `trusted` judges the reference."""
    samples = [each for each in samples if each.reference and each.reference.ghi is not None]
    times = times_of(samples)
    sun = sun_at(config.station, times)
    good = ~is_sun_low(sun, config.horizon or draft.proposed_horizon)
    if not good.any():
        return Selection()
    implausible = good & ~screening.is_plausible(times, reference_ghi(samples), sun)
    notes = _left_out(times[implausible], "was stuck, nil or impossible")
    good &= ~implausible
    if draft.lens is None:
        return Selection(list(compress(samples, good)), None, notes)

    optics = Optics(draft.lens, draft.rolloff, config.horizon)
    ledger = build_ledger(samples, config.station, optics)
    offsets = np.array([each.reference.offset_s for each in samples if each.reference])
    summed = good & ledger.usable & screening.is_timely(np.where(good, offsets, np.inf))
    if not draft.lens_oriented:
        summed &= [not shows_sun(each.observation) for each in samples]
    if summed.any():
        weights = colour_weights(samples[0].observation.kind, config.sensor)
        doubted = np.flatnonzero(summed)[_doubted(ledger[summed], weights, trusted)]
        notes += _left_out(times[doubted], "and the camera disagreed for hours")
        good[doubted] = summed[doubted] = False
    return Selection(list(compress(samples, good)), ledger[summed] if summed.any() else None, notes)


def _doubted(ledger: Ledger, weights: Weights, trusted: Calibration | None) -> Array:
    if not (trusted and trusted.diffuse and trusted.uncertainty.dhi):
        return outvoted(ledger, weights)
    camera = camera_ghi(ledger, trusted.diffuse, trusted.smear, fitted_range_only=True)
    tolerance = max(screening.TOLERANCE, trusted.uncertainty.dhi.of_dhi)
    return screening.disagrees(ledger.time, camera, ledger.ghi, tolerance, ledger.site.longitude)


def _left_out(times: Array, fault: str) -> list[str]:
    note = f"{len(times)} captures were left out: the reference {fault} on "
    return [note + screening.describe(times)] if len(times) else []
