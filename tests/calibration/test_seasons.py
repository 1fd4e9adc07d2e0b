"""Four days of GHI alone, scored through Lyngby's measured year. The cameras are simulated."""

from functools import cache

import numpy as np
import pytest

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.fitting.bounds import accuracy_in_words
from tests.seasons import Year
from tests.studies.seasons import figures

pytestmark = pytest.mark.long


@cache
def fitted(season, cadence_s, stray):
    """The calibration, and its readings through the rest of the year."""
    year = Year("lyngby", "ccd-mirrored", 512, stray)
    samples = [each.sample for each in year.fitted_days(season, cadence_s)]
    calibration = fit_calibration(samples, year.config()).calibration
    return calibration, year.readings(year.whole_year(cadence_s=37_000), calibration, season)


def false_stray(table):
    sunny = table[table["true_dni"] > 500]
    return np.median((sunny["true_dhi"] - sunny["dhi"]) / sunny["true_dni"])


@pytest.mark.parametrize("stray", [0.008, 0.07])
def test_passing_cloud_shows_stray_light_that_is_far_from_the_usual(stray):
    _, table = fitted("April", 120, stray)
    assert abs(false_stray(table)) < 0.017  # The prior alone is 0.026 and 0.036 out.
    row = figures(table)
    for name, target in (("ghi", 5), ("dni", 7), ("dhi", 8)):
        assert row[name] < target
        assert row[f"{name} inside"] >= 90


def test_a_fit_under_a_winter_sun_admits_that_it_knows_little_of_summer():
    calibration, table = fitted("January", 300, 0.045)
    row = figures(table)
    assert min(row[f"{name} inside"] for name in ("ghi", "dni", "dhi")) >= 90
    assert any("skyimagerd shade" in sentence for sentence in accuracy_in_words(calibration))
    spring = figures(fitted("April", 120, 0.07)[1])
    assert row["dni bound"] > 2 * spring["dni bound"]
