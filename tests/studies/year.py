"""`combined` through Lyngby's year, with nightly refits: clean, with dirt, and at 30 s.

    make study-year ARGS="clean ccd-usi"

The first argument is `clean`, `dirty`, `fast` or `no-camera`. A year takes over half an hour.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from skyimagerd.batch import calibrate
from skyimagerd.config import Config
from skyimagerd.logs import configure_logging
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Reference
from tests.climates import NEW_YEAR, irradiance_year
from tests.scoring import coverage_percent, rmse_percent
from tests.year import LYNGBY, Station, thermopile

# To make 366 refits bearable, each takes so many samples.
SAMPLES = 1000
# Five captures a minute apart, every two hours, show cloud edges as the daemon's own samples do.
CADENCE_S, BURST = 7200, 5
METHODS = ("combined", "smear", "disc", "hybrid", "pyranometer")
INSTRUMENTS = ("camera", "reference")
# From 1 March, every four weeks, these lose 0.4 % a day for two weeks and are then cleaned.
FIRST_DAY, SOILED = 60.3, ["reference", "camera"] * 2 + ["both"] + ["reference", "camera"] * 2
# Each week at 30 s follows two weeks of bursts, on a new station.
FAST_WEEKS = (75, 170, 265)


def episode(time):
    """Its number, and the days since it began."""
    number, days = divmod((time - NEW_YEAR).total_seconds() / 86_400 - FIRST_DAY, 28)
    return int(number), days


def dirt(time):
    number, days = episode(time)
    who = SOILED[number] if 0 <= number < len(SOILED) and days < 14 else None
    return tuple(1 - 0.004 * days * (who in (name, "both")) for name in INSTRUMENTS)


def high_sun(rows):
    table = pd.DataFrame(rows)
    table.index = pd.to_datetime(table["time"])
    return table[table["sun_elevation"] > 10]


def tell_errors(table):
    """Errors are over the readings that every method gave, so that they can be compared."""
    print(f"{100 * (table['quality'] == 'good').mean():.1f} % of {len(table)} readings are good")
    alarms = {n: table[table[f"{n}_soiling_ratio"].astype(float) < 0.98] for n in INSTRUMENTS}
    table = table.dropna(subset=[c for m in METHODS if table[c := f"{m}_ghi"].notna().any()])
    for name in ("ghi", "dni", "dhi"):
        columns = [each for m in METHODS if table[each := f"{m}_{name}"].notna().any()]
        errors = {each: round(rmse_percent(table, each, f"true_{name}"), 2) for each in columns}
        print(pd.Series(errors).to_dict(), f"{coverage_percent(table, name):.1f} % inside")
    for name, rows in alarms.items():
        print(f"{name}: a cleaning is asked for on", sorted(set(rows.index.strftime("%m-%d"))))


def tell_dirt(table):
    found = {}
    for number, rows in table.groupby([episode(time)[0] for time in table.index]):
        if not 0 <= number < len(SOILED):
            continue
        dirty = rows[[episode(time)[1] < 14 for time in rows.index]]
        row = {"GHI bias %": 100 * (dirty["ghi"].sum() / dirty["true_ghi"].sum() - 1)}
        row["good %"] = 100 * (rows["quality"] == "good").mean()
        for name in INSTRUMENTS:
            error = (rows[f"{name}_soiling_ratio"].astype(float) - rows[f"true_{name}"]).abs()
            row[f"{name}: worst while dirty"] = error[dirty.index].max()
            row[f"{name}: at the end"] = error[dirty.index].iloc[-1]
            row[f"{name}: % within 0.02"] = 100 * (error <= 0.02).mean()
        found[f"{rows.index[0]:%d %b} {SOILED[number]}"] = row
    print(pd.DataFrame(found).T.round(3).to_string())


def run(camera, days, fast=(), **options):
    with tempfile.TemporaryDirectory() as folder:
        station = Station(Path(folder), camera, **options)
        pace = {True: (30, 1), False: (CADENCE_S, BURST)}
        return [row for day in days for row in station.day(day, *pace[day in fast])]


def without_camera():
    """The pyranometer alone, twice an hour, beside the measured components."""
    stream, rows = Stream(Config(station=LYNGBY), lambda time: None), []
    for time, true in irradiance_year("lyngby").iloc[7::30].dropna().iterrows():
        time = time.to_pydatetime()
        reading = stream.step(PictureAnalysis(time), Reference(round(thermopile(true, time), 2)))
        ghi = true.dhi + true.dni * np.sin(np.radians(reading.sun_elevation))
        rows.append(reading.flat() | {"true_ghi": ghi, "true_dni": true.dni, "true_dhi": true.dhi})
    return rows


def main(kind="clean", camera="ccd-usi"):
    configure_logging("error")
    calibrate.MAX_SAMPLES = SAMPLES
    if kind == "clean":
        tell_errors(high_sun(run(camera, range(366))))
    elif kind == "no-camera":
        tell_errors(high_sun(without_camera()))
    elif kind == "dirty":
        tell_dirt(high_sun(run(camera, range(30, 312), dirt=dirt)))
    else:
        for first in FAST_WEEKS:
            table = high_sun(run(camera, range(first - 14, first + 7), range(first, first + 7)))
            tell_errors(table[table.index.day_of_year > first])


if __name__ == "__main__":
    main(*sys.argv[1:])
