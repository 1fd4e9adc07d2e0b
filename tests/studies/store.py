"""The store's growth, the codec's error, and thinning a year. All simulated, at 2048 px.

The year needs 4 GB in the temporary folder.
"""

import sqlite3
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import (
    Forecast,
    Irradiance,
    MinuteStatistics,
    Nowcast,
    PlaneIrradiance,
    Reference,
    SkyClass,
)
from skyimagerd.sky.view import Optics, SkyView
from skyimagerd.storage import codec
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from tests.campaign import PAYERNE, Campaign

MIDNIGHT = datetime(2016, 6, 22, tzinfo=UTC)
CAPTURES_A_DAY, CAPTURES_A_YEAR, THINNED = 1900, 450_000, 20_000


def main():
    for camera in ("ccd-usi", "jpeg-auto"):
        campaign = Campaign(camera, days=(2, 17, 23), cadence_s=7200, width=2048)
        processor = Processor(campaign.config(lens=True))
        observations = [processor.observe(capture) for capture in campaign.captures()]
        errors = [sum_error(observation, processor.lens) for observation in observations]
        print(f"{camera}, {len(observations)} captures under overcast, mixed and clear skies")
        print(f"  largest change in the diffuse sum: {100 * max(errors):.3f} %")
        print(f"  observation: {np.mean([len(codec.encode(o)) for o in observations]):.0f} bytes")
        with tempfile.TemporaryDirectory() as folder:
            print(
                f"  a summer day: {store_a_day(Path(folder), processor, observations) / 1e6:.1f} MB"
            )
            if camera == "ccd-usi":
                thin_a_year(Path(folder))


def sum_error(observation, lens):
    sun = sun_at(PAYERNE, observation.time.timestamp()).direction
    both = (observation, codec.decode(codec.encode(observation)))
    before, after = (SkyView(each, Optics(lens), sun).sums() for each in both)
    return np.abs((after.far + after.near) / (before.far + before.near) - 1).max()


def store_a_day(folder, processor, observations):
    """Every value of every method, two planes and four horizons, with the broker down."""
    pictures, first = cycle(observations), (2880 - CAPTURES_A_DAY) // 2
    with closing(Store(folder)) as store:
        for step in range(2880):
            now = MIDNIGHT + timedelta(seconds=30 * step)
            reading = processor.without_picture(now, Reference(812.34), camera_fault=False)
            if first <= step < first + CAPTURES_A_DAY:
                observation = replace(next(pictures), time=now)
                store.add(filled(reading), observation, Reference(812.3456789), outbox=True)
            else:
                store.add(reading, outbox=True)
            store.add_minutes([MinuteStatistics(now, 60, *[812.3] * 5)] if step % 2 == 0 else [])
    return store.size_bytes()


def filled(reading):
    values = Irradiance(812.3, 790.1, 101.5)
    return replace(
        reading,
        headline=values,
        uncertainty=values,
        method="smear",
        methods=dict.fromkeys(reading.methods, values),
        planes=dict.fromkeys(reading.planes, PlaneIrradiance(*[812.3] * 4)),
        smear_column=1011.45,
        sky_class=SkyClass.THIN_CLOUDS,
        cloud_cover=0.345,
        nowcast=Nowcast(dict.fromkeys((1, 5, 10, 15), Forecast(*[812.3] * 6)), "none"),
        calibration="20160621T003000Z",
    )


def thin_a_year(folder):
    history, day_ms = History(folder), 86_400_000
    end = int(MIDNIGHT.timestamp()) * 1000 + day_ms
    tables = {
        "readings": "flags, reading",
        "observations": "reference, observation",
        "details": "detail",
    }
    with closing(sqlite3.connect(history.path)) as database:
        database.execute("PRAGMA synchronous = OFF")
        for day in range(1, -(-CAPTURES_A_YEAR // CAPTURES_A_DAY)):
            with database:
                for table, rest in tables.items():
                    copies = f"SELECT time + {day * day_ms}, {rest} FROM {table} WHERE time < {end}"
                    database.execute(f"INSERT INTO {table} {copies}")
    process, began = psutil.Process(), time.process_time()
    before = process.memory_info().rss
    samples = history.thinned_samples(THINNED, without_flags=["rare"], max_details=50)
    resident = [process.memory_info().rss for _ in samples]
    seconds = time.process_time() - began
    print(f"  {len(resident)} samples out of {history.count_samples()}: {seconds:.1f} s of CPU")
    print(f"  growth of resident memory meanwhile: {(max(resident) - before) / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
