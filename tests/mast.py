"""A mast of four pyranometers and a pyrheliometer under Lyngby's measured light, with faults.

The light is real. The sensors and their faults are simulated.
"""

import numpy as np
import pandas as pd
import pvlib
import yaml

from skyimagerd.physics.sun import sun_at
from tests.climates import SITES, irradiance_year

LYNGBY = SITES["lyngby"]
STATION = LYNGBY.model_dump(exclude_none=True) | {"timezone": "Europe/Copenhagen"}
# Each pyranometer's gain, its beam's response at 10° of elevation, and its offset in W/m².
PYRANOMETERS = {
    "a": (1.008, 0.97, -2),
    "b": (0.994, 1.02, -1),
    "c": (1.002, 0.95, -3),
    "d": (1.0, 0.99, 0),
}
SENSORS = [{"name": name, "measures": "ghi", "column": name} for name in PYRANOMETERS]
SENSORS += [{"name": "beam", "measures": "dni", "column": "beam"}]


def true_light(start=None, end=None):
    """Each minute's `ghi`, `dni`, `dhi` and the sun's place."""
    rows = irradiance_year("lyngby").dropna().loc[start:end]
    sun = sun_at(LYNGBY, rows.index.as_unit("s").asi8)
    rows = rows.assign(elevation=sun.elevation, azimuth=sun.azimuth)
    return rows.assign(ghi=rows["dhi"] + rows["dni"] * np.maximum(sun.direction[:, 2], 0))


def sound_sensors(truth, seed=0):
    random, beam = np.random.default_rng(seed), truth["ghi"] - truth["dhi"]
    low = ((90 - truth["elevation"].clip(lower=0)) / 80) ** 3
    columns = {
        name: gain * (truth["dhi"] + beam * (1 + (response - 1) * low)) + offset
        for name, (gain, response, offset) in PYRANOMETERS.items()
    }
    table = pd.DataFrame(columns | {"beam": 0.997 * truth["dni"]})
    noise = random.standard_normal((2, *table.shape))
    return (table * (1 + 0.005 * noise[0]) + 0.3 * noise[1]).round(2)


def with_faults(truth, sound, seed=0):
    """Dew, a pole's shadow, a sensor that is 4 % low for good, and a tracker that stalls."""
    random, table = np.random.default_rng(seed), sound.copy()
    day, beam = truth.index.day_of_year.to_numpy(), truth["ghi"] - truth["dhi"]
    since_sunrise_min = (truth["elevation"] > 0).groupby(day).cumsum()
    # On two mornings in three, dew takes up to a half, and dries at the end of the hour.
    dew = random.uniform(0.2, 0.5, 367) * (random.random(367) < 0.67)
    wet = dew[day] * ((65 - since_sunrise_min) / 10).clip(0, 1) * (truth["elevation"] > 0)
    table["a"] *= 1 - wet
    table["b"] *= 1 - 0.85 * wet
    table["c"] -= 0.9 * beam * truth["azimuth"].between(200, 201.8)
    table["d"] *= 0.96
    # The tracker stalls at some hour on one day in ten, and is mended the next evening.
    stalls = random.random(367) < 0.1
    is_stalled = (stalls[day] & (truth.index.hour >= random.integers(5, 15, 367)[day])) | stalls[
        day - 1
    ]
    table.loc[is_stalled, "beam"] = 0.003 * truth["dhi"]
    return table.round(2)


def write_station(folder, table, sensors=SENSORS, **sections):
    """Returns the paths of the configuration and of the station file."""
    table.rename_axis("time").to_csv(folder / "mast.csv")
    settings = {"station": STATION, "sensors": sensors} | sections
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    return folder / "config.yaml", folder / "mast.csv"


def verdict_scores(readings, truth, sound, faulty):
    """In daylight: GHI's RMSE beside the median's, and the shares of values judged rightly.

    A value is wrong if a fault has put it out by 15 % and 20 W/m², and sound if by under 5 %.
    """
    by_day = truth.index[truth["elevation"] > 0]
    readings, sound, faulty = (each.loc[by_day] for each in (readings, sound, faulty))
    is_good = (
        readings[[f"sensor_{name}_quality" for name in sound]].set_axis(sound.columns, axis=1)
        == "good"
    )
    error = (faulty - sound).abs()
    is_wrong, is_sound = (error > 20) & (error > 0.15 * sound), error <= 0.05 * sound.abs()

    def rmse(ghi):
        return float(((ghi - truth["ghi"][by_day]) ** 2).mean() ** 0.5)

    return {
        "GHI": rmse(readings["ghi"]),
        "median": rmse(faulty[list(PYRANOMETERS)].median(axis=1)),
        "given": readings["ghi"].notna().mean(),
        "good": (readings["quality"] == "good").mean(),
        "caught": (is_wrong & ~is_good).sum().sum() / is_wrong.sum().sum(),
        "kept": (is_sound & is_good).sum().sum() / is_sound.sum().sum(),
        "caught, by sensor": ((is_wrong & ~is_good).sum() / is_wrong.sum()).round(3).to_dict(),
        "kept, by sensor": ((is_sound & is_good).sum() / is_sound.sum()).round(3).to_dict(),
    }


def plane_skill(readings, name, tilt, azimuth, minutes):
    """Skill over the plane's own smart persistence with the sun above 10°, and the share inside."""
    readings = readings.asfreq("min")
    sun = sun_at(LYNGBY, readings.index.as_unit("s").asi8)
    light = sun.clear_dni, sun.clear_ghi, sun.clear_dhi, sun.extraterrestrial
    clear = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, 90 - sun.elevation, sun.azimuth, *light, albedo=0.2, model="perez"
    )["poa_global"]
    clear, now = pd.Series(clear, readings.index).where(sun.elevation > 10), readings[f"gti_{name}"]
    ours, low, high = (
        readings[f"gti_{name}_forecast_{minutes}min{b}"] for b in ("", "_low", "_high")
    )
    truth = now.shift(-minutes)
    errors = pd.concat([ours - truth, now / clear * clear.shift(-minutes) - truth], axis=1).dropna()
    own, persistence = (errors**2).mean() ** 0.5
    return 1 - own / persistence, truth.between(low, high)[errors.index].mean()


def with_blocks_cut(truth, share=0.05, seed=0):
    """Without that share of each month's daylight, in blocks of 15 minutes to 3 hours."""
    random, is_cut = np.random.default_rng(seed), np.zeros(len(truth), bool)
    for month in truth.index.month.unique():
        daylight = np.flatnonzero((truth["elevation"] > 0) & (truth.index.month == month))
        while (left := round(share * len(daylight)) - is_cut[daylight].sum()) > 0:
            first = random.integers(len(daylight))
            is_cut[daylight[first : first + min(random.integers(15, 181), left)]] = True
    return truth[~is_cut]
