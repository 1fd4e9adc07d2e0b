import numpy as np
import pandas as pd
import pytest

from skyimagerd.batch.validation.report import html_report
from skyimagerd.batch.validation.scores import score
from skyimagerd.config import Config
from tests.outputs.browser import SIZES, assert_plainly_written, opened

CONFIG = Config(station={"id": "roof", "latitude": 46.8, "longitude": 6.9})


def readings(start="2016-06-23 09:00", count=240, step="30s", **columns):
    defaults = {"reference_ghi": 200.0, "reference_dni": np.nan, "reference_dhi": np.nan}
    defaults |= {"method": "smear", "calibration": "a", "fitted": False, "interpolated": False}
    times = pd.date_range(start, periods=count, freq=step, tz="UTC")
    return pd.DataFrame(defaults | columns, times)


def scored(table):
    measured = pd.DataFrame({"ghi": table["reference_ghi"], "dni": table["reference_dni"]})
    validation = score(table, measured, CONFIG)
    return validation, validation.scores.set_index(["data", "component", "method", "sky"])


def test_the_pyranometer_is_never_scored_against_itself():
    by_smear = np.arange(240) < 60
    table = readings(
        method=np.where(by_smear, "smear", "hybrid"),
        ghi=np.where(by_smear, 220.0, 200.0),
        hybrid_ghi=200.0,
    )
    validation, scores = scored(table)
    assert set(validation.scores["method"]) == {"headline"}
    assert list(scores.loc["held_out", "ghi", "headline", "all"][["images", "rmse"]]) == [60, 20]
    assert any("hybrid rests on the pyranometer's own" in note for note in validation.notes)


def test_fitted_times_are_scored_apart_and_hourly_means_cancel_noise():
    fitted = np.arange(240) < 120
    ghi = 200 + np.where(fitted, 2, 10 + np.tile([24, -24], 120))
    _, scores = scored(readings(ghi=ghi, fitted=fitted, ghi_uncertainty=20.0))
    figures = ["rmse", "mbe_percent", "hourly_rmse", "hours", "coverage"]
    for data, expected in (("fitted", [2, 1, 2, 1, 1]), ("held_out", [26, 5, 10, 1, 0.5])):
        found = scores.loc[data, "ghi", "headline", "overcast"]
        assert list(found[figures]) == pytest.approx(expected)


def test_a_low_sun_and_a_guessed_reference_are_left_out():
    # The sun sets at 19:30 and is 2.5° up at about 19:10.
    guessed = np.arange(120) < 10
    validation, scores = scored(
        readings("2016-06-23 18:00", 120, "60s", ghi=210.0, interpolated=guessed)
    )
    assert scores.loc["held_out", "ghi", "headline", "all"]["images"] == pytest.approx(60, abs=3)
    assert any(note.startswith("10 of") for note in validation.notes)


@pytest.mark.parametrize(
    ("table", "plots"),
    [
        (readings(count=1, ghi=210.0), 3),
        (readings("2016-06-23 23:00", ghi=np.nan), 0),
        (readings(ghi=200.0, dhi=90.0, method="hybrid"), 1),
        (readings(count=240, step="1h", ghi=210.0), 4),
    ],
    ids=["one image", "night", "nothing to score", "ten days"],
)
def test_the_report_draws_what_the_data_allow(table, plots):
    validation, _ = scored(table)
    assert html_report(validation, CONFIG.station, "").count("<img") == plots


def test_a_bound_that_does_not_hold_is_the_first_thing_said(browser, tmp_path):
    sound = {"dhi": 101.0, "reference_dhi": 100.0, "dhi_uncertainty": 5.0}
    validation, _ = scored(readings(ghi=260.0, ghi_uncertainty=20.0, **sound))
    (report := tmp_path / "report.html").write_text(html_report(validation, CONFIG.station, ""))
    for size in SIZES:
        with opened(browser, report.as_uri(), size, "validation") as page:
            first, second = page.locator("main p").all_inner_texts()[:2]
            assert first.startswith("GHI is worse than stated: only 0 % of its errors lie inside")
            assert second.startswith("DHI is as good as stated: 100 %")
            for heads in (table.locator("th") for table in page.locator("table").all()):
                texts = heads.all_inner_texts()
                assert all(texts) and len(set(texts)) == len(texts)
            assert_plainly_written(page)
