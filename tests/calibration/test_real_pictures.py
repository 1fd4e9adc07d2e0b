"""Real pictures through the installed command."""

import csv

import pytest

from tests.almeria import STATION, dhi_errors
from tests.forked import skyimagerd
from tests.needs import shared_data


def test_almeria_dhi_is_within_4_w_m2_on_unseen_pictures(tmp_path):
    errors, inside, bound = dhi_errors(tmp_path, every=6)
    assert inside > 0.9 and bound < 15
    assert errors["ours"] < 4
    assert errors["ours"] == min(errors.values())


def test_real_stripe_is_found_with_no_lens_and_no_calibration(tmp_path):
    config, output = tmp_path / "config.yaml", tmp_path / "out.csv"
    config.write_text("station: {id: m, latitude: 60.2172, longitude: 24.3946, altitude: 95}")
    done = skyimagerd("process", "-c", config, shared_data("smear"), "-o", output)
    assert done.returncode == 0, done.stderr
    (row,) = csv.DictReader(output.read_text().splitlines())
    assert float(row["smear_column"]) == pytest.approx(389.5, abs=1)
    assert (row["dni"], row["flags"]) == ("", "uncalibrated")


def test_a_forgotten_time_zone_is_named_and_nothing_is_saved(tmp_path):
    data, config, folder = shared_data("almeria"), tmp_path / "config.yaml", tmp_path / "images"
    config.write_text(f"station: {STATION}")
    folder.mkdir()
    for picture in sorted((data / "images").iterdir())[::12]:
        (folder / picture.name).symlink_to(picture)
    done = skyimagerd("calibrate", "-c", config, folder, "--reference", data / "reference.csv")
    assert done.returncode == 2
    assert 'files.timezone: "+01:00"' in done.stderr
    assert not list(tmp_path.glob("state/calibrations/2*"))
