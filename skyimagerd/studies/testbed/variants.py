"""Forecasts with the truth swapped into their steps; Kurtz (2017), figure 3.4 and table 3.1.

The dissertation's method is named map-motion-radiation, as there:

    si, conv, zen, sun   the camera's cloud classes, or the true ones in one of three projections
    pix, llm             motion by cross-correlation of that map, or the true wind at the base
    hybrid, ...          in place of those, a warping of the dense flow (chapter 4)
    kthist, ktmean       each class's clear-sky index from the histogram, or its true mean
    ktadv                the true clear-sky index on the ground, moved along
"""

from collections import deque
from collections.abc import Iterator
from itertools import product

import numpy as np

from skyimagerd.clouds import plane
from skyimagerd.clouds.mask import CloudClass
from skyimagerd.clouds.motion import Motion, MotionTracker
from skyimagerd.config.forecast import ForecastConfig
from skyimagerd.forecast.cloud_view import CloudView
from skyimagerd.forecast.outlook import Outlook, opacity_ahead, upwind_points
from skyimagerd.forecast.series import IrradianceForecaster
from skyimagerd.physics import index_histogram
from skyimagerd.physics.advection import Warping
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Sun
from skyimagerd.simulation.cumulus import Projection
from skyimagerd.studies.testbed.days import SITE, VirtualCapture, VirtualDay

BASELINE = "si-pix-kthist"
_DENSE: tuple[Warping, ...] = ("forward", "backward", "hybrid")
WARPINGS = {
    f"{warping}{'_iterated' * iterated}": ForecastConfig(motion=warping, iterated=iterated)
    for warping, iterated in product(_DENSE, (False, True))
}
_FROZEN = ForecastConfig(motion="frozen")
_PROJECTIONS: dict[str, Projection] = {"conv": "converging", "zen": "zenith", "sun": "sun"}
_THICK_DEPTH = 1.5
_EVERYWHERE = np.ones(plane.PLANE_SHAPE, np.float32)

# A variant's name, and its clear-sky index at each of `MINUTES`.
Indices = Iterator[tuple[str, Array]]


def true_classes(optical_depth: Array) -> Array:
    """Any cloud at all is thin, and above an optical depth of 1.5 it is thick (section 3.2.3)."""
    return np.asarray(CloudClass.CLEAR + (optical_depth > 0) + (optical_depth > _THICK_DEPTH))


class Variants:
    """Makes the variants' forecasts, one step at a time.

    Without `swaps` it runs the baseline alone.
    """

    def __init__(self, day: VirtualDay, swaps: bool) -> None:
        self._day, self._swaps = day, swaps
        self._recent: deque[float] = deque(maxlen=index_histogram.HISTORY_S // day.cadence_s)
        self._trackers = {name: MotionTracker() for name in _PROJECTIONS}
        self._series = {name: IrradianceForecaster() for name in ("blind", "llm", "sun", "sun-llm")}
        weather = day.sky.weather
        wind = np.array(weather.wind) * 60 / weather.base_m / plane.PLANE_CELL
        self._wind = Motion(wind, np.zeros((*plane.PLANE_SHAPE, 2), np.float32), 1.0)

    def indices(self, step: VirtualCapture, suns: Sun, cloud_view: CloudView) -> Indices:
        """Each variant's forecast of the clear-sky index.

        `suns` is the sun now and at `MINUTES`.
        """
        now = (step.reading.reference_ghi or 0.0) / suns.clear_ghi[0]
        self._recent.append(now)
        # The index of each class. Where the camera cannot see, the present index is used.
        histogram = np.append(now, index_histogram.class_indices(np.array(self._recent)))
        for name, motion in (("pix", cloud_view.outlook.motion), ("llm", self._wind)):
            points = upwind_points(suns.direction[1:], motion, _FROZEN)
            yield (
                f"si-{name}-kthist",
                histogram[cloud_view.classes_towards(plane.plane_directions(points))],
            )
            if not self._swaps:
                return

        time, places = step.reading.time.timestamp(), plane.plane_places(plane.PLANE)
        for name, projection in _PROJECTIONS.items():
            depths = self._day.sky.cloud_map(time, places, projection)
            motion = self._trackers[name].update(time, np.log1p(depths), _EVERYWHERE, name == "sun")
            for source, moving in (("pix", motion), ("llm", self._wind)):
                ahead = self._depths_ahead(time, suns, projection, moving, _FROZEN)
                yield f"{name}-{source}-kthist", histogram[true_classes(ahead)]
            if name == "sun":
                yield from self._true_radiation(step, suns, depths, motion)
                yield from self._ours(step, suns, cloud_view, depths, motion)

    def _true_radiation(
        self, step: VirtualCapture, suns: Sun, depths: Array, motion: Motion
    ) -> Indices:
        time, sine = step.reading.time.timestamp(), suns.direction[0, 2]
        beam = self._day.sky.cloudless(time)[0] * sine

        def on_ground(depth: Array) -> Array:
            return np.asarray((step.truth.dhi + beam * np.exp(-depth / sine)) / suns.clear_ghi[0])

        classes = true_classes(depths).ravel()
        counts = np.bincount(classes, minlength=len(CloudClass))
        means = np.bincount(classes, on_ground(depths).ravel(), len(counts)) / np.maximum(counts, 1)
        for name, settings in ({"pix": _FROZEN} | WARPINGS).items():
            ahead = self._depths_ahead(time, suns, "sun", motion, settings)
            yield f"sun-{name}-ktmean", means[true_classes(ahead)]
            if name == "pix":
                yield "sun-pix-ktadv", on_ground(ahead)

    def _ours(
        self, step: VirtualCapture, suns: Sun, cloud_view: CloudView, depths: Array, motion: Motion
    ) -> Indices:
        def swapped(opacity: Array, known: Array, moving: Motion) -> Outlook:
            upwind = upwind_points(suns.direction[1:], moving, self._day.config.forecast)
            narrow, broad = opacity_ahead(opacity, known, upwind, moving)
            return cloud_view.outlook._replace(narrow=narrow, broad=broad, motion=moving)

        true_opacity = 1 - np.exp(-depths / suns.direction[0, 2])
        for name, outlook in (
            ("blind", None),
            ("llm", swapped(cloud_view.outlook.opacity, cloud_view.outlook.known, self._wind)),
            ("sun", swapped(true_opacity, _EVERYWHERE, motion)),
            ("sun-llm", swapped(true_opacity, _EVERYWHERE, self._wind)),
        ):
            ghi = self._series[name].update(step.reading, suns, outlook, SITE).ghi[:, 0]
            yield f"ours-{name}", ghi / suns.clear_ghi[1:]

    def _depths_ahead(
        self,
        time: float,
        suns: Sun,
        projection: Projection,
        motion: Motion,
        settings: ForecastConfig,
    ) -> Array:
        places = plane.plane_places(upwind_points(suns.direction[1:], motion, settings))
        return self._day.sky.cloud_map(time, places, projection)
