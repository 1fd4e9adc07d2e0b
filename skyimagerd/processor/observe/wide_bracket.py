"""Corrects the merge of a raw bracket that spans both the sun's disc and the sky.

Each capture tells its own dark levels, hot pixels and true exposures, so an observation needs no
calibration, and follows the sensor's temperature and age.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from skyimagerd.physics import hdr, readout
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Frame, SkyGrid, SunSpot
from skyimagerd.records.observation import Readout

# The sun's disc is at least this many times as bright as the sky beside it.
_CONTRAST = 8.0
# That sky is this many cells away. A cell is about 1°.
_REACH_CELLS = 4
# The disc also holds this share of the picture's light, which no lamp, glint or cloud does.
_SHARE_OF_LIGHT = 0.03
# Steps in rows and columns to a pixel itself and to its neighbours of the same colour.
_SELF_AND_LIKE = np.array([[0, -2, 2, 0, 0], [0, 0, 0, -2, 2]])[..., None]
_LEAST_SIGNAL = 0.1  # As a share of full scale, in the longest frame.
_MAX_STUCK_CELLS = 1000


@dataclass(frozen=True)
class WideBracket:
    """Frames, shortest first, and their merge `detail`, which the methods amend in place."""

    frames: Sequence[Frame]
    darks: Array
    top_count: int
    linear_limit: int
    bayer: str
    detail: SkyGrid

    def mend_hot_pixels(self) -> Array:
        """Replaces each hot pixel by its neighbours of the same colour. Returns (rows, columns)."""
        pixels = [frame.pixels for frame in self.frames]
        spikes = readout.hot_pixels(pixels, self.darks, self.top_count, self._much_longer)
        rows, columns = np.unique(np.hstack([spikes, self._stuck_clusters()]), axis=1)
        counts = self._counts(rows + _SELF_AND_LIKE[0], columns + _SELF_AND_LIKE[1])
        light = self._merged(counts)
        # Two of the four neighbours may be as bad, as in a stuck column.
        self._add(rows, columns, np.sort(light[1:], axis=0)[1] - light[0])
        stuck = counts[0, 0] >= self.linear_limit
        cells = rows[stuck] // self._cell, columns[stuck] // self._cell
        np.subtract.at(self.detail.saturated, cells, 1 / self._cell**2)
        return np.array([rows, columns])

    def measure_sun(self, spot: SunSpot, hot: Array, found: Readout) -> tuple[SunSpot, Readout]:
        """Compares the frames at `spot`. An unclipped sun is merged again with true exposures."""
        cells = self._cells_round(spot)
        if self.detail.saturated[cells].any():
            return spot, found
        spot = replace(spot, area_px=0.0)  # If anything was clipped there, it was a stuck pixel.
        height, width = self.frames[0].pixels.shape
        rows, columns = np.mgrid[
            cells[0].start * self._cell : min(cells[0].stop * self._cell, height),
            cells[1].start * self._cell : min(cells[1].stop * self._cell, width),
        ].reshape(2, -1)
        sound = ~np.isin(rows * width + columns, hot[0] * width + hot[1])
        rows, columns = rows[sound], columns[sound]

        counts = self._counts(rows, columns)
        signals, linear = (
            (counts - self.darks[:, None]) / self.top_count,
            counts < self.linear_limit,
        )
        stated_us, gains = np.array([(f.exposure / f.gain, f.gain) for f in self.frames]).T
        response = readout.fit_response(signals, linear, stated_us, gains)
        # The misfit is the only sign of a sensor that clips early and so flattens the sun's peak.
        found = replace(found, misfit=round(response.misfit, 4))
        if not self._holds_sun(cells):
            return spot, found
        straight = readout.straightened(signals, response.sag) * self.top_count
        light = hdr.merge_pixels(straight / response.stretch[:, None], stated_us * gains, linear)
        self._add(rows, columns, light - self._merged(counts))

        weight = np.maximum(light - 0.02 * light.max(), 0)
        x, y = np.array([columns, rows]) @ weight / weight.sum() + self.detail.origin
        peak = (counts[0].max() - self.darks[0]) / (self.linear_limit - self.darks[0])
        return SunSpot(float(x), float(y), 0.0, 1.0, unclipped_sun=True), replace(
            found,
            lag_us=round(response.lag_us, 2),
            sag=round(response.sag, 4),
            peak=round(float(peak), 3),
        )

    @property
    def _cell(self) -> int:
        return self.detail.cell_px

    @property
    def _much_longer(self) -> int:
        """The first frame in which the sun's neighbours must outshine its shortest reading."""
        exposures = [frame.exposure for frame in self.frames]
        return int(np.searchsorted(exposures, hdr.WIDE_RANGE * exposures[0]))

    def _stuck_clusters(self) -> Array:
        """Clipped pixels round which no more clip in a longer frame, as they would for the sun."""
        shortest, longer = self.frames[0].pixels, self.frames[self._much_longer].pixels
        cells = np.argwhere(self.detail.saturated > 0).T
        if not 0 < cells.shape[1] <= _MAX_STUCK_CELLS:
            return np.empty((2, 0), int)
        places = (cells[..., None] * self._cell + _square(self._cell)[:, None]).reshape(2, -1)
        places = places[:, (shortest.shape > places.T).all(axis=1)]
        places = places[:, shortest[tuple(places)] >= self.linear_limit]
        near = self._inside(*(places[..., None] + _square(7)[:, None] - 3))
        before, after = (
            (each[near] >= self.linear_limit).sum(axis=1) for each in (shortest, longer)
        )
        return np.asarray(places[:, (after <= before) & (after < 7**2 / 2)])

    def _inside(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Mirrors places that are beyond the frame into it, which keeps their Bayer colour."""
        bottom, right = np.subtract(self.frames[0].pixels.shape, 1)
        return bottom - abs(bottom - abs(rows)), right - abs(right - abs(columns))

    def _cells_round(self, spot: SunSpot) -> tuple[slice, slice]:
        (left, top), (rows, columns) = self.detail.origin, self.detail.saturated.shape
        row, column = (
            int((spot.y + 0.5 - top) // self._cell),
            int((spot.x + 0.5 - left) // self._cell),
        )
        return np.s_[
            max(row - _REACH_CELLS, 0) : min(row + _REACH_CELLS + 1, rows),
            max(column - _REACH_CELLS, 0) : min(column + _REACH_CELLS + 1, columns),
        ]

    def _holds_sun(self, cells: tuple[slice, slice]) -> bool:
        light = self.detail.rgb[cells].sum(axis=-1)
        beside = np.median(np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]]))
        core = cv2.blur(light, (3, 3)).max()
        everything = sum(cv2.sumElems(self.detail.rgb))
        is_lit = core * self.frames[-1].exposure > _LEAST_SIGNAL * self.top_count
        return bool(is_lit and core > max(_CONTRAST * beside, _SHARE_OF_LIGHT * everything / 9))

    def _counts(self, rows: Array, columns: Array) -> Array:
        places = self._inside(rows, columns)
        return np.array([frame.pixels[places] for frame in self.frames], float)

    def _merged(self, counts: Array) -> Array:
        """What the kernel made of these counts."""
        exposures = np.array([frame.exposure for frame in self.frames])
        return hdr.merge_pixels((counts.T - self.darks).T, exposures, counts < self.linear_limit)

    def _add(self, rows: Array, columns: Array, light: Array) -> None:
        """Adds light at single pixels to their cells' means."""
        channel = np.array(["RGB".index(c) for c in self.bayer])[rows % 2 * 2 + columns % 2]
        share = np.where(channel == 1, 2, 4) / self._cell**2
        np.add.at(
            self.detail.rgb, (rows // self._cell, columns // self._cell, channel), light * share
        )


def _square(side: int) -> Array:
    """The rows and columns (2, pixels) of a square."""
    return np.indices((side, side)).reshape(2, -1)
