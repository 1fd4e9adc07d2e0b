"""A year of DNI and DHI at each of three sites, shown through the real panoramas.

Lyngby's was measured each minute in 2016. Miami's and Greensboro's are NREL's typical years, which
come with pvlib. Those are hourly means and partly modelled, so their cloud has no sharp edges.
"""

import csv
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import pandas as pd
import pvlib

from skyimagerd.config.site import StationConfig
from skyimagerd.simulation.panoramas import PanoramaSky, read_panorama
from tests.needs import shared_data

NEW_YEAR = datetime(2016, 1, 1, tzinfo=UTC)
SITES = {
    "lyngby": StationConfig(id="lyngby", latitude=55.7906, longitude=12.5253, altitude=50),
    "miami": StationConfig(id="miami", latitude=25.8, longitude=-80.2667, altitude=2),
    "greensboro": StationConfig(id="greensboro", latitude=36.1, longitude=-79.95, altitude=273),
}
_PVLIB_DATA = Path(pvlib.__file__).parent / "data"


@cache
def irradiance_year(climate):
    """A table with the columns `dni` and `dhi` in W/m², through 2016."""
    if climate == "lyngby":
        path = shared_data("stations/lyngby-2016.csv.gz")
        rows = pd.read_csv(path, index_col=0, engine="pyarrow")
        return rows.set_axis(rows.index.as_unit("us"))
    if climate == "miami":
        hours = pvlib.iotools.read_tmy2(str(_PVLIB_DATA / "12839.tm2"))[0].rename(columns=str.lower)
    else:
        hours = pvlib.iotools.read_tmy3(_PVLIB_DATA / "723170TYA.CSV")[0]
    # Both files start with the hour after midnight in UTC−5. A mean stands at its middle.
    middles = pd.date_range(NEW_YEAR + timedelta(hours=5.5), periods=len(hours), freq="h")
    return hours[["dni", "dhi"]].astype(float).set_axis(middles)


@cache
def panoramas():
    folder = shared_data("skies")
    with (folder / "skies.csv").open() as file:
        # Tall trees would turn with the sun, as no trees do.
        names = [row["file"] for row in csv.DictReader(file) if "TREES" not in row["note"]]
    return [read_panorama(folder / name) for name in names]


@cache
def sky_of(climate):
    return PanoramaSky(SITES[climate], panoramas(), irradiance_year(climate))
