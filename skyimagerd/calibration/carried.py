"""Reuses the previous diffuse model on days when nothing measures DHI."""

import numpy as np

from skyimagerd.calibration.consensus import camera_ghi
from skyimagerd.fitting.diffuse.fit import DiffuseFit, camera_dhi
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.calibration import Calibration

_MIN_COMPARED = 12
_LEAST_GHI = 150.0
# The smear factor changes by up to this share with the season, so smaller changes are ignored.
_LEAST_CHANGE = 0.04


def carried_diffuse(table: SampleTable, previous: Calibration, trusted: bool) -> DiffuseFit | None:
    """The model of `previous`, so that the methods can still be refitted under cloudless skies.

    If that calibration is not `trusted`, the camera's sensitivity may have changed. That dims the
    sun and the sky alike, so the scale follows the camera's own GHI where a method gives one.
    """
    model = previous.diffuse
    if model is None or model.colour_weights is None:
        return None
    if not trusted:
        ratio = table.ghi / np.maximum(camera_ghi(table, model, previous), 1)
        ratio = ratio[np.isfinite(ratio) & (table.ghi > _LEAST_GHI)]
        if len(ratio) >= _MIN_COMPARED and abs((gain := np.median(ratio)) - 1) > _LEAST_CHANGE:
            model = model.model_copy(update={"scale": model.scale * float(gain)})
    unmeasured = np.full(len(table), np.nan)
    return DiffuseFit(model, camera_dhi(table, model), table.sky(model), unmeasured, [])
