"""Spectral decomposition on simulated spectra: table IV as printed, a refit, and Erbs."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from skyimagerd.batch.decompose import Decomposition
from skyimagerd.config import Config

STATION = {"id": "ottawa", "latitude": 45.4, "longitude": -75.7, "altitude": 70}
WAVELENGTHS = (368, 420, 500, 610, 675, 880, 940, 1040, 1640)


def measurements(first_day, days, seed, place=(45.4, -75.7)):
    """SPECTRL2 under changing aerosol and water, with grey cloud and 0.3 % of noise."""
    random = np.random.default_rng(seed)
    times = pd.date_range(first_day, periods=days * 144, freq="10min", tz="UTC", name="time")
    zenith = pvlib.solarposition.get_solarposition(times, *place)["apparent_zenith"]
    zenith = zenith[zenith < 78]
    count, cosine = len(zenith), np.cos(np.radians(zenith.to_numpy()))
    sky = pvlib.spectrum.spectrl2(
        zenith.to_numpy(), zenith.to_numpy(), 0, 0.2, 100_500,
        pvlib.atmosphere.get_relative_airmass(zenith.to_numpy()), random.uniform(0.8, 3, count),
        0.32, random.lognormal(np.log(0.1), 0.6, count),
        dayofyear=zenith.index.day_of_year.to_numpy(),
    )  # fmt: skip
    # Cloud takes from the beam, and returns a part of that as diffuse light.
    through = np.where(random.random(count) < 0.6, 1, random.random(count) ** 3)
    beam = through * sky["dni"]
    ghi = sky["dhi"] + cosine * (beam + random.uniform(0.1, 0.5, count) * (sky["dni"] - beam))
    grid = sky["wavelength"]
    frame = pd.DataFrame(
        [np.interp(WAVELENGTHS, grid, spectrum) for spectrum in ghi.T],
        zenith.index,
        [f"GHI {nm} nm" for nm in WAVELENGTHS],
    )
    frame["ghi"] = np.trapezoid(ghi, grid, axis=0)
    frame *= random.normal(1, 0.003, frame.shape)
    return frame.assign(dni=np.trapezoid(beam, grid, axis=0), zenith=zenith)


def main():
    with tempfile.TemporaryDirectory() as name:
        seen, unseen, refit = (Path(name, file) for file in ("june.csv", "july.csv", "refit.yaml"))
        measurements("2019-06-01", 20, seed=1).to_csv(seen)
        truth = measurements("2019-07-10", 20, seed=2)
        truth.to_csv(unseen)
        plain = Config(station=STATION)
        Decomposition(seen, plain).refit(refit)
        section = {"wavelengths_nm": WAVELENGTHS, "coefficients": str(refit)}
        estimates = {
            "Table IV as printed": Decomposition(unseen, plain).frame(),
            "Refitted on other days": Decomposition(
                unseen, Config(station=STATION, spectral=section)
            ).frame(),
            "Erbs": pvlib.irradiance.erbs(truth["ghi"], truth["zenith"], truth.index),
        }
    for name, frame in estimates.items():
        print(f"| {name} | {np.sqrt(((frame['dni'] - truth['dni']) ** 2).mean()):.0f} |")


if __name__ == "__main__":
    main()
