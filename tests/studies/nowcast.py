"""The nowcast's figures. Name parts to run only those:

stanford, real, lyngby, testbed, sparse, speed
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import pandas as pd

from skyimagerd.clouds.mask import find_clouds
from skyimagerd.forecast.inputs import ForecastInput, suns_from
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.forecast.scoring import score_forecasts
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Irradiance, Lens, Reading
from skyimagerd.records.reading import flat_nowcast
from skyimagerd.studies.testbed.days import VirtualDay
from skyimagerd.studies.testbed.run import OURS, OURS_DNI, RunResults, pooled, run_day
from skyimagerd.studies.testbed.variants import BASELINE
from tests.climates import SITES, irradiance_year
from tests.forecast import real
from tests.forecast.trees import forecasts_by_trees
from tests.needs import shared_data

# Days 1 to 15 and Payerne's odd days set the blend's first weights, and are not scored here.
# Stanford's days had a say in them too.
DAYS = {"broken": range(101, 107), "clear": range(111, 114), "overcast": range(121, 124)}


def show(label, values):
    print(f"{label:48}", *(f"{100 * values[h]:6.1f}" for h in real.HORIZONS), flush=True)


def testbed():
    print("Simulated; in %, at", real.HORIZONS, "minutes")
    for kind, numbers in DAYS.items():
        outcomes = [run_day(VirtualDay(number, kind), swaps=False) for number in numbers]
        total = pooled(outcomes)
        ours = pd.concat([outcome.scores.loc[OURS] for outcome in outcomes]).groupby("horizon_min")
        for name in (OURS, OURS_DNI, BASELINE):
            show(f"{kind}: skill of {name}", total.scores.loc[name, "skill"])
        show(f"{kind}: worst day", ours["skill"].min())
        for name in (OURS, OURS_DNI):
            show(f"{kind}: coverage of {name}", total.scores.loc[name, "coverage"])
        each = " ".join(f"{100 * outcome.classed_correctly:.1f}" for outcome in outcomes)
        judged = total.classes[:, 1:].sum() / total.classes.sum()
        print(f"  pixels {total.classed_correctly:.1%} right ({each}) of {judged:.1%} judged")
        print(f"  ramps, rows came no/yes, columns announced no/yes: {total.ramps.tolist()}")


def sparse():
    """A reference every 5 minutes, a poor estimate from the camera in between, and no lens."""
    outcomes = []
    for number in DAYS["broken"][:3]:
        day, random, error = VirtualDay(number), np.random.default_rng(number), 0.0
        nowcaster, rows, measured = Nowcaster(day.config), [], {}
        for minute, (observation, reading, truth) in enumerate(day.steps()):
            error = 0.8 * error + 0.6 * random.standard_normal()
            estimate = max(0.7 * truth.ghi + 180 + 100 * error, 0)
            reference = None if minute % 5 else reading.reference_ghi
            reading = replace(reading, camera=Irradiance(estimate), reference_ghi=reference)
            rows.append(flat_nowcast(nowcaster.update(observation, reading, None)))
            measured[reading.time] = reference
        table = pd.DataFrame(rows, pd.DatetimeIndex(day.times))
        scores = score_forecasts(table, pd.Series(measured), day.config.station)
        outcomes.append(RunResults(pd.concat({OURS: scores}), 0, 0))
    for column in ("skill", "coverage"):
        show(
            f"Simulated, sparse and without a lens: {column}", pooled(outcomes).scores[column][OURS]
        )


def real_data():
    errors = real.next_frame_errors(real.stanford())
    print(f"Real, Stanford, {len(errors)} frames; RMS error in the next frame's log brightness")
    print(np.sqrt((errors**2).mean()).round(4).to_dict())
    print("  share of frames that hybrid wins:", (errors["hybrid"] < errors["unmoved"]).mean())
    observations = list(real.almeria(slice(None, None, 4)))
    for lens in (real.ALMERIA.lens.complete(), None):
        covers = real.cloud_covers(real.ALMERIA, observations, lens)
        print(
            f"Real, Almería, lens {bool(lens)}: cover {np.mean(covers):.1%}, most {max(covers):.1%}"
        )
    month = real.payerne()
    days = [real.scores_without_pictures(month[month.index.day == day]) for day in range(2, 31, 2)]
    for component in ("ghi", "dni"):
        report(f"Real, Payerne without pictures, {component}", [day.loc[component] for day in days])


def lyngby():
    """The weeks that played no part in choosing the weights. Each month starts cold."""
    site, rows = SITES["lyngby"], irradiance_year("lyngby").dropna()
    config = real.station(site.latitude, site.longitude, site.altitude)
    sun = sun_at(site, [time.timestamp() for time in rows.index])
    rows = rows.assign(ghi=rows["dhi"] + rows["dni"] * sun.direction[:, 2])
    rows = rows[(sun.elevation > 0) & (rows.index.day_of_year // 7 % 2 == 1)]
    print("Real, Lyngby without pictures; in %, at", real.HORIZONS, "minutes")
    scores = defaultdict(list)
    for month, each in rows.groupby(rows.index.month):
        ours = real.forecasts_without_pictures(config, each, each.index)
        trees = forecasts_by_trees(site, each["ghi"])
        for name, table, component in (
            ("GHI", ours, "ghi"),
            ("GHI by trees", trees, "ghi"),
            ("DNI", ours, "dni"),
        ):
            scores[name].append(score_forecasts(table, each[component], site, component))
        for name, months in scores.items():
            show(f"Month {month}, {name}", months[-1]["skill"])
    for name, months in scores.items():
        report(f"The year, {name}", months)


def report(label, days):
    total = pooled(RunResults(pd.concat({OURS: day}), 0, 0) for day in days).scores.loc[OURS]
    each = pd.concat(days)
    show(f"{label}: skill", total["skill"])
    show("  the worst", each.groupby("horizon_min")["skill"].min())
    loss = (each["rmse"] - each["persistence_rmse"]).groupby("horizon_min").max()
    show("  its greatest loss, in W/m²", loss / 100)
    show("  RMSE of persistence, in W/m²", total["persistence_rmse"] / 100)
    show("  coverage", total["coverage"])


def command(folder, *words):
    config = ("--config", folder / "config.yaml", "--workers", "1")
    subprocess.run(["skyimagerd", *words, *config], check=True, capture_output=True)


def calibrated(folder, days, reference):
    (folder / "pictures").mkdir(parents=True)
    for picture in (picture for day in days for picture in day.iterdir()):
        (folder / "pictures" / picture.name).symlink_to(picture)
    settings = real.STANFORD.model_dump(mode="json", include={"station", "forecast"})
    (folder / "config.yaml").write_text(json.dumps(settings | {"state_dir": str(folder / "state")}))
    command(folder, "calibrate", folder / "pictures", "--reference", reference)


def processed(folder, day, reference):
    out = folder / f"{day.name}-{reference.name}"
    command(folder, "process", day, "--reference", reference, "-o", out)
    return pd.read_csv(out, parse_dates=["time"], index_col="time")


def stanford(work):
    """Each cloudy day and the sunny day of its rank are left out of `calibrate`, and start cold."""
    fresh, old, site = (
        shared_data("stanford-days/reference.csv"),
        work / "old.csv",
        real.STANFORD.station,
    )
    rows = pd.read_csv(fresh, parse_dates=["time"], index_col="time")
    earlier = (rows + 5 * rows.shift(freq="min")).dropna().shift(freq="-50s") / 6
    earlier.to_csv(old)
    days = {kind: sorted((fresh.parent / kind).iterdir()) for kind in ("cloudy", "sunny")}
    scores, covers = defaultdict(list), defaultdict(list)
    for cloudy, sunny in zip(*days.values(), strict=True):
        folder = work / cloudy.name
        if not folder.exists():
            calibrated(folder, {*days["cloudy"], *days["sunny"]} - {cloudy, sunny}, fresh)
        tables = {
            "cloudy": processed(folder, cloudy, fresh),
            "cloudy, rows 50 s old": processed(folder, cloudy, old),
            "sunny": processed(folder, sunny, fresh),
        }
        for name, log in (("cloudy", rows), ("cloudy, rows 50 s old", earlier)):
            blind = real.forecasts_without_pictures(real.STANFORD, log, tables[name].index)
            tables[f"{name}, no pictures"] = blind.assign(cloud_cover=np.nan)
        trees = forecasts_by_trees(site, rows["ghi"]).reindex(tables["cloudy"].index)
        tables["cloudy, by trees"] = trees.assign(cloud_cover=np.nan)
        for name, table in tables.items():
            measured = table.index.isin(rows.index)
            scores[name].append(score_forecasts(table[measured], rows["ghi"], site))
            covers[name].append(
                round(float(table["cloud_cover"][measured].astype(float).mean()), 2)
            )
        aged = score_forecasts(tables["cloudy, rows 50 s old"], earlier["ghi"], site)
        scores["cloudy, rows 50 s old for persistence too"].append(aged)
    print("Real, Stanford, GHI derived from PV power; in %, at", real.HORIZONS, "minutes")
    for name, each in scores.items():
        report(name, each)
    print("Mean cloud cover by day:", {kind: covers[kind] for kind in days})


def speed():
    """Each picture is decoded and observed just before, as in `process`."""
    stanford_lens = Lens(projection="equidistant", centre=(100, 97), radius_px=91, north_deg=15)
    cloudy = sorted(shared_data("stanford-days/cloudy/2017-05-24").iterdir())[30:]
    paths = sorted(shared_data("almeria/images").iterdir())
    for name, config, lens, observations in (
        ("Almería", real.ALMERIA, real.ALMERIA.lens.complete(), real.almeria()),
        (
            "Stanford under cloud",
            real.STANFORD,
            stanford_lens,
            (real.observed(real.STANFORD, p, datetime.fromisoformat(p.stem)) for p in cloudy),
        ),
    ):
        nowcaster, clocks = Nowcaster(config), []
        for path, observation in zip(paths[:100], observations, strict=False):
            reading = Reading(observation.time, "real", Irradiance(700, 900), reference_ghi=700)
            clock = [time.process_time()]
            suns = suns_from(observation.time.timestamp(), config.station)
            seen = ForecastInput(
                suns, find_clouds(observation, lens, config), observation.spot, lens
            )
            clock.append(time.process_time())
            nowcaster.advance(seen, reading)
            clock.append(time.process_time())
            cv2.imread(str(path))
            clocks.append([*clock, time.process_time()])
        first, second, decode = 1000 * np.diff(clocks)[1:].mean(0)
        print(f"{name}: {first:.2f} ms in a worker, {second:.2f} in order; imread {decode:.1f}")


def stanford_afresh():
    with TemporaryDirectory() as work:
        stanford(Path(work))


if __name__ == "__main__":
    parts = {
        "stanford": stanford_afresh,
        "real": real_data,
        "lyngby": lyngby,
        "testbed": testbed,
        "sparse": sparse,
        "speed": speed,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
