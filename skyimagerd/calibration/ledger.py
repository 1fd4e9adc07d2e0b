"""Samples reduced to the columns of numbers that the radiometric fits work on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from skyimagerd.physics import diffuse
from skyimagerd.physics.arrays import Array, Values
from skyimagerd.physics.diffuse import SkySums
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import Site, Sun, sun_at
from skyimagerd.processor.methods import is_stripe_at_sun
from skyimagerd.processor.scene import (
    dim_beam,
    exposure_correction,
    is_measurable,
    is_sun_misplaced,
)
from skyimagerd.processor.sky import Optics, SkyView, transmission
from skyimagerd.records import Reference, Sample
from skyimagerd.records.calibration import DiffuseModel


@dataclass(frozen=True)
class Ledger:
    """One row per sample, in time order. NaN stands for unknown.

    `ghi`, `dni` and `dhi` are the reference's. `cone` is the light within the sun's cone where
    that is unsaturated. `area` and `peak` are corrected for roll-off, and known only for a sound
    stripe at the sun.
    """

    site: Site
    time: Array
    usable: Array
    ghi: Array
    dni: Array
    dhi: Array
    far: Array
    near: Array
    clipped: Array
    cone: Array
    sun_contrast: Array
    k_exp: Array
    column: Array
    row: Array
    area: Array
    peak: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array) -> Self:
        columns = (field.name for field in fields(self) if field.name != "site")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    @cached_property
    def sun(self) -> Sun:
        return sun_at(self.site, self.time)

    @property
    def sine(self) -> Array:
        return self.sun.direction[:, 2]

    @property
    def sums(self) -> SkySums:
        return SkySums(self.far, self.near, self.clipped, self.sine, 1.0)

    def scale(self, model: DiffuseModel) -> Array:
        correction = self.k_exp if model.use_illuminance else 1.0
        return np.asarray(correction * diffuse.sensitivity(model, self.sums))

    def sky(self, model: DiffuseModel, dni: Values = 0.0) -> Array:
        """The camera's DHI under a beam of `dni`; with none, DHI_raw."""
        assert model.colour_weights is not None
        terms = (self.scale(model), model.colour_weights, model, dni)
        return np.asarray(diffuse.sky_irradiance(self.sums, self.sums, *terms))

    def ghi_of(self, model: DiffuseModel, dni: Array) -> Array:
        """The camera's GHI under a beam of `dni`."""
        return np.asarray(self.sky(model, dni) + dni * self.sine)

    def dim_beam(self, model: DiffuseModel) -> Array:
        """DNI from the pixels of a sun that is dimmed into range."""
        return np.asarray(self.scale(model) * (self.cone @ model.colour_weights))

    def beam(self, model: DiffuseModel) -> Array:
        """The reference's DNI where it has one, else the DNI that its GHI implies."""
        stray = diffuse.stray_share(model, self.sine)
        implied = diffuse.nominal_dni(self.ghi, self.sky(model), self.sine, stray)
        return np.where(np.isfinite(self.dni), self.dni, implied)


def build_ledger(samples: Sequence[Sample], site: Site, optics: Optics) -> Ledger:
    """The ledger of samples that are in time order and each have a reference."""
    times = np.array([sample.observation.time.timestamp() for sample in samples])
    directions = sun_at(site, times).direction
    x, y = project(optics.lens, directions)
    rows = [
        _row(sample, SkyView(sample.observation, optics, direction), optics, sun_x)
        for sample, direction, sun_x in zip(samples, directions, x, strict=True)
    ]
    columns = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    for measure in ("area", "peak"):
        columns[measure] /= transmission(optics, x, y)
    columns["usable"] = columns["usable"] > 0
    return Ledger(site=site, time=times, row=y, **columns)


def _row(sample: Sample, view: SkyView, optics: Optics, sun_x: float) -> dict[str, Values]:
    observation, reference = sample.observation, sample.reference or Reference(None)
    sums, cone, stripe = view.sums(), dim_beam(observation, view), observation.stripe
    if stripe and (stripe.saturated or not is_stripe_at_sun(stripe, sun_x, optics.lens)):
        stripe = None
    is_lit = (sums.far + sums.near).min() > 0
    return {
        "usable": is_lit and is_measurable(view) and not is_sun_misplaced(observation, view),
        "ghi": reference.ghi,
        "dni": reference.dni,
        "dhi": reference.dhi,
        "far": sums.far,
        "near": sums.near,
        "clipped": sums.clipped,
        "cone": np.full(3, np.nan) if cone is None else cone,
        "sun_contrast": view.sun_contrast,
        "k_exp": exposure_correction(observation, view),
        "column": stripe.column if stripe else sun_x,
        "area": stripe and stripe.area,
        "peak": stripe and stripe.peak,
    }
