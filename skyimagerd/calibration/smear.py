"""Fits C(x, α), which turns the smear stripe into DNI, in the paper's two ways and in ours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from skyimagerd.calibration import conditions
from skyimagerd.calibration.folds import (
    assign_folds,
    choose,
    fit_folds,
    held_out,
    robust_rms,
    scores,
    solar_day,
    thinned,
)
from skyimagerd.calibration.ledger import Ledger
from skyimagerd.calibration.network import fit_network
from skyimagerd.physics.arrays import Array
from skyimagerd.processor.beam import smear_factor
from skyimagerd.records.calibration import Curve, Defect, DiffuseModel, Score, SmearModel

MIN_SAMPLES = 12
_TABLE_BIN_PX = 10
_MAX_NETWORK_ROWS, _MIN_NETWORK_ROWS = 300, 25
_COLUMN_KNOTS = 33
_ELEVATION_KNOTS = np.array([0.0, 10, 20, 30, 45, 60, 75, 90])
# How much ln C may bend from one column knot to the next.
_BENDS = (0.002, 0.008, 0.03)
_MAX_DEFECTS = 300
_MARGIN = 0.99


@dataclass(frozen=True)
class SmearFit:
    """`held_out` is DNI by models that never saw the sample's fold; `rivals` holds every model."""

    model: SmearModel
    held_out: Array
    rivals: dict[str, SmearModel]
    scores: list[Score]


@dataclass(frozen=True)
class _Evidence:
    """The samples, the DNI that each implies, and that DNI's relative standard error."""

    ledger: Ledger
    dni: Array
    error: Array
    clear: Array
    usable: Array
    sensor_width: int


def stripe_dni(ledger: Ledger, model: SmearModel) -> Array:
    """DNI from the stripe; NaN where there is none."""
    factor = smear_factor(model, ledger.column, ledger.row, ledger.sun.elevation)
    return np.asarray(getattr(ledger, model.measure) * factor)


def fit_smear(
    ledger: Ledger, diffuse: DiffuseModel, sensor_width: int, wanted: str = "auto"
) -> SmearFit | None:
    """The model named `wanted`, or the best on held-out data. None without a clear period."""
    evidence = _weigh(ledger, diffuse, sensor_width)
    if evidence.clear.sum() < MIN_SAMPLES:
        return None
    folds = assign_folds(ledger.time, evidence.clear, ledger.site.longitude)
    # The horizontal beam is compared, as DNI from GHI is mostly noise under a low sun.
    beam = np.where(evidence.usable, evidence.dni * ledger.sine, np.nan)

    def trial(fit: Callable[[Array], SmearModel | None]) -> tuple[float, Array]:
        dni = held_out(folds, fit_folds(folds, fit), partial(stripe_dni, ledger))
        return robust_rms(dni * ledger.sine - beam), dni

    bend = min(_BENDS, key=lambda each: trial(partial(_smooth, evidence, each))[0])
    fits: dict[str, Callable[[Array], SmearModel | None]] = {
        "smooth": partial(_smooth, evidence, bend),
        "smooth with dome defects": partial(_with_defects, evidence, bend),
        "table": partial(_table, evidence),
        "network": partial(_network, evidence),
    }
    trials = {name: trial(fit) for name, fit in fits.items()}
    everything = np.ones(len(ledger), bool)
    models = {name: model for name, fit in fits.items() if (model := fit(everything))}
    allowed = [name for name, model in models.items() if wanted in ("auto", model.name)]
    if not allowed:
        return None
    best = choose({name: trials[name][0] for name in allowed}, _MARGIN)
    beams = {name: trials[name][1] * ledger.sine for name in models}
    table = scores("Horizontal beam", beams, beam, best)
    return SmearFit(models[best], trials[best][1], models, table)


def rough_smear(ledger: Ledger, diffuse: DiffuseModel, sensor_width: int) -> SmearModel | None:
    """A stiff model, which a faulty minority of samples cannot bend."""
    evidence = _weigh(ledger, diffuse, sensor_width)
    return _smooth(evidence, _BENDS[1], np.ones(len(ledger), bool))


def _weigh(ledger: Ledger, diffuse: DiffuseModel, sensor_width: int) -> _Evidence:
    dni = ledger.beam(diffuse)
    usable = (ledger.area > 0) & (ledger.peak > 0) & (dni > 100)
    from_sky = (0.05 * ledger.sky(diffuse) + 3) / np.maximum(dni * ledger.sine, 1)
    error = np.hypot(0.02, np.where(np.isfinite(ledger.dni), 0, from_sky))
    # Under passing cloud a reference averaged over a minute and a picture see different suns.
    steady = conditions.is_steady(ledger.time, ledger.ghi, 0.03 * ledger.ghi + 3)
    error = np.where(steady, error, np.hypot(error, 0.08))
    clear = usable & conditions.is_clear(ledger, diffuse)
    return _Evidence(ledger, dni, error, clear, usable, sensor_width)


def _plain(evidence: _Evidence, rows: Array, measure: str) -> tuple[SmearModel, Array]:
    """The model of one factor, and each row's C as a multiple of that."""
    ledger = evidence.ledger
    factors = evidence.dni[rows] / getattr(ledger, measure)[rows]
    ranges = {
        name: (round(float(values[rows].min()), 1), round(float(values[rows].max()), 1))
        for name, values in (("columns", ledger.column), ("elevations", ledger.sun.elevation))
    }
    factor = float(np.median(factors))
    model = SmearModel.model_validate({"measure": measure, "factor": factor} | ranges)
    return model, factors / factor


def _curve(positions: Array, multipliers: Array) -> Curve:
    return tuple(zip(positions.round(2).tolist(), multipliers.round(5).tolist(), strict=True))


def _table(evidence: _Evidence, training: Array) -> SmearModel | None:
    """Kurtz & Kleissl (2017), section 3.3.3: medians in bins of 10 px, joined by a spline."""
    rows = evidence.clear & training
    if rows.sum() < MIN_SAMPLES // 2:
        return None
    model, multiplier = _plain(evidence, rows, "peak")
    bins = evidence.ledger.column[rows] // _TABLE_BIN_PX
    filled = np.unique(bins)
    medians = np.array([np.median(multiplier[bins == each]) for each in filled])
    by_column = _curve((filled + 0.5) * _TABLE_BIN_PX, medians)
    return model.model_copy(update={"name": "table", "by_column": by_column})


def _network(evidence: _Evidence, training: Array) -> SmearModel | None:
    """A network for each half of the sensor, with the table outside their ranges."""
    table, ledger = _table(evidence, training), evidence.ledger
    if table is None:
        return None
    left = ledger.column < evidence.sensor_width / 2
    day = solar_day(ledger.time, ledger.site.longitude)
    networks = []
    for half in (left, ~left):
        rows = thinned(evidence.clear & training & half, _MAX_NETWORK_ROWS)
        if rows.sum() >= _MIN_NETWORK_ROWS:
            multiplier = evidence.dni[rows] / ledger.peak[rows] / table.factor
            elevation = ledger.sun.elevation[rows]
            networks.append(fit_network(ledger.column[rows], elevation, multiplier, day[rows]))
    if not networks:
        return None
    return table.model_copy(update={"name": "network", "networks": tuple(networks)})


def _smooth(evidence: _Evidence, bend: float, training: Array) -> SmearModel | None:
    """ln C = spline(x) + curve(α) + a step between the sensor's two taps, on the stripe's area.

    Every sunny sample counts, by its own error. Penalties keep both curves smooth, and leave to
    the column what either could explain.
    """
    rows = evidence.usable & training
    if (evidence.clear & training).sum() < MIN_SAMPLES // 2:
        return None
    model, multiplier = _plain(evidence, rows, "area")
    column, elevation = evidence.ledger.column[rows], evidence.ledger.sun.elevation[rows]
    count = int(np.clip(_COLUMN_KNOTS * np.ptp(column) / (0.8 * evidence.sensor_width), 3, 41))
    knots = np.linspace(column.min() - 1, column.max() + 1, count)
    tap = evidence.sensor_width / 2 - 0.5
    unit = np.eye(len(_ELEVATION_KNOTS))
    design = np.column_stack(
        [
            CubicSpline(knots, np.eye(count), bc_type="natural")(column),
            *(np.interp(elevation, _ELEVATION_KNOTS, each) for each in unit),
            column >= tap,
        ]
    )
    of_column, of_elevation, of_step = np.split(np.eye(design.shape[1]), [count, -1])
    penalty = np.vstack(
        [
            np.diff(of_column, 2, axis=0) / bend,
            np.diff(of_column, axis=0) / 0.05,
            np.diff(of_elevation, 2, axis=0) / 0.02,
            np.diff(of_elevation, axis=0) / 0.06,
            of_elevation[4:5] / 1e-3,
            of_step / 0.2,
        ]
    )
    # Errors are shared by neighbours in time, so more than a few hundred samples add little.
    error = evidence.error[rows] * np.sqrt(max(1.0, len(column) / 600))
    values = _robust_ridge(design, np.log(multiplier), evidence.error[rows], error, penalty)
    update = {
        "name": "smooth",
        "by_column": _curve(knots, np.exp(values[:count])),
        "by_elevation": _curve(_ELEVATION_KNOTS, np.exp(values[count:-1])),
        "tap_step": (tap, round(float(np.exp(values[-1])), 5)),
    }
    return model.model_copy(update=update)


def _robust_ridge(
    design: Array, target: Array, scatter: Array, error: Array, penalty: Array
) -> Array:
    """Penalised least squares, reweighted so that points far beyond their `scatter` drop out."""
    trust = np.ones(len(target))
    for _ in range(5):
        weighted = design.T * (trust / error**2)
        values = np.linalg.solve(weighted @ design + penalty.T @ penalty, weighted @ target)
        misfit = (design @ values - target) / scatter
        spread = max(1.48 * float(np.median(np.abs(misfit))), 0.5)
        trust = 1 / (1 + (misfit / (3 * spread)) ** 2)
    return values


def _with_defects(evidence: _Evidence, bend: float, training: Array) -> SmearModel | None:
    """The smooth model, and spots on the dome where it keeps missing in the same direction."""
    model, ledger = _smooth(evidence, bend, training), evidence.ledger
    if model is None:
        return None
    rows = evidence.usable & training & (evidence.error < 0.05)
    misfit = np.log(evidence.dni[rows] / stripe_dni(ledger, model)[rows])
    x, y, precision = ledger.column[rows], ledger.row[rows], evidence.error[rows] ** -2
    radius = evidence.sensor_width / 200
    cell = np.unique((x // radius) * 1e5 + y // radius, return_inverse=True)[1]
    defects: list[Defect] = []
    while misfit.size and len(defects) < _MAX_DEFECTS:
        weight = np.bincount(cell, precision)
        significance = np.abs(np.bincount(cell, precision * misfit)) / np.sqrt(weight)
        if significance.max() < 3:
            break
        inside = cell == significance.argmax()
        at_x, at_y = float(x[inside].mean()), float(y[inside].mean())
        shape = np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2) / (2 * radius**2))
        depth = float((precision * shape) @ misfit / ((precision * shape) @ shape + 0.05**-2))
        misfit = misfit - depth * shape
        precision = np.where(inside, precision / 4, precision)  # So that it is not chosen for ever.
        where = {"x": round(at_x, 1), "y": round(at_y, 1), "radius_px": radius}
        defects.append(Defect(**where, multiplier=round(float(np.exp(depth)), 4)))
    return model.model_copy(update={"defects": tuple(defects)}) if defects else None
