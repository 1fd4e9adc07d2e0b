"""Decides whether a new calibration should replace the one in use."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skyimagerd.fitting.conditions import skies_of
from skyimagerd.fitting.diffuse.fit import camera_dhi
from skyimagerd.fitting.folds import robust_rms
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Fitted, Method, Training
from skyimagerd.physics.arrays import Array

_MIN_COMPARED = 10
# A calibration that gives more quantities may have this many times the old one's error.
_ALLOWANCE = 1.25


class Adoption(NamedTuple):
    """Whether the new calibration is better than the one in use, and why."""

    better: bool
    reason: str


def judge(
    new: Calibration,
    previous: Calibration,
    training: Training,
    fits: Mapping[Method, Fitted],
) -> Adoption:
    """Compares the two on samples that `previous` never saw, with `new` held out from each."""
    gains = _abilities(new) - _abilities(previous)
    if new.diffuse is None:
        errors = _method_errors(previous, training, fits)
    else:
        errors = _sky_errors(previous, training, {m: f for m, f in fits.items() if m.uses_sky})
    if errors is None:
        if gains:
            return Adoption(
                True, f"it adds to calibration {previous.id}: {', '.join(sorted(gains))}"
            )
        return Adoption(False, f"there is no sound new data to compare it with {previous.id} on")
    ours, theirs = errors
    reason = (
        f"on new data it misses by {ours:.1f} W/m², and calibration {previous.id} by {theirs:.1f}"
    )
    return Adoption(ours < theirs * (_ALLOWANCE if gains else 1.0), reason)


def _abilities(calibration: Calibration) -> set[str]:
    present = {
        "north": calibration.lens is not None and calibration.lens_oriented,
        "clear days": calibration.clear_days is not None,
        "stray light": calibration.diffuse is not None and calibration.diffuse.stray_fitted,
    }
    if bound := calibration.uncertainty.dhi:
        # Measured DHI counts as a capability, since the error of GHI hardly shows what it improves.
        present |= {f"DHI measured under {sky}": True for sky in skies_of(bound.seen)}
    return {name for name, has in present.items() if has} | set(calibration.parts()) - {"rolloff"}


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


def _sky_errors(
    previous: Calibration, training: Training, fits: Mapping[Method, Fitted]
) -> tuple[float, float] | None:
    """The errors of the old and the new calibration of the sky.

    In GHI where both calibrations give the camera's own, else in DHI.
    """
    table, diffuse, model = training.table, training.diffuse, previous.diffuse
    if table is None or diffuse is None or model is None:
        return None
    if model.colour_weights is None:
        model = model.model_copy(update={"colour_weights": diffuse.model.colour_weights})
    if any(fit.held_out and method.is_ready(previous) for method, fit in fits.items()):
        return _method_errors(previous.model_copy(update={"diffuse": model}), training, fits)
    ours, theirs = diffuse.held_out - diffuse.target, camera_dhi(table, model) - diffuse.target
    return _compared(ours, theirs, _unseen(previous, table.time))


def _method_errors(
    previous: Calibration, training: Training, fits: Mapping[Method, Fitted]
) -> tuple[float, float] | None:
    """The errors of the old and the new calibration, by the first method that both have."""
    for method, fit in fits.items():
        if fit.held_out and (theirs := method.replay(previous, training)) is not None:
            time, ours, measured = fit.held_out
            return _compared(ours - measured, theirs - measured, _unseen(previous, time))
    return None
