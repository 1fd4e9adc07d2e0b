"""Simulated measuring campaigns: the Payerne month of June 2016 under the real panoramas."""

import csv
import hashlib
import os
import pickle
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import cv2
import pvlib
from PIL import ExifTags, Image

from skyimagerd.config.schema import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records.reference import Reference, Sample
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.panoramas import PanoramaSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import measured
from skyimagerd.simulation.scene import Truth
from skyimagerd.simulation.station import SimulatedStation
from tests.climates import panoramas
from tests.needs import ROOT, shared_data

PAYERNE = StationConfig(id="payerne", latitude=46.815, longitude=6.944, altitude=491)
PLANES = (
    {"name": "south30", "tilt": 30, "azimuth": 180},
    {"name": "west60", "tilt": 60, "azimuth": 270},
)
# Days of June by their weather. The 6th and the 10th lack DNI.
CLEAR_DAYS = (23, 24, 27, 28)
OVERCAST_DAYS = (2, 3, 13, 16, 21)
MIXED_DAYS = (9, 15, 17, 18, 20, 22, 26, 29)


class Scored(NamedTuple):
    """A sample whose reference is a noisy GHI alone, its truth, and the true GTI by plane."""

    sample: Sample
    truth: Truth
    gti: dict[str, float]


@cache
def payerne_sky():
    series, _ = pvlib.iotools.read_bsrn(shared_data("stations/bsrn-pay0616.dat.gz"))
    return PanoramaSky(PAYERNE, panoramas(), series)


@dataclass(frozen=True)
class Campaign:
    """The captures of a preset camera on `days` of June, while the sun is above `min_elevation`.

    With `weather`, the sky is procedural cloud, which moves and needs no shared data: one kind of
    weather for each day in turn, counted from the first.
    """

    camera: str
    days: tuple[int, ...]
    cadence_s: int = 360
    width: int | None = None
    weather: tuple[str, ...] = ()
    hours: tuple[float, float] = (0, 24)
    min_elevation: float = 2.5
    soiling: float = 0.0
    skyline: tuple = ()

    @cached_property
    def station(self):
        start = datetime(2016, 6, self.days[0], tzinfo=UTC)
        sky = CloudSky(PAYERNE, self.weather, start=start) if self.weather else payerne_sky()
        station = SimulatedStation(PAYERNE, preset(self.camera, self.width), sky, self.skyline)
        station.soiling = self.soiling
        return station

    def settings(self, lens=False):
        """A configuration document, ready for `yaml.safe_dump`."""
        return self.station.settings(lens) | {"planes": [dict(plane) for plane in PLANES]}

    def config(self, lens=False, **sections):
        return Config.model_validate(self.settings(lens) | sections)

    def times(self):
        seconds = range(round(self.hours[0] * 3600), round(self.hours[1] * 3600), self.cadence_s)
        midnights = (datetime(2016, 6, day, tzinfo=UTC) for day in self.days)
        times = [midnight + timedelta(seconds=s) for midnight in midnights for s in seconds]
        elevations = sun_at(PAYERNE, [time.timestamp() for time in times]).elevation
        return [t for t, up in zip(times, elevations, strict=True) if up > self.min_elevation]

    def captures(self):
        return map(self.station.capture, self.times())

    def scored(self, lens=False, detail_every=4):
        """Observes every capture, with the true lens in the configuration if `lens`.

        With CAMPAIGN_CACHE set to a folder, each day is kept there until the code changes.
        """
        return [each for day in self.days for each in self._cached(day, lens, detail_every)]

    def samples(self, lens=False, detail_every=4):
        return [each.sample for each in self.scored(lens, detail_every)]

    def write(self, folder):
        """Writes images/, reference.csv (noisy GHI alone) and truth.csv."""
        (folder / "images").mkdir(parents=True, exist_ok=True)
        reference = [["time", "ghi"]]
        truth = [["time", *Truth._fields, *(f"gti_{plane['name']}" for plane in PLANES)]]
        for capture in self.captures():
            write_capture(capture, folder / "images")
            time = capture.time
            values = *self.station.truth(time), *self._gti(time).values()
            reference.append([time.isoformat(), f"{measured(values[0], time.timestamp()):.2f}"])
            truth.append([time.isoformat(), *(f"{value:.2f}" for value in values)])
        for name, rows in (("reference.csv", reference), ("truth.csv", truth)):
            with (folder / name).open("w", newline="") as file:
                csv.writer(file).writerows(rows)

    def _gti(self, time):
        return {p["name"]: self.station.gti(time, p["tilt"], p["azimuth"]) for p in PLANES}

    def _cached(self, day, lens, detail_every):
        if not (folder := os.environ.get("CAMPAIGN_CACHE")):
            return self._observe(day, lens, detail_every)
        # Procedural weather counts from the first day; a panorama day stands alone.
        alone = replace(self, days=(self.days[0] if self.weather else 0, day))
        key = hashlib.sha256(repr((alone, lens, detail_every, _code_version())).encode())
        path = Path(folder) / f"{self.camera}-{day}-{key.hexdigest()[:16]}.pickle"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.getpid()}")
            partial.write_bytes(pickle.dumps(self._observe(day, lens, detail_every)))
            partial.replace(path)
        return pickle.loads(path.read_bytes())

    def _observe(self, day, lens, detail_every):
        processor, scored = Processor(self.config(lens), None), []
        for index, time in enumerate(t for t in self.times() if t.day == day):
            observation = processor.observe(self.station.capture(time))
            if index % detail_every:
                observation = replace(observation, detail=None)
            truth = self.station.truth(time)
            sample = Sample(observation, Reference(measured(truth.ghi, time.timestamp())))
            scored.append(Scored(sample, truth, self._gti(time)))
        return scored


def write_capture(capture, folder):
    """Writes raw frames as 16-bit PNG, and a colour picture as JPEG with its exposure in EXIF."""
    stamp = f"{capture.time:%Y%m%dT%H%M%SZ}"
    for frame in filter(None, (*capture.bracket, capture.smear)):
        if frame.pixels.ndim == 2:
            cv2.imwrite(str(folder / f"{stamp}_{frame.exposure_us:.0f}us.png"), frame.pixels)
            continue
        exif = Image.Exif()
        exif[ExifTags.IFD.Exif] = {
            ExifTags.Base.ExposureTime: frame.exposure_us / 1e6,
            ExifTags.Base.ISOSpeedRatings: round(100 * frame.gain),
        }
        name = f"{stamp}_{frame.exposure_us:.0f}us" if len(capture.bracket) > 1 else stamp
        Image.fromarray(frame.pixels).save(folder / f"{name}.jpg", quality=97, exif=exif)


@cache
def _code_version():
    """Changes with the code that makes observations, unless CAMPAIGN_VERSION pins it."""
    rooms = (
        ROOT / "skyimagerd" / room for room in ("simulation", "processor", "physics", "records")
    )
    sources = b"".join(path.read_bytes() for room in rooms for path in sorted(room.rglob("*.py")))
    return os.environ.get("CAMPAIGN_VERSION") or hashlib.sha256(sources).hexdigest()
