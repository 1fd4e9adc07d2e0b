"""A simulated camera and pyranometer that run through a year, and refit each night."""

from datetime import timedelta

import numpy as np

from skyimagerd.batch.refit import refit_from_store
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Reference
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage.calibrations import CalibrationCatalogue
from skyimagerd.storage.store.writer import Store
from tests.climates import NEW_YEAR, SITES, sky_of

LYNGBY = SITES["lyngby"]


def thermopile(truth, time, clean=1.0, site=LYNGBY):
    """A pyranometer with a thermal offset, which reads the beam 3 % low at 10° of elevation."""
    sun = sun_at(site, time.timestamp())
    response = 1 - 0.03 * ((90 - sun.elevation) / 80) ** 3
    relative, absolute = np.random.default_rng(int(time.timestamp())).standard_normal(2)
    light = clean * (truth.dhi + truth.dni * sun.direction[2] * response)
    return float(light * (1 + 0.003 * relative) + 0.3 * absolute - 1 - 2 * truth.dni / 1000)


class Station:
    """The daemon's stream, store and nightly refit, without its threads and its waiting.

    `dirt` gives the camera's and the pyranometer's true soiling ratio at a time.
    """

    def __init__(self, folder, camera, width=384, dirt=lambda time: (1.0, 1.0)):
        self._camera = SimulatedStation(LYNGBY, preset(camera, width), sky_of("lyngby"))
        self._config = Config.model_validate(self._camera.settings() | {"state_dir": folder})
        self._dirt, self._calibration = dirt, None
        self._stream = Stream(self._config, lambda time: self._calibration)

    def day(self, number, cadence_s=1800, burst=1):
        """The day's flat readings in daylight, each with its truth. A refit follows them.

        Each `cadence_s` starts a `burst` of captures that are a minute apart.
        """
        midnight, store = (
            NEW_YEAR + timedelta(days=number),
            Store(self._config.state_dir, cadence_s),
        )
        # The starts move from day to day, so that the sun is caught all over its track.
        starts = range(420 * (number + 1) % cadence_s, 86_400 - 60 * (burst - 1), cadence_s)
        times = (midnight + timedelta(seconds=s, minutes=m) for s in starts for m in range(burst))
        rows = [self._row(t, store) for t in times if sun_at(LYNGBY, t.timestamp()).elevation > 0]
        store.close()
        refit_from_store(self._config, midnight + timedelta(days=1))
        self._calibration = CalibrationCatalogue(self._config).current()
        return rows

    def _row(self, time, store):
        processor, truth = Processor(self._config, self._calibration), self._camera.truth(time)
        of_camera, of_pyranometer = self._dirt(time)
        self._camera.soiling = 1 - of_camera
        reference = Reference(round(thermopile(truth, time, of_pyranometer), 2))
        try:
            observation = processor.observe(self._camera.capture(time))
            picture = processor.examine(observation)
        except InputError:
            observation, picture = None, PictureAnalysis(time, has_failed=True)
        reading = self._stream.step(picture, reference)
        store.add(reading, observation, reference, outbox=False)
        known = truth._asdict() | {"camera": of_camera, "reference": of_pyranometer}
        return reading.flat() | {f"true_{name}": value for name, value in known.items()}
