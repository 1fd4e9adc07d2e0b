"""A simulated camera that is fitted on four days from GHI alone, and scored through a year."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from skyimagerd.config import Config
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Reference, Sample
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from tests.campaign import Scored
from tests.climates import NEW_YEAR, SITES, irradiance_year, sky_of
from tests.scoring import readings_beside_truth
from tests.year import thermopile

# The day of the year from which each season's four days are sought.
SEASONS = {"January": 14, "April": 105, "July": 196, "October": 288}
FITTED_DAYS = 4
METHODS = {"ccd": "smear", "cmos": "disc", "jpeg": "hybrid"}


class Year:
    def __init__(self, climate, camera, width=512, stray=None):
        self.climate, self.site = climate, SITES[climate]
        self.method = METHODS[camera.split("-")[0]]
        camera = preset(camera, width)
        if stray is not None:
            camera = replace(camera, optics=replace(camera.optics, stray_fraction=stray))
        self.station = SimulatedStation(self.site, camera, sky_of(climate))

    def config(self, **sections):
        return Config.model_validate(
            self.station.settings() | {"methods": [self.method]} | sections
        )

    def readings(self, scored, calibration, season):
        """Flat readings beside the truth, without the fitted days. Only `hybrid` gets a GHI."""
        first = self._midnight(self.first_mixed_day(season))
        last = first + timedelta(days=FITTED_DAYS)
        unseen = [each for each in scored if not first <= each.sample.observation.time < last]
        if self.method != "hybrid":
            unseen = [
                each._replace(sample=Sample(each.sample.observation, None)) for each in unseen
            ]
        return readings_beside_truth(unseen, self.config(), calibration)

    def first_mixed_day(self, season):
        """The start of the first four days on which the sun both shines and is hidden."""
        dni = irradiance_year(self.climate)["dni"].dropna()
        for day in range(SEASONS[season], 360):
            days = dni[self._midnight(day) : self._midnight(day + FITTED_DAYS)]
            days = days[sun_at(self.site, [t.timestamp() for t in days.index]).elevation > 10]
            if (days > 500).mean() > 0.15 and (days < 10).mean() > 0.08:
                return day
        raise LookupError(f"no mixed days from {season} on")

    def fitted_days(self, season, cadence_s=300):
        start = self._midnight(self.first_mixed_day(season))
        seconds = range(0, FITTED_DAYS * 86_400, cadence_s)
        return self._scored(start, seconds, 2.5, detail_every=max(2400 // cadence_s, 1))

    def whole_year(self, cadence_s=7620):
        """The cadence does not divide a day, so that the sun is caught all over the dome."""
        return self._scored(NEW_YEAR, range(0, 365 * 86_400, cadence_s), 10, detail_every=None)

    def _midnight(self, day):
        return NEW_YEAR + timedelta(days=day, hours=round(-self.site.longitude / 15))

    def _scored(self, start, seconds, min_elevation, detail_every):
        seconds, processor, scored = np.array(seconds), Processor(self.config()), []
        high = sun_at(self.site, start.timestamp() + seconds).elevation > min_elevation
        for index, second in enumerate(seconds[high].tolist()):
            time = start + timedelta(seconds=second)
            observation = processor.observe(self.station.capture(time))
            if not detail_every or index % detail_every:
                observation = replace(observation, detail=None)
            truth = self.station.truth(time)
            reference = Reference(round(thermopile(truth, time, site=self.site), 2))
            scored.append(Scored(Sample(observation, reference), truth, {}))
        return scored
