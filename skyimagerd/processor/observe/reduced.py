"""What raw and colour frames are both reduced to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skyimagerd.physics import hdr
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame, SkyGrid, Stripe, SunSpot
from skyimagerd.records.observation import Readout


class Reduced(NamedTuple):
    """A bracket's merged picture, with the sun's spot and stripe."""

    detail: SkyGrid
    spot: SunSpot
    stripe: Stripe | None
    clip_signal: float
    readout: Readout | None = None


def take_out_smear(
    detail: SkyGrid,
    merged: Sequence[Frame],
    source: Frame,
    start: int,
    by_column: Array,
    linear_signal: float,
) -> None:
    """Takes a stripe (columns, 3), which begins at column `start` of `source`, out of `detail`."""
    columns = source.offset[0] + start + np.arange(len(by_column)) - detail.origin[0]
    cells = columns // detail.cell_px
    under = np.unique(cells[(cells >= 0) & (cells < detail.rgb.shape[1])])
    by_cell = (
        (cells == under[:, None]) @ by_column * (merged[0].gain / source.gain / detail.cell_px)
    )
    exposures = np.array([frame.exposure for frame in merged])
    weights = hdr.frame_weights(exposures) if source.pixels.ndim == 2 else np.ones(len(merged))
    detail.rgb[:, under] = hdr.without_smear(
        detail.rgb[:, under], by_cell, exposures, weights, linear_signal
    )
