"""From a reading, and from a logger's rows before it, to clear-sky indices."""

import math
from typing import Literal, NamedTuple, Protocol

import numpy as np

from skyimagerd.forecast.history import STEP_S
from skyimagerd.forecast.inputs import MIN_ELEVATION_DEG
from skyimagerd.physics import quality
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, Sun, sun_at
from skyimagerd.records import Flag, Reading

Component = Literal["ghi", "dni"]
# Unix times and clear-sky indices, oldest first.
Rows = list[tuple[float, float]]


class Log(Protocol):
    """A data logger's rows, of which there may be many between two captures."""

    def rows_known(self, component: str, after: float, time: float) -> tuple[Array, Array]:
        """The Unix times and values of the rows later than `after` that were complete at `time`."""


class Indices(NamedTuple):
    """The new measurements of one index, and the camera's present estimate of it or NaN."""

    rows: Rows
    camera: float


class Measured(NamedTuple):
    """The clear-sky indices of one measurement.

    `diffuse` is the part of GHI's index that is not beam, or NaN.
    """

    ghi: Indices
    dni: Indices
    diffuse: float


def clear_sky(sun: Sun, component: Component) -> Array:
    """The clear-sky irradiance that the indices are relative to.

    Near the horizon the model's GHI falls to nothing well before the real sky's does.
    """
    if component == "dni":
        return np.asarray(sun.clear_dni)
    return np.asarray(np.maximum(sun.clear_ghi, np.minimum(11 * sun.elevation, 80)))


def believed(reading: Reading) -> tuple[float, float, float]:
    """The sensor's GHI, the camera's own GHI and the DNI, freed of dirt; NaN if not believed.

    An interpolated reference is stale or knows the future, so it is left out.
    """
    flags, camera = reading.flags, reading.camera.ghi
    reference, dni = reading.reference_ghi, reading.headline.dni
    if flags & {Flag.REFERENCE_INTERPOLATED, Flag.REFERENCE_SUSPECT, Flag.REFERENCE_FAULT}:
        reference = None
    if Flag.CAMERA_SUSPECT in flags:
        camera = None
    is_blamed = not flags.isdisjoint({Flag.CAMERA_SUSPECT, Flag.REFERENCE_SUSPECT})
    if Flag.SEPARATED in flags or (is_blamed and Flag.INSTRUMENT_EXCLUDED not in flags):
        dni = None
    ratios = (reading.reference_soiling_ratio or 1, reading.camera_soiling_ratio or 1, 1)
    if reading.mast_ghi is not None:
        reference, ratios = reading.mast_ghi, (1, *ratios[1:])
    values = np.maximum(np.array([reference, camera, dni], float) / ratios, 0)
    return values[0], values[1], values[2]


def from_reading(reading: Reading, age_s: float, after: float, sun: Sun, site: Site) -> Measured:
    """The indices of a reading's accepted values. Its reference is new if it is from `after` on.

    `sun` is the sun at the reading's time, and `age_s` the reference's age then.
    """
    reference, ghi, dni = map(float, believed(reading))
    time = round(reading.time.timestamp() - age_s, 3)

    def row(component: Component, value: float) -> Rows:
        if math.isnan(value) or time <= after:
            return []
        then = sun_at(site, time) if age_s else sun
        is_day = then.elevation >= MIN_ELEVATION_DEG
        return [(time, value / float(clear_sky(then, component)))] if is_day else []

    clear = float(clear_sky(sun, "ghi"))
    beam = Indices([], dni / float(sun.clear_dni))
    if reading.camera.dni is None and not math.isnan(reference):
        # This DNI was derived from the reference, so it gets the reference's time.
        beam = Indices(row("dni", dni), math.nan)
    diffuse = (reading.headline.ghi or 0.0) - dni * float(sun.direction[2])
    return Measured(Indices(row("ghi", reference), ghi / clear), beam, diffuse / clear)


def from_log(
    log: Log, component: Component, after: float, time: float, sun: Sun, site: Site
) -> Rows:
    """The rows from `after` to `time` and its `sun`, thinned to those that a history would keep."""
    times, values = log.rows_known(component, after + 0.001, time)
    if times.size > 1:
        kept = np.diff((times[-1] - times) // (STEP_S + 5), append=-1) != 0
        times, values = times[kept], values[kept]
    rows = []
    for when, value in zip(times.tolist(), values.tolist(), strict=True):
        then = sun if when == time else sun_at(site, when)
        possible = quality.is_possible(component, value, then.extraterrestrial, then.direction[2])
        if possible and then.elevation >= MIN_ELEVATION_DEG:
            rows.append((when, max(value, 0) / float(clear_sky(then, component))))
    return rows
