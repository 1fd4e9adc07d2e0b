"""Decides whether a new calibration should replace the one in use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.calibration.diffuse import camera_dhi
from skyimagerd.calibration.folds import robust_rms
from skyimagerd.calibration.ledger import reference_ghi, times_of
from skyimagerd.calibration.radiometry import Radiometry, camera_ghi
from skyimagerd.config import Config
from skyimagerd.physics.arrays import Array
from skyimagerd.processor.estimate import estimate
from skyimagerd.records import Calibration, Sample

_MIN_COMPARED = 10
# A calibration that can do more may be this much worse at what both can do.
_ALLOWANCE = 1.25


class Verdict(NamedTuple):
    better: bool
    reason: str


def judge(
    new: Calibration,
    previous: Calibration,
    radiometry: Radiometry | None,
    luminance: tuple[Sequence[Sample], Array | None],
    config: Config,
) -> Verdict:
    """Compares the two on samples that `previous` never saw, with `new` held out from each.

    `luminance` holds the samples of that fit, and its held-out GHI for them.
    """
    gains = _abilities(new) - _abilities(previous)
    errors = _sky_errors(previous, radiometry)
    if errors is None and new.diffuse is None:
        errors = _luminance_errors(previous, *luminance, config)
    if errors is None:
        if gains:
            return Verdict(
                True, f"it adds to calibration {previous.id}: {', '.join(sorted(gains))}"
            )
        return Verdict(False, f"there is no sound new data to compare it with {previous.id} on")
    ours, theirs = errors
    reason = (
        f"on new data it misses by {ours:.1f} W/m², and calibration {previous.id} by {theirs:.1f}"
    )
    return Verdict(ours < theirs * (_ALLOWANCE if gains else 1.0), reason)


def _abilities(calibration: Calibration) -> set[str]:
    present = {
        "lens": calibration.lens is not None,
        "north": calibration.lens is not None and calibration.lens_oriented,
        "diffuse": calibration.diffuse is not None,
        "stray light": calibration.diffuse is not None and calibration.diffuse.stray_fitted,
        "smear": calibration.smear is not None,
        "luminance": calibration.luminance is not None,
    }
    return {name for name, has in present.items() if has}


def _unseen(calibration: Calibration, time: Array) -> Array:
    unseen = np.ones(len(time), bool)
    for start, end in calibration.fitted:
        unseen &= (time < start.timestamp()) | (time > end.timestamp())
    return unseen


def _compared(ours: Array, theirs: Array, rows: Array) -> tuple[float, float] | None:
    rows = rows & np.isfinite(ours + theirs)
    if rows.sum() < _MIN_COMPARED:
        return None
    return robust_rms(ours[rows]), robust_rms(theirs[rows])


def _sky_errors(previous: Calibration, fitted: Radiometry | None) -> tuple[float, float] | None:
    if fitted is None or previous.diffuse is None:
        return None
    ledger, diffuse = fitted.ledger, fitted.diffuse
    model = previous.diffuse
    if model.colour_weights is None:
        model = model.model_copy(update={"colour_weights": diffuse.model.colour_weights})
    unseen = _unseen(previous, ledger.time)
    if previous.smear is not None and fitted.smear is not None:
        theirs = camera_ghi(ledger, model, previous.smear)
        return _compared(fitted.held_out_ghi - ledger.ghi, theirs - ledger.ghi, unseen)
    theirs = camera_dhi(ledger, model)
    return _compared(diffuse.held_out - diffuse.target, theirs - diffuse.target, unseen)


def _luminance_errors(
    previous: Calibration, samples: Sequence[Sample], held_out: Array | None, config: Config
) -> tuple[float, float] | None:
    if held_out is None or previous.luminance is None:
        return None
    alone = config.model_copy(update={"methods": ("luminance",), "planes": ()})
    unseen = _unseen(previous, times_of(samples))
    theirs = np.full(len(samples), np.nan)
    for index in np.flatnonzero(unseen).tolist():
        theirs[index] = estimate(samples[index].observation, None, previous, alone).headline.ghi
    ghi = reference_ghi(samples)
    return _compared(held_out - ghi, theirs - ghi, unseen)
