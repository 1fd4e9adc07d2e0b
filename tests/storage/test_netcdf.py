"""`make test-netcdf` also gives such files to a CF checker."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray

from skyimagerd import __version__
from skyimagerd.config import load_config
from skyimagerd.errors import InputError
from skyimagerd.storage.export.query import Query
from skyimagerd.storage.export.writer import save_table
from skyimagerd.storage.store.history import History
from tests.storage.netcdf_station import make_station


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return make_station(tmp_path_factory.mktemp("station"))


def words(variable):
    """Decodes a variable by its own attributes, as any reader of CF would."""
    meanings = variable.flag_meanings.split()
    if "flag_masks" in variable.attrs:
        pairs = list(zip(meanings, variable.flag_masks, strict=True))
        return ["|".join(word for word, mask in pairs if value & mask) for value in variable.values]
    lookup = dict(zip(variable.flag_values, meanings, strict=True))
    return [lookup.get(value, "") for value in variable.values]


@pytest.mark.parametrize("kind", ["readings", "averages", "minutes", "nothing"])
def test_netcdf_holds_what_the_csv_holds(folder, kind, monkeypatch):
    monkeypatch.setattr("skyimagerd.storage.export.frame._ROWS_PER_CHUNK", 7)
    config, history = load_config(folder / "config.yaml"), History(folder / "state")
    end, interval = {"nothing": "2000-01-01"}.get(kind), {"averages": "5min"}.get(kind)
    query = Query.parse(None, end, interval)
    for name in ("out.csv", "out.nc"):
        rows = query.minutes(history) if kind == "minutes" else query.readings(history, 30)
        save_table(folder / name, *rows, config)
    expected = pd.read_csv(folder / "out.csv").drop(columns="station", errors="ignore")
    with xarray.open_dataset(folder / "out.nc") as data:
        times = pd.to_datetime(expected.pop("time"), utc=True).dt.tz_localize(None)
        assert list(data.time.values) == list(times)
        for column, cells in expected.items():
            variable = data[column.replace("-", "_")]
            if "flag_meanings" in variable.attrs:
                assert words(variable) == list(cells.astype(object).fillna(""))
            elif variable.dtype.kind in "UO":
                assert list(variable.values) == list(cells.astype(object).fillna(""))
            else:
                np.testing.assert_allclose(variable, cells.astype(float), rtol=1e-6)


def test_it_tells_its_units_place_version_and_calibration(folder):
    config = load_config(folder / "config.yaml")
    rows = Query.parse(None, None, None).readings(History(folder / "state"), 30)
    save_table(folder / "out.nc", *rows, config)
    with xarray.open_dataset(folder / "out.nc") as data:
        assert (data.skyimagerd_version, data.calibration_id) == (__version__, "first second")
        assert (data.latitude, data.longitude) == (
            config.station.latitude,
            config.station.longitude,
        )
        names = ("dni", "gti_south_30", "cloud_cover", "sun_azimuth", "sensor_module")
        units = [data[name].units for name in names]
        assert units == ["W m-2", "W m-2", "1", "degree", "degree_Celsius"]
        assert data.ghi.standard_name == "surface_downwelling_shortwave_flux_in_air"


def test_without_the_extra_netcdf_is_refused_by_name(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"pip install 'skyimagerd\[netcdf\]'"):
        save_table(tmp_path / "out.nc", ["time"], [], load_config(folder / "config.yaml"))
    assert not list(tmp_path.iterdir())
