"""A store with every kind of column. Run as a program, it gives its exports to a CF checker."""

import json
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from skyimagerd.records import Flag, Forecast, MinuteStatistics, Nowcast, PlaneIrradiance, SkyClass
from skyimagerd.records.reading import Quality, SensorReading, TrackerAngles
from skyimagerd.storage.store.writer import Store
from tests.needs import COMMAND
from tests.storage.cycles import NOON, STATION, reading


def make_station(folder):
    sensor = {"name": "module", "measures": "temperature", "column": "T"}
    (folder / "config.yaml").write_text(json.dumps({"station": STATION, "sensors": [sensor]}))
    parts = {
        "planes": {"south-30": PlaneIrradiance(900, 700, 150, 50)},
        "trackers": {"rows": TrackerAngles(10, 12)},
        "sensors": {"sensor_module": SensorReading(41.5, Quality.GOOD)},
        "nowcast": Nowcast({5: Forecast(600, 500, 700)}, "down", 3, -250, 0.7),
        "flags": frozenset({Flag.RARE, Flag.INVALIDATED}),
        "sky_class": SkyClass.HAZY,
        "cloud_cover": 0.25,
    }
    with closing(Store(folder / "state")) as store:
        for seconds in range(0, 300, 30):
            store.add(reading(seconds, ghi=seconds or None, calibration="first"))
        for seconds in range(900, 1200, 30):
            store.add(reading(seconds, calibration="second", **parts))
        store.add_minutes([MinuteStatistics(NOON, 58, -1.234, -2.0, -1.0, 0.3)])
    return folder


def check(checker, folder):
    (folder / "log.csv").write_text(
        "time,ghi,T\n2016-06-23T09:00Z,700,30\n2016-06-23T09:01Z,701,30\n"
    )
    commands = {
        "readings.nc": ["export"],
        "means.nc": ["export", "--interval", "5min", "--local"],
        "minutes.nc": ["export", "--pyranometer"],
        "processed.nc": ["process", "--reference", "log.csv"],
    }
    for name, words in commands.items():
        subprocess.run([COMMAND, *words, "-o", name], cwd=folder, check=True)
        subprocess.run([checker, "--test=cf:1.8", "--criteria=strict", folder / name], check=True)


if __name__ == "__main__":
    with TemporaryDirectory() as work:
        check(sys.argv[1], make_station(Path(work)))
