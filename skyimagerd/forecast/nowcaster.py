"""From each observation and its reading to a nowcast."""

import math
from dataclasses import dataclass, field

import numpy as np
import structlog

from skyimagerd.clouds.mask import find_clouds
from skyimagerd.clouds.plane import on_plane
from skyimagerd.clouds.rough_lens import RoughLens
from skyimagerd.config import Config
from skyimagerd.forecast import state
from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.forecast.cloud_view import CloudView
from skyimagerd.forecast.inputs import MIN_ELEVATION_DEG, ForecastInput, suns_from
from skyimagerd.forecast.measured import Log
from skyimagerd.forecast.migration import MIGRATIONS
from skyimagerd.forecast.outlook import CloudPlane
from skyimagerd.forecast.planes import plane_forecast
from skyimagerd.forecast.ramps import ramp_ahead
from skyimagerd.forecast.series import IrradianceForecaster
from skyimagerd.physics.arrays import NEVER
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Forecast, Lens, Nowcast, Observation, PartHealth, Reading
from skyimagerd.records.reading import PlaneForecast, PlaneIrradiance

logger = structlog.get_logger()

_MIN_SCORED_MIN = 30


@dataclass
class NowcastMemory:
    """The forecast's state between readings."""

    time: float = NEVER
    rough_lens: RoughLens = field(default_factory=RoughLens)
    plane: CloudPlane = field(default_factory=CloudPlane)
    series: IrradianceForecaster = field(default_factory=IrradianceForecaster)


class Nowcaster:
    """Makes each reading's forecasts, and learns from their outcomes.

    Call `update` with every reading that has a picture, in time order, from one thread.

    `health` and `cloud_map` may be called from any thread. A `state` that cannot be read is
    logged and left out, since all of it can be learned again. `cloud_view` is what the latest
    picture showed.
    """

    def __init__(self, config: Config, state: bytes | None = None) -> None:
        self._config, self._memory = config, _restored(state)
        self.cloud_view: CloudView | None = None

    def update(
        self, observation: Observation | None, reading: Reading, lens: Lens | None
    ) -> Nowcast:
        """Issues the forecasts at the reading's time, one for each configured horizon."""
        seen = ForecastInput(suns_from(reading.time.timestamp(), self._config.station))
        if observation:
            clouds = find_clouds(observation, lens, self._config)
            seen = ForecastInput(seen.suns, clouds, observation.spot, lens)
        return self.advance(seen, reading)

    def advance(
        self,
        seen: ForecastInput,
        reading: Reading,
        reference_age_s: float = 0.0,
        log: Log | None = None,
    ) -> Nowcast:
        """As `update`, for a picture whose cloud has been found already.

        With the `log` that it came from, the rows between captures count too, and measured DNI.
        """
        suns, self.cloud_view = seen.suns, self._look(seen, reading)
        outlook = self.cloud_view.outlook if self.cloud_view else None
        config, horizons = self._config, self._config.forecast.horizons_min
        ahead = self._memory.series.update(
            reading, suns, outlook, config.station, reference_age_s, log
        )
        rows = np.concatenate([ahead.ghi, ahead.dni], 1).tolist()
        forecasts = {minutes: Forecast(*_known(rows[minutes - 1])) for minutes in horizons}
        ramp = ramp_ahead(ahead.change, ahead.spread, ahead.clear, config.forecast.ramp_threshold)
        planes = {}
        for plane in config.planes:
            now = reading.planes.get(plane.name, PlaneIrradiance()).total, reading.headline.ghi
            gti, ghi = np.array(now, float)
            rows = plane_forecast(plane, suns, gti, ghi, ahead.ghi).tolist()
            planes[plane.name] = {m: PlaneForecast(*_known(rows[m - 1])) for m in horizons}
        return Nowcast(forecasts, *ramp, planes)

    def state(self) -> bytes:
        """The whole state as bytes.

        A Nowcaster made from them continues exactly as this one would.
        """
        return state.dump(self._memory)

    def health(self) -> PartHealth:
        """The forecast's part of the health report.

        `data` has GHI's live `skill` and the `coverage` of its interval, by minutes ahead.
        """
        skill: dict[str, float | None] = {}
        coverage: dict[str, float | None] = {}
        for horizon in self._config.forecast.horizons_min:
            minutes, ours, persistence, hits = self._memory.series.ghi.blend.score[horizon - 1]
            is_scored, key = minutes >= _MIN_SCORED_MIN and persistence > 0, str(horizon)
            skill[key] = round(1 - float(np.sqrt(ours / persistence)), 3) if is_scored else None
            coverage[key] = round(float(hits / minutes), 3) if is_scored else None
        known = [f"{100 * v:.0f} % at {key} min" for key, v in skill.items() if v is not None]
        detail = "Too few forecasts have been scored yet."
        if known:
            detail = f"Skill over smart persistence: {', '.join(known)}."
        return PartHealth(True, detail, {"skill": skill, "coverage": coverage})

    def cloud_map(self) -> CloudMap | None:
        """The cloud in the latest picture, or None if it could not be judged."""
        cloud_view = self.cloud_view
        return cloud_view.cloud_map(self._config.forecast) if cloud_view else None

    def _look(self, seen: ForecastInput, reading: Reading) -> CloudView | None:
        suns, clouds, spot, lens = seen
        memory, time, sun = self._memory, reading.time.timestamp(), Sun(*(v[0] for v in suns))
        step_min, memory.time = (time - memory.time) / 60, time
        minutes = min(step_min, 5.0) if 0 < step_min <= 30 else 1.0
        if not (clouds and spot) or sun.elevation < MIN_ELEVATION_DEG:
            return None
        lens = lens or memory.rough_lens.update(clouds.circle, spot, sun, minutes)
        level, settings = on_plane(clouds, lens), self._config.forecast
        outlook = memory.plane.update(time, level, suns.direction[1:], settings)
        return CloudView(reading.time, lens, seen.lens is None, clouds, outlook)


def _restored(saved: bytes | None) -> NowcastMemory:
    memory = NowcastMemory()
    if saved:
        try:
            state.restore(memory, saved, MIGRATIONS)
        except ValueError as error:
            logger.warning("the saved nowcast state is not used; learning afresh", cause=str(error))
    return memory


def _known(values: list[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]
