"""What GHI alone can tell of stray light, where no reference DHI shows it directly.

Each kind of evidence is a function from a diffuse model to one standardised residual. Its error
has a part that averages out over the samples, and a part that is the same for all of them.

Two other candidates are left out. Stray light changes the smear factor as the sun sinks, but so
does the beam's colour. And a clear-sky model's DHI follows from the DNI, which GHI alone gives only
once DHI is known. That triples the model's own error, to about as much as all stray light.
"""

from collections.abc import Callable

import numpy as np

from skyimagerd.fitting import weather
from skyimagerd.fitting.folds import shares, thinned
from skyimagerd.fitting.table import SampleTable
from skyimagerd.physics import clear_sky
from skyimagerd.physics.arrays import Array
from skyimagerd.records.calibration import DiffuseModel

Residuals = Callable[[DiffuseModel], Array]

_MIN_SAMPLES, _MOST_EDGES, _MOST_CLEAR = 5, 1000, 500
TYPICAL_SINE = 0.7
# The usual stray light, as a share of DNI.
_USUAL_STRAY = 0.038
# The standard error of its logarithm.
_STRAY_SPREAD = 0.35

# A cloud's edge is a capture whose DNI differs from the mean of its neighbours' by this, in W/m².
_LEAST_STEP = 150.0
_LONGEST_GAP_S = 630
# The next three were measured at Lyngby and Payerne (`make study-stray`). They describe the real
# step of DHI at a cloud's edge, for captures a minute apart. This is its size at one edge, as a
# share of DHI.
_SKY_STEP = 0.04
# The part of it that persists for days, as a share of DNI.
_LASTING_STEP = 0.007
# Both grow with this power of the time between captures.
_GAP_POWER = 0.75

# The standard error of the ratio of a clear sky's light near the sun to the rest, from 7 panoramas.
_NEAR_RATIO_ERROR = 0.09
# The standard error of the share of stray light near the sun, from the range of scattering laws.
_NEAR_SHARE_ERROR = 0.1


def evidence(table: SampleTable, start: DiffuseModel, has_sunny_dhi: bool) -> list[Residuals]:
    """All the evidence on stray light in these samples.

    Cloud edges are not used if DHI is measured.
    """
    clear = table[thinned(weather.is_clear(table, start), _MOST_CLEAR)]
    other = _usual_stray if has_sunny_dhi else _cloud_edge_evidence(table, start)
    return [each for each in (_sky_shape_evidence(clear, start), other) if each]


def _usual_stray(model: DiffuseModel) -> Array:
    """A prior on the total stray light. Blum et al. (2022) found 0.03 and 0.06 on their cameras."""
    share = model.stray_fraction + TYPICAL_SINE * model.stray_slope + model.veil_fraction
    return cauchy_residuals(np.log([(share + 1e-4) / _USUAL_STRAY]) / _STRAY_SPREAD, knee=1.5)


def _cloud_edge_evidence(table: SampleTable, start: DiffuseModel) -> Residuals | None:
    """The step in the camera's DHI as cloud covers or frees the sun, over the step in DNI.

    The real sky hardly changes in that time, so what does change is stray light.
    """
    gaps = np.diff(table.time)
    gap_s = np.maximum(gaps[:-1], gaps[1:])
    middles = np.arange(1, len(table) - 1)
    step = _step(table.beam(start)[middles + np.c_[[-1, 0, 1]]])
    is_edge = thinned((np.abs(step) > _LEAST_STEP) & (gap_s < _LONGEST_GAP_S), _MOST_EDGES)
    if is_edge.sum() < _MIN_SAMPLES:
        return None
    edges = table[(middles[is_edge] + np.c_[[-1, 0, 1]]).ravel()]

    def ratios(model: DiffuseModel) -> Array:
        radiometer, dni = edges.radiometer(model), np.nan_to_num(edges.beam(model))
        dhi = radiometer.sky() - radiometer.stray_share * dni
        return _step(dhi.reshape(3, -1)) / step[is_edge]

    # A station file's rows are seldom closer than a minute, so shorter gaps gain nothing.
    growth = np.maximum(gap_s[is_edge] / 60, 1) ** _GAP_POWER
    sky_step = _SKY_STEP * growth * (edges.sky(start).reshape(3, -1).mean(axis=0) + 10)
    # Neighbouring edges share captures, so each gets less weight.
    worth = np.minimum(2 * shares(table.time[middles[is_edge]], 300), 0.5)
    error = sky_step / np.abs(step[is_edge]) / np.sqrt(worth)
    return _pooled(ratios, start, error, _LASTING_STEP * growth)


def _sky_shape_evidence(clear: SampleTable, start: DiffuseModel) -> Residuals | None:
    """The light near the sun in excess of the standard clear sky's, as a share of DNI."""
    if len(clear) < _MIN_SAMPLES:
        return None
    near_ratio = clear_sky.near_sun_ratio(clear.sun.elevation)
    near_share = clear_sky.near_sun_glare(clear.sun.elevation)

    def far_and_excess(model: DiffuseModel) -> tuple[Array, Array]:
        radiometer = clear.radiometer(model)
        dni = np.maximum(np.nan_to_num(clear.beam(model), nan=1500), 20)
        far = radiometer.far(clear.sums) / dni - (1 - near_share) * radiometer.stray_share
        return far, radiometer.sky() / dni - radiometer.stray_share - (1 + near_ratio) * far

    of_sky = _NEAR_RATIO_ERROR * np.maximum(far_and_excess(start)[0], 0.02)
    of_glare = _NEAR_SHARE_ERROR * (1 + near_ratio) * _USUAL_STRAY
    # Haze lasts all day, so a day counts once. Half of its error is the same on every day.
    worth = shares(clear.time + clear.site.longitude * 240, 43_200)
    lasting = np.hypot(of_sky / 2, of_glare)
    return _pooled(lambda model: far_and_excess(model)[1], start, of_sky / np.sqrt(worth), lasting)


def _step(values: Array) -> Array:
    """The middle of three rows less the mean of the other two, which takes out a steady trend."""
    return np.asarray(values[1] - (values[0] + values[2]) / 2)


def _pooled(
    misfits: Callable[[DiffuseModel], Array], start: DiffuseModel, error: Array, lasting: Array
) -> Residuals:
    """The mean of `misfits` in standard errors. Those far from the rest at `start` count less."""
    first, weight = misfits(start), error**-2
    offset = first - np.quantile(first, 0.5, weights=weight, method="inverted_cdf")
    scatter = 1.48 * np.median(np.abs(offset) / error) + 1e-9
    trusted = weight / (1 + (offset / error / (2 * scatter)) ** 2)
    total = np.hypot(weight.sum() ** -0.5, np.average(lasting, weights=weight))
    return lambda model: np.array([np.average(misfits(model), weights=trusted) / total])


def cauchy_residuals(standardised: Array, knee: float = 2.5) -> Array:
    """Residuals whose squares are the Cauchy loss, so that those past `knee` have little weight."""
    return np.asarray(np.sign(standardised) * knee * np.sqrt(np.log1p((standardised / knee) ** 2)))
