"""Samples reduced to the columns of numbers that the radiometric fits work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.diffuse import Radiometer, SkySums
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import Site, Sun, sun_at
from skyimagerd.records import Observation, Reference, Sample
from skyimagerd.records.calibration import DiffuseModel
from skyimagerd.records.reference import NEAR_S
from skyimagerd.sky.scene import (
    exposure_correction,
    holds_disc,
    is_stripe_at_sun,
    is_sun_dim,
    shutter_lag,
)
from skyimagerd.sky.view import Optics, SkyView, reach_of, transmission

# Tells whether a picture passes screening.
PictureTest = Callable[[Observation, SkyView], bool]

_ENOUGH_NEAR = 20


@dataclass(frozen=True)
class SampleTable:
    """One row per sample, in time order. NaN stands for unknown.

    `ghi`, `dni` and `dhi` are the reference's. `cone` is the light within the sun's cone, which
    is all of the beam where `is_dim` or `holds_disc`. `area` and `peak` are corrected for roll-off,
    and known only for a sound stripe at the sun. `reach` is the sun's distance from the axis.
    """

    site: Site
    sensor_width: int
    time: Array
    usable: Array
    ghi: Array
    dni: Array
    dhi: Array
    far: Array
    near: Array
    clipped: Array
    darkness: Array
    cone: Array
    is_dim: Array
    holds_disc: Array
    lag_us: Array
    reach: Array
    sun_contrast: Array
    k_exp: Array
    column: Array
    row: Array
    area: Array
    peak: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array) -> Self:
        columns = (
            field.name for field in fields(self) if field.name not in ("site", "sensor_width")
        )
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    @cached_property
    def sun(self) -> Sun:
        return sun_at(self.site, self.time)

    @property
    def sine(self) -> Array:
        return self.sun.direction[:, 2]

    @property
    def sums(self) -> SkySums:
        return SkySums(self.far, self.near, self.clipped, self.sine, 1.0, self.darkness)

    def radiometer(self, model: DiffuseModel) -> Radiometer:
        assert model.colour_weights is not None
        correction = self.k_exp if model.use_illuminance else 1.0
        return Radiometer(model, model.colour_weights, self.sums, correction)

    def sky(self, model: DiffuseModel, dni: Values = 0.0) -> Array:
        """The camera's DHI under a beam of `dni`; with none, DHI_raw."""
        return np.asarray(self.radiometer(model).sky(dni))

    def ghi_of(self, model: DiffuseModel, dni: Array) -> Array:
        """The camera's GHI under a beam of `dni`."""
        return np.asarray(self.sky(model, dni) + dni * self.sine)

    def cone_light(self, model: DiffuseModel) -> Array:
        return np.asarray(self.radiometer(model).irradiance(self.cone))

    def camera_dni(self, model: DiffuseModel, by_stripe: Values = np.nan) -> Array:
        """DNI from the pixels of a dim sun, else `by_stripe`."""
        return np.where(self.is_dim, self.cone_light(model), by_stripe)

    def beam(self, model: DiffuseModel) -> Array:
        """The reference's DNI where it has one, else the DNI that its GHI implies."""
        implied = self.radiometer(model).implied_dni(self.ghi)
        return np.where(np.isfinite(self.dni), self.dni, implied)


def times_of(samples: Sequence[Sample]) -> Array:
    return np.array([sample.observation.time.timestamp() for sample in samples])


def reference_ghi(samples: Sequence[Sample]) -> Array:
    return np.array([sample.reference and sample.reference.ghi for sample in samples], float)


def is_timely(offset_s: Array) -> Array:
    """Whether each capture is near a row of the reference. If too few are, all count as near.

    A cloud can pass between two rows that agree, and would then bias the fit.
    """
    near = offset_s <= NEAR_S
    return near if near.sum() >= _ENOUGH_NEAR else np.ones(len(near), bool)


def build_table(
    samples: Sequence[Sample], site: Site, optics: Optics, is_sound: PictureTest
) -> SampleTable:
    """The table of samples that are in time order and each have a reference."""
    times = times_of(samples)
    directions = sun_at(site, times).direction
    x, y = project(optics.lens, directions)
    rows = [
        _row(sample, SkyView(sample.observation, optics, direction), optics, sun_x, is_sound)
        for sample, direction, sun_x in zip(samples, directions, x, strict=True)
    ]
    columns = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    for measure in ("area", "peak"):
        columns[measure] /= transmission(optics, x, y)
    columns["reach"] = reach_of(optics.lens, x, y)
    for truth in ("usable", "is_dim", "holds_disc"):
        columns[truth] = columns[truth] > 0
    return SampleTable(
        site=site, sensor_width=samples[0].observation.size[0], time=times, row=y, **columns
    )


def _row(
    sample: Sample, view: SkyView, optics: Optics, sun_x: float, is_sound: PictureTest
) -> dict[str, Values]:
    observation, reference = sample.observation, sample.reference or Reference(None)
    sums, stripe = view.sums(), observation.stripe
    if stripe and (stripe.saturated or not is_stripe_at_sun(stripe, sun_x, optics.lens)):
        stripe = None
    return {
        "usable": not reference.interpolated and is_sound(observation, view),
        "ghi": reference.ghi,
        "dni": reference.dni,
        "dhi": reference.dhi,
        "far": sums.far,
        "near": sums.near,
        "clipped": sums.clipped,
        "darkness": sums.darkness,
        "cone": view.cone[:3],
        "is_dim": is_sun_dim(observation, view),
        "holds_disc": holds_disc(observation, view),
        "lag_us": shutter_lag(observation),
        "sun_contrast": view.sun_contrast,
        "k_exp": exposure_correction(observation, view),
        "column": stripe.column if stripe else sun_x,
        "area": stripe and stripe.area,
        "peak": stripe and stripe.peak,
    }
