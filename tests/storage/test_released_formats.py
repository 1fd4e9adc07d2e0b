"""Files that a release wrote must read the same for good. Never make them again."""

import shutil
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from skyimagerd.api import Processor, load_calibration, load_config
from skyimagerd.devices.folder_bookmark import Bookmark
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.storage.store.writer import Store
from tests.devices.network.test_exposure import Mobotix, camera_for
from tests.storage import cycles


def test_calibration_and_frames_of_format_1_give_the_simulated_truth(tmp_path):
    state = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "state")
    config = load_config(state / "config.yaml")
    processor = Processor(config, load_calibration(config))
    (files,) = find_captures(state / "frames", config.files.zone)[0]

    reading = processor.estimate(processor.observe(read_capture(files, config))).flat()

    assert (reading["calibration"], reading["flags"]) == ("20160623T190000Z", [])
    for name, truth in (("ghi", 737.5), ("dni", 749.3), ("dhi", 148.5)):
        assert reading[name] == pytest.approx(truth, abs=reading[f"{name}_uncertainty"])
        assert reading[f"{name}_uncertainty"] < 0.2 * truth
    assert reading["luminance_ghi"] == pytest.approx(737.5, rel=0.1)


@pytest.mark.parametrize(("release", "mistimed"), [("format-1", 0), ("format-2", 1)])
def test_a_folders_bookmark_keeps_its_place(release, mistimed):
    bookmark = Bookmark(Path(__file__).with_name(release) / "folder-camera.json", Path("/srv/sky"))
    assert bookmark.time == datetime(2016, 6, 23, 11, 57, tzinfo=UTC)
    assert len(bookmark.mistimed) == mistimed


@pytest.mark.parametrize(("newest_s", "is_whole"), [(60, True), (30, False)])
def test_a_store_witness_still_knows_how_far_the_readings_went(tmp_path, newest_s, is_whole):
    with closing(Store(tmp_path)) as store:
        store.add(cycles.reading(newest_s))
    shutil.copy(Path(__file__).with_name("format-2") / "store-witness.json", tmp_path)
    with closing(Store(tmp_path)) as store:
        assert store.health().ok == is_whole


def test_a_network_camera_gets_back_the_settings_that_a_release_noted(tmp_path):
    saved = (Path(__file__).with_name("format-2") / "network-camera.json").read_text()
    with Mobotix() as web:
        address = f"127.0.0.1:{web.server_port}"
        (tmp_path / "network-camera.json").write_text(saved.replace("camera.invalid", address))
        camera_for(web, tmp_path).capture(cycles.NOON)
        assert web.limits == {"ca_exp_min": "40", "ca_exp_max": "9000"}
