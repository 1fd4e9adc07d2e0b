"""Opens the nowcast's state as earlier releases saved it.

They also held cloud colours under `detector`. The calibration's `clear_days` takes their place.
"""

import cv2
import numpy as np

from skyimagerd.clouds.plane import PLANE_CELL, PLANE_SHAPE
from skyimagerd.forecast.history import OUTLOOKS
from skyimagerd.forecast.predictors import PREDICTORS
from skyimagerd.forecast.state import Saved
from skyimagerd.physics.arrays import NEVER, Array

_TRACKS = ("series.ghi.", "series.dni.")
_PREDICTORS_1 = (
    *("short_mean", "long_mean", "narrow", "broad"),
    *("glow", "reference", "camera", "drift"),
)
_PREDICTORS_2 = (
    *("short_mean", "long_mean", "clear", "camera", "drift", "momentum"),
    *("narrow", "broad", "thinning", "glow"),
)
_PLANE_CELL = 0.05
_ON_PLANE = (
    *("opacity", "known", "usual_brightness"),
    *("tracker.texture", "tracker.still", "tracker.perturbation"),
)


def _from_version_1(old: Saved) -> Saved:
    """Converts a state of format 1.

    Its grids were finer, and it kept the reference beside the tracks.
    """
    new = _with_present_predictors(old, _PREDICTORS_1)
    for name in _ON_PLANE:
        new[f"plane.{name}"] = _resized(old[f"plane.{name}"], PLANE_SHAPE)
    new["plane.tracker.perturbation"] *= _PLANE_CELL / PLANE_CELL
    for track in _TRACKS:
        found = {name.removeprefix(track): old[name] for name in old if name.startswith(track)}
        new |= {track + name: value for name, value in _track(found).items()}
    return new | {
        "series.ghi.measured": old["series.reference_time"],
        "series.ghi.latest": old["series.reference"],
        "series.ghi.camera.compared": old["series.reference_time"],
        "series.ghi.camera.bias": old["series.bias"],
        "series.ghi.camera.bias_min": old["series.bias_minutes"],
    }


def _from_version_2(old: Saved) -> Saved:
    return _with_present_predictors(old, _PREDICTORS_2)


MIGRATIONS = {1: _from_version_1, 2: _from_version_2}


def _with_present_predictors(old: Saved, names: tuple[str, ...]) -> Saved:
    """Keeps what was learned of each predictor in `names` that is still in use."""
    new, renaming = dict(old), np.array([[a == b for b in PREDICTORS] for a in names], float)
    for blend in (f"{track}blend." for track in _TRACKS):
        new[blend + "gram"] = renaming.T @ old[blend + "gram"] @ renaming
        new[blend + "moment"] = old[blend + "moment"] @ renaming
        new[blend + "pending.predictors"] = old[blend + "pending.guesses"] @ renaming
    return new


def _track(old: Saved) -> Saved:
    times, coming = old["history.times"], old["history.coming"][:OUTLOOKS]
    issued, change = old["blend.pending.times"], old["blend.pending.change"]
    return {
        "history.minutes": old["history.daylight"] * _minutes(times),
        "history.looked": np.where(np.isfinite(coming[:, 0]), times[:OUTLOOKS], NEVER),
        "history.coming": np.nan_to_num(coming),
        "blend.pending.minutes": _minutes(issued),
        "blend.pending.change": np.where(issued[:, None] > NEVER, change, np.nan),
    }


def _minutes(times: Array) -> Array:
    """The time that each row stands for, newest first."""
    return np.asarray(np.clip(-np.diff(np.maximum(times, 0), append=0) / 60, 0, 5))


def _resized(values: Array, shape: tuple[int, int]) -> Array:
    if values.ndim < 2 or not values.size:
        raise ValueError("a grid has the wrong shape")
    return np.asarray(cv2.resize(values.astype(np.float32), shape, interpolation=cv2.INTER_AREA))
