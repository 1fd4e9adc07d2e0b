"""Real pictures through the installed command: fitted on 90 minutes and scored on the next 90."""

import numpy as np
import pandas as pd
import pvlib
import yaml

from tests.forked import skyimagerd
from tests.needs import shared_data

STATION = {"id": "psa", "latitude": 37.0916, "longitude": -2.3636, "altitude": 491}


def run(*arguments):
    done = skyimagerd(*arguments)
    assert done.returncode == 0, done.stderr


def dhi_errors(folder, every=1, fits_dhi=True):
    """DHI RMSE in W/m² on the last 90 minutes, from every `every`-th picture and GHI alone.

    Unless it `fits_dhi`, the fit has GHI alone too. Also gives the share of our errors that lie
    inside their bound, and the mean bound.
    """
    data = shared_data("almeria")
    pictures = sorted((data / "images").iterdir())
    for name, half in (("first", pictures[:180]), ("last", pictures[180:])):
        (folder / name).mkdir()
        for picture in half[::every]:
            (folder / name / picture.name).symlink_to(picture)
    config, output = folder / "config.yaml", folder / "out.csv"
    config.write_text(yaml.safe_dump({"station": STATION, "files": {"timezone": "+01:00"}}))
    measured = pd.read_csv(data / "reference.csv", index_col=0, parse_dates=True)
    measured[["GHI"]].to_csv(folder / "ghi.csv")

    fitted_on = data / "reference.csv" if fits_dhi else folder / "ghi.csv"
    run("calibrate", "-c", config, folder / "first", "--reference", fitted_on)
    run("process", "-c", config, folder / "last", "--reference", folder / "ghi.csv", "-o", output)

    measured.index = measured.index.tz_localize("Etc/GMT-1").tz_convert("UTC")
    readings = pd.read_csv(output, index_col="time", parse_dates=True)
    times = readings.index.intersection(measured.index)
    ghi = measured["GHI"]
    place = (STATION["latitude"], STATION["longitude"], STATION["altitude"])
    zenith = pvlib.solarposition.get_solarposition(ghi.index, *place)["zenith"]
    dirint = pvlib.irradiance.dirint(ghi, zenith, ghi.index, pvlib.atmosphere.alt2pres(place[2]))
    estimates = {
        "ours": readings["dhi"],
        "DIRINT": ghi - dirint * np.cos(np.radians(zenith)),
        "Erbs": pvlib.irradiance.erbs(ghi, zenith, ghi.index)["dhi"],
        "the first half's mean": 0 * ghi + measured["DHI"].iloc[:90].mean(),
    }
    errors = {
        name: float(np.sqrt(np.mean((dhi[times] - measured["DHI"][times]).to_numpy() ** 2)))
        for name, dhi in estimates.items()
    }
    bound = readings["dhi_uncertainty"][times]
    inside = (readings["dhi"][times] - measured["DHI"][times]).abs() <= bound
    return errors, float(inside.mean()), float(bound.mean())
