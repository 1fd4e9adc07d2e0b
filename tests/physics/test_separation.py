"""DNI from GHI alone, beside pvlib's own function and Payerne's pyrheliometer."""

import numpy as np
import pvlib
import pytest

from skyimagerd.physics.separation import dirint, dirint_half_width
from skyimagerd.physics.sun import sun_at
from tests.campaign import PAYERNE
from tests.needs import shared_data


@pytest.fixture(scope="module")
def june():
    """The bound was fitted at another site."""
    rows = pvlib.iotools.read_bsrn(shared_data("stations/bsrn-pay0616.dat.gz"))[0]
    rows, found, clearness = rows[["ghi", "dni"]].dropna()[::13], [], None
    for time, ghi in rows["ghi"].items():
        sun = sun_at(PAYERNE, time.timestamp())
        dni, clearness = dirint(ghi, sun, time.day_of_year, PAYERNE.altitude, clearness)
        found.append((dni, dirint_half_width(dni, ghi, sun), 90 - float(sun.elevation)))
    rows[["ours", "bound", "zenith"]] = found
    return rows[rows["zenith"] < 85]


def test_it_is_pvlibs_dirint_for_the_last_row(june):
    pressure, compared = pvlib.atmosphere.alt2pres(PAYERNE.altitude), 0
    for row in range(1, len(june), 23):
        pair = june.iloc[row - 1 : row + 1]
        if np.ptp(pair.index).total_seconds() == 13 * 60:
            theirs = pvlib.irradiance.dirint(pair["ghi"], pair["zenith"], pair.index, pressure)
            assert pair["ours"].iloc[1] == pytest.approx(theirs.iloc[1], rel=1e-6, abs=1e-6)
            compared += 1
    assert compared > 60


def test_its_bound_holds_and_is_not_idle(june):
    inside = (june["ours"] - june["dni"]).abs() <= june["bound"]
    assert 0.92 < inside.mean() < 0.99
