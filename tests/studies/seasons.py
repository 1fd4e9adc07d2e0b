"""The camera alone, fitted on four days of each season from GHI alone, and scored through the year.

    make study-seasons ARGS="lyngby ccd-usi jpeg-fixed"

With no arguments it scores all that played no part in choosing the models, which takes half an
hour. `chosen` scores the rest. A JPEG camera's figures are those of `hybrid`. All is simulated.
"""

import sys

import pandas as pd

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.logs import configure_logging
from tests.climates import SITES, irradiance_year
from tests.scoring import baseline_errors, coverage_percent, rmse_percent
from tests.seasons import SEASONS, Year

CHOSEN_ON = ("lyngby", "miami"), ("ccd-tilted", "ccd-mirrored", "cmos-filtered", "jpeg-auto")
UNSEEN = ("lyngby", "greensboro"), ("ccd-usi", "cmos-sharp", "jpeg-fixed")
COMPONENTS = ("ghi", "dni", "dhi")


def figures(table):
    """RMSE and bound in % of the mean, and the share inside the bound in the worst quarter."""
    quarters, row = table.groupby(pd.to_datetime(table["time"]).dt.quarter), {}
    for name in (each for each in COMPONENTS if table[f"{each}_uncertainty"].notna().any()):
        row[name] = rmse_percent(table, name, f"true_{name}")
        row[f"{name} inside"] = min(coverage_percent(rows, name) for _, rows in quarters)
        row[f"{name} bound"] = 100 * table[f"{name}_uncertainty"].mean() / table[name].mean()
    return row | {"given": 100 * table["dni"].notna().mean()}


def scores(climate, camera):
    year, rows = Year(climate, camera), {}
    unseen = year.whole_year()
    cadences_min = (1, 5) if climate == "lyngby" else (5,)  # The other years are hourly.
    for season in SEASONS:
        samples = [each.sample for each in year.fitted_days(season, 60 * cadences_min[0])]
        for minutes in cadences_min:
            every = minutes // cadences_min[0]
            calibration = fit_calibration(samples[::every], year.config()).calibration
            table = year.readings(unseen, calibration, season)
            rows[climate, camera, f"{minutes} min", season] = figures(table)
    return rows


def main(*arguments):
    configure_logging("error")
    climates, cameras = CHOSEN_ON if arguments == ("chosen",) else UNSEEN
    if len(arguments) > 1:
        climates, cameras = arguments[:1], arguments[1:]
    for climate in climates:
        print(climate, baseline_errors(SITES[climate], irradiance_year(climate)))
        for camera in cameras:
            print(pd.DataFrame(scores(climate, camera)).T.round(1).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
