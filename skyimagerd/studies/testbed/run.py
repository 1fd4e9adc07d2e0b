"""Runs the nowcast and its variants over virtual days, and scores them against the pyranometer."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skyimagerd.forecast.cloud_view import CloudView
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.forecast.outlook import MINUTES
from skyimagerd.forecast.scoring import score_forecasts
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.fisheye import direction
from skyimagerd.physics.sun import sun_at
from skyimagerd.records.reading import flat_nowcast
from skyimagerd.studies.testbed.days import SITE, VirtualDay
from skyimagerd.studies.testbed.variants import Variants, true_classes

OURS, OURS_DNI = "ours", "ours-dni"
_PICTURES_PER_CHECK = 10
# Directions that each stand for an equal share of the sky above 12°.
_EVEN_SKY = direction(np.degrees(np.arcsin(np.linspace(0.21, 1, 5000))), 137.508 * np.arange(5000))


class RunResults(NamedTuple):
    """The results of a run of the testbed.

    `scores` is indexed by variant and horizon, with the columns of `score_forecasts`.

    `classes` counts directions by true and by detected `CloudClass`. `ramps` counts
    forecasts by whether a ramp came within 15 minutes and whether one was announced.
    """

    scores: pd.DataFrame
    classes: Array
    ramps: Array

    @property
    def classed_correctly(self) -> float:
        """The share of the cells that were judged."""
        return float(np.trace(self.classes) / self.classes[:, 1:].sum())


def run_day(day: VirtualDay, swaps: bool, advance: Callable[[], None] = lambda: None) -> RunResults:
    """Runs one virtual day, with a new forecaster. `advance` is called after each capture."""
    nowcaster, variants = Nowcaster(day.config), Variants(day, swaps)
    classes, rows = np.zeros((4, 4), int), []
    others: dict[str, Array] = defaultdict(lambda: np.full((len(day.times), len(MINUTES)), np.nan))
    for number, step in enumerate(day.steps()):
        nowcast = nowcaster.update(step.observation, step.reading, day.config.lens.complete())
        present = step.reading.headline
        rows.append({"ghi": present.ghi, "dni": present.dni} | flat_nowcast(nowcast))
        if cloud_view := nowcaster.cloud_view:
            suns = sun_at(SITE, step.reading.time.timestamp() + 60 * np.append(0, MINUTES))
            for name, index in variants.indices(step, suns, cloud_view):
                others[name][number] = index * suns.clear_ghi[1:]
            if number % _PICTURES_PER_CHECK == 0:
                _count_classes(classes, day, cloud_view)
        advance()

    ours = pd.DataFrame(rows, pd.DatetimeIndex(day.times))
    columns = [f"ghi_forecast_{minutes}min" for minutes in MINUTES]
    tables = {OURS: ours} | {n: pd.DataFrame(v, ours.index, columns) for n, v in others.items()}
    scores = {name: score_forecasts(table, ours["ghi"], SITE) for name, table in tables.items()}
    scores[OURS_DNI] = score_forecasts(ours, ours["dni"], SITE, "dni")
    return RunResults(pd.concat(scores, names=["variant"]), classes, _count_ramps(ours, day))


def pooled(outcomes: Iterable[RunResults]) -> RunResults:
    """Several days as one."""
    tables, classes, ramps = zip(*outcomes, strict=True)
    days, errors = pd.concat(tables), ["rmse", "persistence_rmse"]
    days[errors] **= 2
    counts = days.pop("count")
    count = counts.groupby(level=[0, 1], sort=False).sum()
    sums = days.mul(counts, axis=0).groupby(level=[0, 1], sort=False).sum(min_count=1)
    scores = sums.div(count, axis=0)
    scores[errors] **= 0.5
    skill = 1 - scores["rmse"] / scores["persistence_rmse"]
    return RunResults(scores.assign(count=count, skill=skill), np.sum(classes, 0), np.sum(ramps, 0))


def _count_classes(counts: Array, day: VirtualDay, cloud_view: CloudView) -> None:
    rays = _EVEN_SKY
    depths = day.sky.cloud_map(cloud_view.time.timestamp(), rays[:, :2] / rays[:, 2:], "converging")
    np.add.at(counts, (true_classes(depths), cloud_view.classes_towards(rays)), 1)


def _count_ramps(readings: pd.DataFrame, day: VirtualDay) -> Array:
    clear = sun_at(SITE, [time.timestamp() for time in day.times]).clear_ghi
    ahead = 60 * MINUTES[-1] // day.cadence_s
    windows = np.lib.stride_tricks.sliding_window_view(readings["ghi"] / clear, ahead + 1)
    came = np.abs(windows - windows[:, :1]).max(1) >= day.config.forecast.ramp_threshold
    announced = readings["ramp"].isin(["up", "down"]).to_numpy()[: len(came)]
    return np.bincount(2 * came + announced, minlength=4).reshape(2, 2)
