"""Real cameras, with nothing configured but a site."""

import re
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest

from skyimagerd import api
from skyimagerd.formats.pictures import find_captures, read_capture
from tests.clouds.cameras import ALPNACH, GOLD_TREE, TSI, configure, labelled, processed, scores
from tests.forecast import real
from tests.forked import skyimagerd
from tests.needs import shared_data


def test_labelled_pictures_get_their_cover_and_beat_any_one_threshold(tmp_path):
    table = scores(tmp_path, labelled(tmp_path, half=1))
    assert table["error"].count() == 50
    mean = table.mean()
    assert mean["error"] < 0.05
    assert mean["right"] >= max(mean["threshold"], mean["threshold_all"])
    assert mean["judged"] > 0.96
    assert mean["inside"] >= 0.9


def test_a_mirror_with_a_shadow_band_gets_its_lens_and_a_clear_day(tmp_path):
    pictures = shared_data("other-cameras/mirror-tsi/images")
    configure(tmp_path, TSI)
    before = api.process(pictures, tmp_path / "config.yaml", end="2018-04-18T16:00", workers=1)
    said = skyimagerd("calibrate", pictures, "-j", 1, cwd=tmp_path).stdout
    spots, miss_px = re.search(r"fits (\d+) sun spots to ([\d.]+) px", said).groups()
    assert int(spots) > 100
    assert float(miss_px) < 5
    readings, said = processed(tmp_path, pictures)
    own = pd.read_csv(pictures.parent / "cover.csv", index_col="time")["cloud_cover"]
    # The sky is cloudless. The instrument's own cover grows to 0.14 with its glare after noon.
    assert max(before["cloud_cover"].mean(), readings["cloud_cover"].mean()) < 0.03
    assert (readings["cloud_cover"] - own)[:"2018-04-18T18"].abs().mean() < 0.05
    assert "has a lens, but no measured irradiance" in said
    assert "skyimagerd calibrate" not in said


def test_the_housing_outside_a_given_lens_is_not_the_sun():
    """The reflection's place is model-labelled."""
    config = real.station(*TSI, 318, centre=(245, 316), radius_px=237, north_deg=2, mirrored=True)
    path = shared_data("other-cameras/mirror-tsi/images/20180418212000.jpg")
    spot = real.observed(config, path, datetime(2018, 4, 18, 21, 20, tzinfo=UTC)).spot
    assert (spot.x, spot.y) == pytest.approx((118, 373), abs=5)


def test_a_cloudless_bracket_with_no_exposures_asks_for_them(tmp_path):
    configure(tmp_path, ALPNACH)
    readings, said = processed(tmp_path, shared_data("other-cameras/bracket-alpnach"))
    assert "once each has its exposure in its name" in said
    # Sunlit mountains stand up to 20° high, and one picture cannot tell all of them from cloud.
    assert readings["cloud_cover"].item() < 0.1


def test_a_calibration_with_no_north_does_not_cloud_that_bracket(tmp_path):
    """The exposures are invented: each is twice the last."""
    configure(tmp_path, ALPNACH)
    config, pictures = api.load_config(tmp_path / "config.yaml"), tmp_path / "pictures"
    pictures.mkdir()
    for step, path in enumerate(sorted(shared_data("other-cameras/bracket-alpnach").glob("*.png"))):
        (pictures / f"20180129T110920Z_{10 * 2**step}us.png").symlink_to(path)
    before = api.process(pictures, config, workers=1)["cloud_cover"].item()
    assert not api.calibrate(pictures, config, workers=1).lens_oriented
    after = api.process(pictures, config, workers=1)["cloud_cover"].item()
    # The sky is cloudless, and what is left is the ring of sunlit mountains.
    assert after <= before < 0.125


def test_metsahovis_dark_blue_zenith_is_clear():
    """The places and the bounds are model-labelled. Magenta flare lies on the zenith."""
    config = real.station(60.2172, 24.3946, 95)
    time = datetime(2016, 8, 23, 12, 21, 16, tzinfo=UTC)
    seen = real.observed(config, shared_data("smear/20160823T122116Z.jpg"), time)
    clouds = api.Processor(config).clouds(seen)
    assert np.mean(clouds.mask[520:860, 700:1000] == 255) < 0.1
    assert np.mean(clouds.mask[220:400, 780:940] == 255) > 0.9
    assert 0.3 < clouds.cover < 0.55


@cache
def pi_bracket():
    [files], _ = find_captures(shared_data("camera-files/bracket-pi"), UTC)
    return api.Processor(real.PAYERNE).observe(read_capture(files, real.PAYERNE))


def test_the_purple_pi_bracket_is_about_a_fifth_cloud():
    """The share is model-labelled."""
    assert 0.1 < real.cloud_covers(real.PAYERNE, [pi_bracket()], None)[0] < 0.3


def test_the_clear_almeria_day_has_under_five_percent_with_and_without_a_lens():
    observations = list(real.almeria(slice(None, None, 30)))
    for lens in (real.ALMERIA.lens.complete(), None):
        assert max(real.cloud_covers(real.ALMERIA, observations, lens)) < 0.05


@pytest.mark.parametrize("day", ["2017-07-06", "2017-10-07", "2017-11-01", "2018-01-20"])
def test_stanfords_clear_days_have_under_five_percent(day):
    paths = sorted(shared_data(f"stanford-days/sunny/{day}").iterdir())[4::8]
    seen = [real.observed(real.PAYERNE, p, datetime.fromisoformat(p.stem)) for p in paths]
    assert np.mean(real.cloud_covers(real.PAYERNE, seen, None)) < 0.05


def test_day_pictures_read_as_night_name_the_zone(tmp_path):
    pictures = shared_data("other-cameras/summer-time-clock/images")
    configure(tmp_path, GOLD_TREE)
    _, said = processed(tmp_path, pictures)
    assert re.search(r'look like day.*files\.timezone.*read as UTC.*"-08:00"', said)
    with pytest.raises(api.InputError, match=r"files\.timezone.*read as UTC"):
        api.calibrate(pictures, tmp_path / "config.yaml", end="2020-01-01", workers=1)


def test_a_clock_that_keeps_summer_time_is_named_and_no_lens_is_adopted(tmp_path):
    pictures, config = (
        shared_data("other-cameras/summer-time-clock/images"),
        tmp_path / "config.yaml",
    )
    configure(tmp_path, GOLD_TREE, files={"timezone": "America/Los_Angeles"})
    with pytest.raises(api.InputError, match=r'stays at UTC-07:00 all year.*timezone: "-07:00"'):
        api.calibrate(pictures, config, workers=1)
    assert api.load_calibration(config) is None
    configure(tmp_path, GOLD_TREE, files={"timezone": "-07:00"})
    assert api.calibrate(pictures, config, workers=1).lens.tilt_deg < 3
