"""Maps an observation onto the sky through the lens, so that it can be summed over any plane."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skyimagerd.physics import fisheye
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.colour import LUMINOUS_WEIGHTS
from skyimagerd.physics.diffuse import SkySums
from skyimagerd.records import Horizon, Lens, Observation, SkyGrid, Window

ZENITH = np.array([0.0, 0.0, 1.0])
SUN_CONE_DEG = 2.5
# Blum et al. (2022), eq. 12: glare and saturation are taken to lie within this angle of the sun.
NEAR_SUN_DEG = 25.0
# A round bright spot this near the computed sun marks it better than a rough lens does.
SPOT_TRUST_DEG = 3.0
_SUBSAMPLES = 8
_MIN_SKY_SHARE, _MAX_MASKED_SHARE = 0.3, 0.1


class Optics(NamedTuple):
    """The lens, its roll-off, and the skyline below which the picture is replaced by sky."""

    lens: Lens
    rolloff: tuple[float, ...] = ()
    horizon: Horizon = ()


class _Cells(NamedTuple):
    """For each cell: the mean direction and the solid angle of its share of the sky.

    `gain` turns a cell's mean brightness into ∫ radiance dΩ, and is 0 for a cell that is unused.
    """

    direction: Array
    solid_angle: Array
    gain: Array


class SkyView:
    """The sky outside the sun's cone, as cells of known direction and solid angle.

    `light` (cells, 4) is ∫ brightness dΩ in red, green and blue, and the solid angle that is
    saturated. Sky that is masked or outside the frame has the mean brightness of the rest
    (Kurtz & Kleissl 2017, section 3.1).
    """

    def __init__(self, observation: Observation, optics: Optics, sun: Array) -> None:
        sky, patch = observation.sky, observation.around_sun
        layout = (optics, observation.window, sky.origin, sky.cell_px, sky.saturated.shape)
        coarse, unseen = _coarse_cells(*layout)
        fine, parent = _fine_cells(patch, sky, optics)

        # The patch round the sun replaces its share of the coarse cells.
        coarse_values, fine_values = _values(sky), _values(patch)
        np.subtract.at(coarse_values, parent, fine_values * (patch.cell_px / sky.cell_px) ** 2)
        taken = np.bincount(parent, fine.solid_angle, len(coarse.gain))
        left_over = np.maximum(coarse.solid_angle - taken, 0)
        direction = np.concatenate([coarse.direction, fine.direction])
        solid_angle = np.concatenate([left_over, fine.solid_angle])
        light = np.concatenate(
            [coarse_values * coarse.gain[:, None], fine_values * fine.gain[:, None]]
        )

        seen, _ = fisheye.unproject(optics.lens, observation.spot.x, observation.spot.y)
        self.spot_offset_deg = float(np.degrees(np.arccos(np.clip(seen @ sun, -1, 1))))
        is_disc = observation.spot.is_bright and observation.spot.roundness > 0.5
        centre = seen if is_disc and self.spot_offset_deg < SPOT_TRUST_DEG else sun
        length = np.sqrt(np.einsum("ij,ij->i", direction, direction))
        from_sun = np.degrees(np.arccos(np.clip(direction @ centre / length, -1, 1)))
        side = np.degrees(np.sqrt(np.concatenate([coarse.solid_angle, fine.solid_angle]))) + 1e-6
        in_cone = _share_within(SUN_CONE_DEG, from_sun, side)

        self.cone = in_cone @ light
        self.cone_solid_angle = float(in_cone @ solid_angle)
        self.saturated_near_sun = float(light[from_sun < 2 * SUN_CONE_DEG + side, 3].sum())
        # A coarse cell that the skyline cuts is left out of the sky, but may still hold the sun.
        counted = np.concatenate([coarse.gain, coarse.gain[parent]]) > 0
        light *= counted[:, None]
        self.illuminance = float(light[:, :3].sum(axis=0) @ LUMINOUS_WEIGHTS)
        light *= (1 - in_cone)[:, None]
        solid_angle = solid_angle * counted * (1 - in_cone)
        self.mean = light.sum(axis=0) / max(solid_angle.sum(), 1e-9)
        self.seen_share = 1 - float(unseen.solid_angle @ unseen.direction[:, 2]) / np.pi

        self.direction = np.concatenate([direction, unseen.direction])
        self.solid_angle = np.concatenate([solid_angle, unseen.solid_angle])
        self.light = np.concatenate([light, np.outer(unseen.solid_angle, self.mean * [1, 1, 1, 0])])
        self.near_sun = np.zeros(len(self.light))
        self.near_sun[: len(light)] = _share_within(NEAR_SUN_DEG, from_sun, side)
        self._sun, self._full_scale = sun, observation.full_scale
        self._is_response_assumed = observation.kind == "colour" and observation.tone is None

    def sums(self, normal: Array = ZENITH) -> SkySums:
        """Σ brightness·cos θ·δΩ on the plane with this normal (Kurtz & Kleissl 2017, eq. 2)."""
        cosine = np.maximum(self.direction @ normal, 0)
        total, near = cosine @ self.light, (cosine * self.near_sun) @ self.light
        sums = SkySums(
            far=total[:3] - near[:3],
            near=near[:3],
            clipped=total[3] * self._full_scale,
            sun_cosine=max(float(self._sun @ normal), 0.0),
            sky_share=(1 + float(normal[2])) / 2,
        )
        if not self._is_response_assumed:
            return sums
        zones = cosine * np.array([1 - self.near_sun, self.near_sun])
        light = np.maximum(self.light[:, :3].mean(axis=1), 0)
        root = np.sqrt(light * self.solid_angle * self._full_scale)
        return sums._replace(darkness=np.log((zones @ root + 1e-30) / (zones @ light + 1e-30)))

    def sums_by_cell(self) -> SkySums:
        """Σ brightness·δΩ of each cell alone, as a plane that faces that cell would get it."""
        near = self.near_sun[:, None] * self.light[:, :3]
        return self.sums()._replace(
            far=self.light[:, :3] - near,
            near=near,
            clipped=self.light[:, 3] * self._full_scale,
            sky_share=self.solid_angle / np.pi,
        )

    @property
    def sun_contrast(self) -> float:
        """The mean brightness within the sun's cone over that of the rest; 0 if it is unseen."""
        sky = self.mean[:3].sum()
        if self.cone_solid_angle < 1e-4 or sky <= 0:
            return 0.0
        return float(self.cone[:3].sum() / self.cone_solid_angle / sky)


def transmission(optics: Optics, x: Array | float, y: Array | float) -> Array:
    """The lens's roll-off at a pixel: 1 / β'(r) of Kurtz & Kleissl (2017), eq. 3."""
    rolloff = optics.rolloff or (1.0,)
    return np.asarray(
        np.interp(reach_of(optics.lens, x, y), np.linspace(0, 1, len(rolloff)), rolloff)
    )


def reach_of(lens: Lens, x: Array | float, y: Array | float) -> Array:
    """A pixel's distance from the lens's axis, in radii."""
    across, down = np.subtract(x, lens.centre[0]), np.subtract(y, lens.centre[1])
    return np.asarray(np.hypot(across, down) / lens.radius_px)


def _values(grid: SkyGrid) -> Array:
    return np.column_stack([grid.rgb.reshape(-1, 3), grid.saturated.reshape(-1)]).astype(float)


def _share_within(radius: float, distance: Array, side: Array) -> Array:
    """Roughly the share of a square cell that lies within a circle, all in degrees."""
    overlap = np.clip((radius - distance) / side + 0.5, 0, 1)
    return np.minimum(overlap, np.pi * radius**2 / side**2)


def _in_window(window: Window, x: Array, y: Array) -> Array:
    across, down = x + 0.5 - window.x, y + 0.5 - window.y
    return (across >= 0) & (across < window.width) & (down >= 0) & (down < window.height)


@lru_cache(maxsize=8)
def _coarse_cells(
    optics: Optics, window: Window, origin: tuple[int, int], cell_px: int, shape: tuple[int, int]
) -> tuple[_Cells, _Cells]:
    """The grid's cells, and the sky that none of them shows."""
    rows, columns = shape
    step = cell_px / _SUBSAMPLES
    x, y = np.meshgrid(
        origin[0] - 0.5 + step * (np.arange(columns * _SUBSAMPLES) + 0.5),
        origin[1] - 0.5 + step * (np.arange(rows * _SUBSAMPLES) + 0.5),
    )
    direction, per_pixel = fisheye.unproject(optics.lens, x, y)
    elevation, azimuth = fisheye.elevation_azimuth(direction)
    in_sky = (elevation > 0) & _in_window(window, x, y)
    masked = in_sky & (elevation < fisheye.skyline(optics.horizon, azimuth))

    def per_cell(values: Array) -> Array:
        cells = values.reshape(rows, _SUBSAMPLES, columns, _SUBSAMPLES, -1).mean(axis=(1, 3))
        return cells.reshape(rows * columns, -1).squeeze()

    share, solid_angle = per_cell(in_sky), per_pixel * in_sky
    used = (share >= _MIN_SKY_SHARE) & (per_cell(masked) <= _MAX_MASKED_SHARE * share)
    mean_solid_angle = np.where(used, per_cell(solid_angle), 1.0)
    mean_direction = per_cell(direction * solid_angle[..., None]) / mean_solid_angle[:, None]
    # Whatever light a cell holds is taken to come from its share of the sky: the rest is dark.
    response = np.where(used, per_cell(in_sky * transmission(optics, x, y)), 1.0)
    cell_solid_angle = used * mean_solid_angle * cell_px**2
    cells = _Cells(
        np.where(used[:, None], mean_direction, ZENITH),
        cell_solid_angle,
        cell_solid_angle / response,
    )
    return cells, _unseen(optics.lens, window, origin, cell_px, used.reshape(shape))


def _unseen(
    lens: Lens, window: Window, origin: tuple[int, int], cell_px: int, used: Array
) -> _Cells:
    """The sky outside the used cells, gathered into patches of 10° by 10°."""
    elevation, azimuth = np.meshgrid(np.arange(0.25, 90, 0.5), np.arange(0.5, 360, 1.0))
    direction = fisheye.direction(elevation, azimuth)
    x, y = fisheye.project(lens, direction)
    row = np.clip((y + 0.5 - origin[1]) // cell_px, 0, used.shape[0] - 1).astype(int)
    column = np.clip((x + 0.5 - origin[0]) // cell_px, 0, used.shape[1] - 1).astype(int)
    missing = ~(_in_window(window, x, y) & used[row, column])
    each = missing * np.cos(np.radians(elevation)) * np.radians(0.5) * np.radians(1.0)
    solid_angle = each.reshape(36, 10, 9, 20).sum(axis=(1, 3))
    moment = (direction * each[..., None]).reshape(36, 10, 9, 20, 3).sum(axis=(1, 3))
    kept = solid_angle > 0
    return _Cells(moment[kept] / solid_angle[kept, None], solid_angle[kept], solid_angle[kept])


def _fine_cells(patch: SkyGrid, sky: SkyGrid, optics: Optics) -> tuple[_Cells, Array]:
    """The cells of the patch round the sun, and the index of the coarse cell that holds each."""
    x, y = (values.ravel() for values in np.meshgrid(*patch.centres()))
    row = ((y - sky.origin[1]) // sky.cell_px).astype(int)
    column = ((x - sky.origin[0]) // sky.cell_px).astype(int)
    parent = row * sky.saturated.shape[1] + column
    direction, per_pixel = fisheye.unproject(optics.lens, x, y)
    solid_angle = (direction[:, 2] > 0) * per_pixel * patch.cell_px**2
    return _Cells(direction, solid_angle, solid_angle / transmission(optics, x, y)), parent
