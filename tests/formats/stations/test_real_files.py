"""The expected values were read off the files' own lines."""

import numpy as np
import pandas as pd
import pytest
from structlog.testing import capture_logs

from skyimagerd.config.files import FilesConfig
from skyimagerd.config.site import StationConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.stations import read_station_file
from tests.forked import skyimagerd
from tests.needs import shared_data

PAYERNE, ALAMOSA, TUCSON = (46.815, 6.944), (37.70, -105.92), (32.23, -110.96)
GOLDEN, ALMERIA = (39.74, -105.17), (37.0916, -2.3636)
FILES = [
    (
        "stations/bsrn-pay0616.dat.gz",
        PAYERNE,
        "-07:00",
        43200,
        "start",
        "2016-06-23 09:00",
        (775, 895, 79),
    ),
    (
        "stations/surfrad-slv16001.dat",
        ALAMOSA,
        "-07:00",
        1440,
        "end",
        "2016-01-01 19:00",
        (579.1, 1075.1, 59.1),
    ),
    (
        "stations/midc_raw_20181018.txt",
        TUCSON,
        "UTC",
        1440,
        "end",
        "2018-10-18 19:00",
        (810.057, 1001.37, 68.8931),
    ),
    (
        "stations/midc_bms_ghi_20220120.csv",
        GOLDEN,
        "UTC",
        1440,
        "instant",
        "2022-01-20 19:00",
        (564.311, np.nan, np.nan),
    ),
    (
        "stations/irradiance_RMIS_NREL.csv",
        GOLDEN,
        "-07:00",
        1440,
        "instant",
        "2019-02-01 19:25",
        (627.91812, 1038.7362, 61.629556),
    ),
    (
        "almeria/reference.csv",
        ALMERIA,
        "+01:00",
        181,
        "instant",
        "2019-10-02 10:00",
        (691.2, 947, 72.4),
    ),
]


def read_with_warnings(name, place, zone):
    site = StationConfig(id="a", latitude=place[0], longitude=place[1])
    with capture_logs() as logs:
        series = read_station_file(shared_data(name), FilesConfig(timezone=zone), site)
    return series, [log["event"] for log in logs if log["log_level"] == "warning"]


@pytest.mark.parametrize(("name", "place", "zone", "rows", "stamp", "time", "values"), FILES)
def test_real_files(name, place, zone, rows, stamp, time, values):
    series, warnings = read_with_warnings(name, place, zone)
    assert (len(series.frame), series.stamp, warnings) == (rows, stamp, [])
    np.testing.assert_allclose(series.frame.loc[pd.Timestamp(time, tz="UTC")], values)
    assert series.at(pd.Timestamp(time, tz="UTC")).ghi == values[0]


def test_three_midday_hours_show_a_wrong_zone_by_their_closure():
    with pytest.raises(InputError, match=r"1 h earlier.*files\.timezone"):
        read_with_warnings("almeria/reference.csv", ALMERIA, "UTC")


def test_the_command_asks_for_a_zone_and_prints_utc(tmp_path):
    (tmp_path / "log.csv").write_text("Datum;Zeit;Global;Diffus\n14.10.2019;13:00;691,2;-999\n")
    refused = skyimagerd("reference", "log.csv", cwd=tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--timezone" in refused.stderr
    done = skyimagerd("reference", "log.csv", "--timezone", "Europe/Zurich", cwd=tmp_path)
    assert done.stdout == "time,ghi,dni,dhi\n2019-10-14T11:00:00Z,691.2,,\n"
