"""From each observation and its reading to a nowcast."""

import json

from skyimagerd.config.schema import Config
from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Forecast, Lens, Nowcast, Observation, PartHealth, Reading


class Nowcaster:
    """Call `update` with every reading that has a picture, in time order, from one thread."""

    def __init__(self, config: Config, state: bytes | None = None) -> None:
        self._config = config

    def update(self, observation: Observation, reading: Reading, lens: Lens | None) -> Nowcast:
        """The nowcast issued at the reading's time, with an entry for each configured horizon."""
        time = reading.time.timestamp()
        ghi = reading.headline.ghi
        now = float(sun_at(self._config.station, time).clear_ghi)
        forecasts = {}
        for minutes in self._config.forecast.horizons_min:
            then = float(sun_at(self._config.station, time + 60 * minutes).clear_ghi)
            forecasts[minutes] = Forecast(None if ghi is None or now < 20 else ghi * then / now)
        return Nowcast(forecasts=forecasts)

    def state(self) -> bytes:
        """What has been learned, to hand to the next Nowcaster."""
        return json.dumps({"version": 1}).encode()

    def health(self) -> PartHealth:
        """`data["skill"]` is the live skill over smart persistence, by minutes ahead."""
        skill = {str(minutes): None for minutes in self._config.forecast.horizons_min}
        return PartHealth(True, "No forecast has been scored yet.", {"skill": skill})

    def cloud_map(self) -> CloudMap | None:
        """The cloud in the latest picture, or None if it could not be judged."""
        return None
