"""A mast's sensors, its report and what it tells a controller, through Lyngby's year.

Name parts to run only those: faults, sound, report, controller. The light was measured. In
`faults`, the sensors and their faults are simulated, and in `controller` the planes' light is.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil
import pvlib

from skyimagerd import api
from skyimagerd.logs import configure_logging
from skyimagerd.physics.sun import sun_at
from tests import mast
from tests.forecast.real import payerne
from tests.needs import COMMAND

NAMES = ["ghi", "dni", "dhi"]
TRACKER = {"axis_tilt": 0, "axis_azimuth": 180, "max_angle": 60, "gcr": 0.35}


def faults(folder):
    truth = mast.true_light().query("elevation > -1")
    sound = mast.sound_sensors(truth, seed=1)
    faulty = mast.with_faults(truth, sound, seed=1)
    config, path = mast.write_station(folder, faulty)
    readings = api.process(None, config, path, nowcast=False)
    for name, value in mast.verdict_scores(readings, truth, sound, faulty).items():
        print(f"Simulated faults, {name}: {value}")


def sound(folder):
    """Payerne's own three sensors, on the days that played no part in choosing the checks."""
    (folder / "payerne.yaml").write_text("station: {id: p, latitude: 46.815, longitude: 6.944}")
    rows = payerne()[NAMES]
    rows = rows[(rows.index.day < 17) | (rows.index.day > 26)]
    readings = api.process(None, folder / "payerne.yaml", rows, nowcast=False)
    qualities = readings[readings["sun_elevation"] > 0].filter(like="quality")
    good = (qualities == "good").sum() / (qualities != "missing").sum()
    print("Real, Payerne: the share that is good:", good.round(4).to_dict())


def reported(folder, rows, suffix="csv"):
    config, path = mast.write_station(folder, rows, sensors=[])
    began, out, peak = time.monotonic(), folder / f"report.{suffix}", 0
    with subprocess.Popen([COMMAND, "report", "-c", config, "--readings", path, "-o", out]) as run:
        while run.poll() is None:
            peak = max(peak, psutil.Process(run.pid).memory_info().rss)
            time.sleep(0.05)
    print(f"  {out.name}: {time.monotonic() - began:.0f} s and {peak / 1e6:.0f} MB")
    if suffix == "csv":
        table = pd.read_csv(out, index_col="period")
        return table.loc[[f"2016-{m:02}" for m in range(1, 13)], [f"{n}_kwh_m2" for n in NAMES]]
    return None


def report(folder):
    """The daylight that Lyngby lacks is interpolated first, so that both sums have it."""
    truth = mast.true_light().asfreq("min")
    truth["elevation"] = sun_at(mast.LYNGBY, truth.index.as_unit("s").asi8).elevation
    truth = truth.fillna(truth.interpolate().mul(truth["elevation"] > 0, axis=0))
    local = truth.tz_convert("Europe/Copenhagen").loc["2016"]

    def summed(rows):
        return rows[NAMES].clip(lower=0).resample("MS").sum().to_numpy() / 60_000

    def show(label, found, expected):
        worst = np.abs(found.to_numpy() / expected - 1).max(axis=0)
        print(f"Real, {label}: the worst month's GHI, DNI, DHI: {(100 * worst).round(2)} %")

    whole, by_day = reported(folder, truth[NAMES].round(2)), summed(local.query("elevation > 0"))
    show("against the daylight", whole, by_day)
    show("against the night too", whole, summed(local))
    for seed in range(3):
        cut = mast.with_blocks_cut(truth, seed=seed)[NAMES].round(2)
        show(f"with 5 % cut out, seed {seed}", reported(folder, cut), by_day)
    for suffix in ("xlsx", "html"):
        reported(folder, truth[NAMES].round(2), suffix)


def controller(folder):
    """The weeks that played no part in choosing the forecast."""
    truth = mast.true_light().query("elevation > 0")
    truth = truth[truth.index.day_of_year // 7 % 2 == 1]
    planes = [{"name": "south", "tilt": 30, "azimuth": 180}, {"name": "row", "tracker": TRACKER}]
    config, path = mast.write_station(folder, truth[NAMES].round(2), sensors=[], planes=planes)
    readings = api.process(None, config, path).asfreq("min")
    sun = sun_at(mast.LYNGBY, readings.index.as_unit("s").asi8)

    def pose(angle):
        return pvlib.tracking.calc_surface_orientation(angle.to_numpy(), 0, 180).values()

    for name, facing in (("south", (30, 180)), ("row", pose(readings["tracker_row_angle"]))):
        facing = tuple(facing)
        scores = [mast.plane_skill(readings, name, *facing, minutes) for minutes in (1, 5, 10, 15)]
        print(f"Plane {name}, skill and share inside at 1, 5, 10, 15 min:", np.round(scores, 3).T)

    index = (readings["ghi"] / sun.clear_ghi).where(sun.elevation > 10)
    swings = pd.concat([(index.shift(-m) - index).abs() for m in range(1, 16)], axis=1).dropna()
    ramps = pd.DataFrame({"came": swings.max(axis=1) >= 0.25, "said": readings["ramp_probability"]})
    ramps = ramps.dropna().astype(float)
    print(ramps.groupby((10 * ramps["said"]).astype(int)).agg(["mean", "size"]).round(3))
    brier = ((ramps["said"] - ramps["came"]) ** 2).mean()
    print(f"Real: Brier score {brier:.3f}, and {ramps['came'].var():.3f} for a constant")

    def yearly(angle):
        light = (readings[name].to_numpy() for name in ("dni", "ghi", "dhi"))
        place = (*pose(angle), 90 - sun.elevation, sun.azimuth)
        total = pvlib.irradiance.get_total_irradiance(
            *place, *light, sun.extraterrestrial, albedo=0.2, model="perez"
        )
        return np.nansum(total["poa_global"])

    usual = readings["tracker_row_angle"]
    gain = yearly(readings["tracker_row_best_angle"].fillna(usual)) / yearly(usual) - 1
    print(f"Simulated, under Perez's sky: the best angle gains {gain:.2%} over backtracking")


if __name__ == "__main__":
    configure_logging("error")
    parts = {part.__name__: part for part in (faults, sound, report, controller)}
    for name in sys.argv[1:] or parts:
        with TemporaryDirectory() as folder:
            parts[name](Path(folder))
