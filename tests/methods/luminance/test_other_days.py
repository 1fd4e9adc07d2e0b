"""The method and its bound on real days that the fit never saw, as `calibrate` fits them.

Stanford's reference comes from a PV array's power. A third of the pictures are used.
"""

import numpy as np
import pytest

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.config import Config
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Flag, Reference, Sample
from tests.calibration.lens_cases import STANFORD, real_observations
from tests.studies.other_days import pictures

CONFIG = Config(station=STANFORD, methods=["luminance"])
WINTER = ("2017-10-07", "2017-11-01", "2017-12-29", "2018-01-20", "2018-02-01")


@pytest.fixture(scope="module")
def table():
    observations = real_observations("stanford-days", STANFORD, "UTC", every=3)
    return pictures()[::3].assign(observation=observations).dropna(subset="truth")


def fitted_on(rows):
    samples = [Sample(row.observation, Reference(row.truth)) for row in rows.itertuples()]
    return Processor(CONFIG, fit_calibration(samples, CONFIG).calibration)


@pytest.fixture(scope="module")
def winter(table):
    """These days have sunshine and thin cloud only."""
    return fitted_on(table[table["day"].isin(WINTER)])


def judged(processor, rows):
    """Errors, bounds and readings. What screening withholds is NaN, and so not inside its bound."""
    readings = [processor.estimate(each) for each in rows["observation"]]
    ghi, bounds = np.array([(r.headline.ghi, r.uncertainty.ghi) for r in readings], float).T
    return ghi - rows["truth"].to_numpy(), bounds, readings


def test_a_winter_fit_knows_that_it_guesses_at_summer_cloud(table, winter):
    errors, bounds, _ = judged(winter, table[table["day"].isin(("2017-05-24", "2017-09-22"))])
    assert np.mean(np.abs(errors) <= bounds) >= 0.85


def test_fog_that_was_never_fitted_reads_dark_and_is_flagged(table, winter):
    fog = table[(table["day"] == "2017-05-24") & (table["truth"] < 0.5 * table["clear sky"])][:4]
    _, _, readings = judged(winter, fog)
    assert all(each.headline.ghi < 0.7 * each.clear_sky_ghi for each in readings)
    assert all(Flag.EXTRAPOLATED in each.flags for each in readings)


def test_the_bound_is_narrow_in_sunshine_and_wide_under_cumulus(table):
    sunny, cumulus = (table["day"] == day for day in ("2017-10-07", "2017-09-22"))
    processor = fitted_on(table[~sunny & ~cumulus])
    errors, bounds, _ = judged(processor, table[sunny])
    assert np.mean(np.abs(errors) <= bounds) >= 0.88
    assert bounds.mean() < 150
    _, wide, _ = judged(processor, table[cumulus & (table["truth"] < 0.7 * table["clear sky"])])
    assert wide.min() > 2 * np.median(bounds)


def test_sunshine_is_not_read_as_cloud_when_the_clock_is_an_hour_out(table, winter):
    # Screening withholds most of these, but a misplaced sun among cloud takes it a while to notice.
    rows = table[table["day"] == "2017-03-14"][5:-5]
    errors, _, readings = judged(winter, rows)
    is_withheld = [Flag.SUN_MISPLACED in each.flags for each in readings]
    assert np.all(is_withheld | (errors > -0.25 * rows["truth"].to_numpy()))
