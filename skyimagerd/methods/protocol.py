"""The interface that every method implements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from types import MappingProxyType
from typing import NamedTuple

from skyimagerd.config import Config
from skyimagerd.fitting.bounds import ErrorBudget
from skyimagerd.fitting.diffuse.fit import DiffuseFit
from skyimagerd.fitting.needs import Need
from skyimagerd.fitting.table import SampleTable
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun
from skyimagerd.records import (
    Capture,
    Flag,
    Irradiance,
    Lens,
    Observation,
    Reference,
    Sample,
    SkyClass,
)
from skyimagerd.records.base import Model
from skyimagerd.records.calibration import DiffuseModel, ErrorBound, Score, SharedCalibration
from skyimagerd.sky.scene import Scene


@dataclass(frozen=True)
class Moment:
    """The screened inputs of one reading. `scene` is the calibrated sky.

    `is_sun_elsewhere`: the sun seems out of its place, but not yet for long enough to be a fault.
    """

    time: datetime
    sun: Sun
    config: Config
    calibration: SharedCalibration | None
    reference: Reference | None
    observation: Observation | None = None
    lens: Lens | None = None
    scene: Scene | None = None
    is_sun_elsewhere: bool = False


class Result(NamedTuple):
    """A method's values and their 95 % bounds. It is valid if it has a GHI."""

    values: Irradiance = Irradiance()
    uncertainty: Irradiance = Irradiance()
    flags: frozenset[Flag] = frozenset()
    sky_class: SkyClass | None = None


@dataclass(frozen=True)
class Training:
    """What a fit may learn from.

    `draft` holds the optics. `table` has the samples whose sky can be summed, and `diffuse` the
    model fitted to them; either is None where the samples do not allow it.
    """

    config: Config
    draft: SharedCalibration
    samples: Sequence[Sample]
    table: SampleTable | None = None
    diffuse: DiffuseFit | None = None


class HeldOut(NamedTuple):
    """GHI by models that never saw the sample, beside the reference's, at Unix times."""

    time: Array
    estimate: Array
    measured: Array


@dataclass(frozen=True)
class Fitted:
    """The result of one method's fit.

    `needs` says what the method still waits for, and `rivals` holds every model tried.

    `diffuse` is the shared model of the sky, from a method that `scales_sky`.
    """

    model: Model | None = None
    bounds: Mapping[str, ErrorBound | None] = field(default_factory=dict)
    scores: Sequence[Score | None] = ()
    needs: Sequence[Need] = ()
    held_out: HeldOut | None = None
    rivals: Mapping[str, Model] = field(default_factory=dict)
    diffuse: DiffuseFit | None = None


class Advice(NamedTuple):
    """A sentence on a camera's settings, and whether they suit the method."""

    suits: bool
    text: str


class Method:
    """One way to compute irradiance. A subclass overrides what applies to it.

    `uses_camera`: it needs a picture and a calibration.
    `uses_pyranometer`: its GHI is the pyranometer's, and so is no check on that instrument.
    `uses_sky`: it stands on the lens and the diffuse model.
    `scales_sky`: it is fitted first, as it may find the diffuse model without an overcast sky.
    `uses_stripe`: it needs a smear frame.
    `classifies_sky`: it reports a sky class of its own.
    `bounds`: its entries in the calibration's `uncertainty`.
    `error_budgets`: how the errors of its own `ghi` and `dni` behave.
    `awaits`: the needs that a model of its own settles.
    """

    name: str
    gives_dni = False
    uses_camera = True
    uses_pyranometer = False
    uses_sky = False
    scales_sky = False
    uses_stripe = False
    classifies_sky = False
    bounds: tuple[str, ...] = ()
    error_budgets: Mapping[str, ErrorBudget] = MappingProxyType({})
    awaits: tuple[Need, ...] = ()

    def estimate(self, moment: Moment) -> Result:
        raise NotImplementedError

    def can_run(self, moment: Moment) -> bool:
        """Whether the station has the instruments and the calibration that it needs."""
        calibration = moment.calibration
        if not self.uses_camera:
            return moment.reference is not None or moment.config.measures_ghi
        if calibration is None or (self.uses_sky and not (calibration.diffuse and moment.lens)):
            return False
        return self.is_ready(calibration)

    def is_ready(self, calibration: SharedCalibration) -> bool:
        """Whether the calibration holds what this method adds to the shared parts."""
        return self.model_in(calibration) is not None

    def runs_alongside(self, config: Config) -> bool:
        """Whether it reports values without being listed in `methods`.

        They are never the main ones.
        """
        return False

    def model_in(self, calibration: SharedCalibration | None) -> Model | None:
        return getattr(calibration, self.name, None)

    def fit(self, training: Training) -> Fitted:
        return Fitted()

    def replay(self, calibration: SharedCalibration, training: Training) -> Array | None:
        """The GHI that another calibration gives on the rows of `fit`'s `held_out`."""
        return None

    def beam(
        self, table: SampleTable, diffuse: DiffuseModel, trusted: SharedCalibration | None
    ) -> Array | None:
        """The camera's own DNI for each row, or NaN, against which the reference is checked.

        If nothing is `trusted`, it comes from a model that is robust to a minority of faulty rows.
        """
        return None

    def advice(self, capture: Capture, observation: Observation, sun: Sun) -> Iterator[Advice]:
        """Sentences on the camera's settings, if those were chosen for this method."""
        return iter(())

    def describe(self, calibration: SharedCalibration) -> str | None:
        """A few words on this method's model in the calibration, or None if it has none."""
        return None
