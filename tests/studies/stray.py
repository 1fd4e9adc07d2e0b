"""How the real sky's DHI steps when cloud covers or frees the sun, from station data alone.

A camera cannot tell that step from stray light, so it is the error of the cloud-edge evidence in
`fitting/diffuse/stray.py`. No camera is simulated here.
"""

import numpy as np
import pandas as pd

from skyimagerd.physics.sun import sun_at
from tests.campaign import PAYERNE
from tests.climates import SITES, irradiance_year
from tests.forecast.real import payerne


def edges(site, rows, minutes):
    """Each row's DNI and DHI less the mean of its neighbours', where DNI steps by 150 W/m²."""
    rows = rows[["dni", "dhi"]].asfreq(f"{minutes}min")
    steps = rows - (rows.shift(1) + rows.shift(-1)) / 2
    steps = steps.assign(level=rows["dhi"].rolling(3, center=True).mean() + 10).dropna()
    steps = steps[steps["dni"].abs() > 150]
    return steps[sun_at(site, [time.timestamp() for time in steps.index]).elevation > 5]


def false_stray(steps):
    weights = (steps["dni"] / steps["level"]) ** 2
    return np.quantile(steps["dhi"] / steps["dni"], 0.5, weights=weights, method="inverted_cdf")


def main():
    stations = {
        "Lyngby": (SITES["lyngby"], irradiance_year("lyngby")),
        "Payerne": (PAYERNE, payerne()),
    }
    table = {}
    for name, (site, rows) in stations.items():
        for minutes in (1, 2, 5, 10):
            steps = edges(site, rows, minutes)
            errors = [false_stray(each) for _, each in steps.resample("4D") if len(each) >= 5]
            table[name, f"{minutes} min"] = {
                "one step / DHI": 1.48 * (steps["dhi"] / steps["level"]).abs().median(),
                "four days / DNI: mean": np.mean(errors),
                "RMS": np.sqrt(np.mean(np.square(errors))),
            }
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
