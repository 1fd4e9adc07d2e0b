"""Fits C(x, α), which turns the smear stripe into DNI, in the paper's two ways and in ours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skyimagerd.fitting import weather
from skyimagerd.fitting.defects import Defect, defect_factor, fit_defects
from skyimagerd.fitting.folds import (
    assign_folds,
    choose,
    fit_folds,
    held_out,
    robust_rms,
    scores,
    shares,
    thinned,
)
from skyimagerd.fitting.table import SampleTable
from skyimagerd.methods.smear.factor import smear_factor
from skyimagerd.methods.smear.model import SmearModel
from skyimagerd.methods.smear.network import fit_network
from skyimagerd.methods.smear.smooth import SmoothModel, as_curve
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import solar_day
from skyimagerd.records.calibration import DiffuseModel, Score

MIN_SAMPLES = 12
_TABLE_BIN_PX = 10
_MAX_NETWORK_ROWS, _MIN_NETWORK_ROWS = 300, 25
_MARGIN = 0.99
_INDEPENDENT_S = 900  # Samples closer in time than this share their errors.


@dataclass(frozen=True)
class SmearFit:
    """The fitted models of the smear factor.

    `held_out` is DNI by models that never saw the sample's fold; `rivals` holds every model.
    """

    model: SmearModel
    held_out: Array
    rivals: dict[str, SmearModel]
    scores: list[Score]


@dataclass(frozen=True)
class _ImpliedBeams:
    """The samples, the DNI that each implies, and that DNI's relative standard error."""

    table: SampleTable
    diffuse: DiffuseModel
    dni: Array
    error: Array
    clear: Array
    usable: Array


def stripe_dni(table: SampleTable, diffuse: DiffuseModel, model: SmearModel) -> Array:
    """DNI from the stripe; NaN where there is none."""
    factor = smear_factor(model, table.column, table.row, table.sun.elevation)
    aureole = table.cone_light(diffuse) if model.adds_aureole else 0.0
    return np.asarray(getattr(table, model.measure) * factor + aureole)


def fit_smear(
    table: SampleTable,
    diffuse: DiffuseModel,
    wanted: str = "auto",
    specks: tuple[Defect, ...] = (),
    flat: bool = False,
) -> SmearFit | None:
    """The model named `wanted`, or the best on held-out data. None without a clear period.

    `specks` are those seen against the sky. `flat`: a flat field has given the roll-off.
    """
    evidence = _weigh(table, diffuse)
    if evidence.clear.sum() < MIN_SAMPLES:
        return None
    folds = assign_folds(table.time, evidence.clear, table.site.longitude)
    # The horizontal beam is compared, as DNI from GHI is mostly noise under a low sun.
    beam = np.where(evidence.usable, evidence.dni * table.sine, np.nan)

    def trial(fit: Callable[[Array], SmearModel | None]) -> tuple[float, Array]:
        dni = held_out(folds, fit_folds(folds, fit), partial(stripe_dni, table, diffuse))
        return robust_rms(dni * table.sine - beam), dni

    prior = SmoothModel(table.sensor_width, flat)
    fits: dict[str, Callable[[Array], SmearModel | None]] = {
        "smooth": partial(_smooth, evidence, prior, ()),
        "smooth with dome defects": partial(_with_defects, evidence, prior, specks),
        "table": partial(_table, evidence),
        "network": partial(_network, evidence),
    }
    trials = {name: trial(fit) for name, fit in fits.items()}
    everything = np.ones(len(table), bool)
    models = {name: model for name, fit in fits.items() if (model := fit(everything))}
    allowed = [name for name, model in models.items() if wanted in ("auto", model.name)]
    if not allowed:
        return None
    best = choose({name: trials[name][0] for name in allowed}, _MARGIN)
    beams = {name: trials[name][1] * table.sine for name in models}
    listed = scores("Horizontal beam", beams, beam, best)
    return SmearFit(models[best], trials[best][1], models, listed)


def rough_smear(table: SampleTable, diffuse: DiffuseModel) -> SmearModel | None:
    """The smooth model alone, which is robust to a minority of faulty samples."""
    prior = SmoothModel(table.sensor_width, flat=False)
    return _smooth(_weigh(table, diffuse), prior, (), np.ones(len(table), bool))


def _weigh(table: SampleTable, diffuse: DiffuseModel) -> _ImpliedBeams:
    dni = table.beam(diffuse)
    usable = (table.area > 0) & (table.peak > 0) & (dni > 100 + table.cone_light(diffuse))
    error = weather.beam_error(table, diffuse)
    clear = usable & weather.is_clear(table, diffuse)
    return _ImpliedBeams(table, diffuse, dni, error, clear, usable)


def _plain(evidence: _ImpliedBeams, rows: Array, measure: str) -> tuple[SmearModel, Array]:
    """The model with one constant factor, and each row's C as a multiple of that."""
    table = evidence.table
    # The paper's models use the stripe's peak, and are kept exactly as published.
    adds_aureole = measure == "area"
    disc = evidence.dni - adds_aureole * table.cone_light(evidence.diffuse)
    factors = disc[rows] / getattr(table, measure)[rows]
    ranges = {
        name: (round(float(values[rows].min()), 1), round(float(values[rows].max()), 1))
        for name, values in (("columns", table.column), ("elevations", table.sun.elevation))
    }
    factor = float(np.median(factors))
    model = SmearModel.model_validate(
        {"measure": measure, "factor": factor, "adds_aureole": adds_aureole} | ranges
    )
    return model, factors / factor


def _table(evidence: _ImpliedBeams, training: Array) -> SmearModel | None:
    """Kurtz & Kleissl (2017), section 3.3.3: medians in bins of 10 px, joined by a spline."""
    rows = evidence.clear & training
    if rows.sum() < MIN_SAMPLES // 2:
        return None
    model, multiplier = _plain(evidence, rows, "peak")
    bins = evidence.table.column[rows] // _TABLE_BIN_PX
    filled = np.unique(bins)
    medians = np.array([np.median(multiplier[bins == each]) for each in filled])
    by_column = as_curve((filled + 0.5) * _TABLE_BIN_PX, medians)
    return model.model_copy(update={"name": "table", "by_column": by_column})


def _network(evidence: _ImpliedBeams, training: Array) -> SmearModel | None:
    """A network for each half of the sensor, with the table outside their ranges."""
    binned, table = _table(evidence, training), evidence.table
    if binned is None:
        return None
    left = table.column < table.sensor_width / 2
    day = solar_day(table.time, table.site.longitude)
    networks = []
    for half in (left, ~left):
        rows = thinned(evidence.clear & training & half, _MAX_NETWORK_ROWS)
        if rows.sum() >= _MIN_NETWORK_ROWS:
            multiplier = evidence.dni[rows] / table.peak[rows] / binned.factor
            elevation = table.sun.elevation[rows]
            networks.append(fit_network(table.column[rows], elevation, multiplier, day[rows]))
    if not networks:
        return None
    return binned.model_copy(update={"name": "network", "networks": tuple(networks)})


def _smooth(
    evidence: _ImpliedBeams, prior: SmoothModel, specks: tuple[Defect, ...], training: Array
) -> SmearModel | None:
    """Our model, on the stripe's area. Every sunny sample counts, by its own error."""
    rows, table = evidence.usable & training, evidence.table
    if (evidence.clear & training).sum() < MIN_SAMPLES // 2:
        return None
    model, multiplier = _plain(evidence, rows, "area")
    column, elevation = table.column[rows], table.sun.elevation[rows]
    log_factor = np.log(multiplier / defect_factor(specks, column, table.row[rows]))
    worth = shares(table.time[rows], _INDEPENDENT_S)
    fitted = prior.fit(column, elevation, log_factor, evidence.error[rows], worth)
    return model.model_copy(update=fitted | {"defects": specks})


def _with_defects(
    evidence: _ImpliedBeams, prior: SmoothModel, specks: tuple[Defect, ...], training: Array
) -> SmearModel | None:
    """The smooth model behind the specks, and spots where it keeps missing in one direction."""
    model, table = _smooth(evidence, prior, specks, training), evidence.table
    if model is None:
        return None
    rows = evidence.usable & training & (evidence.error < 0.05)
    misfit = np.log(evidence.dni[rows] / stripe_dni(table, evidence.diffuse, model)[rows])
    x, y = table.column[rows], table.row[rows]
    defects = specks + fit_defects(x, y, misfit, evidence.error[rows], table.sensor_width)
    return model.model_copy(update={"defects": defects}) if defects else None
