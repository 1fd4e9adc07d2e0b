"""What researchers take away: masks, motion and keograms."""

import json
from datetime import timedelta

import cv2
import numpy as np
import pytest
from matplotlib.figure import Figure

from skyimagerd import api
from skyimagerd.batch.inputs import open_inputs
from skyimagerd.batch.inspection.keogram import keograms
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.process import process_inputs
from skyimagerd.batch.progress import Progress
from tests.clouds.pictures import AZIMUTH_DEG, LENS, NOON, SITE, ZENITH_DEG, drawn_sky, save
from tests.forked import skyimagerd

NORTHERN_CLOUD = (np.cos(np.radians(AZIMUTH_DEG)) > 0.5) & (ZENITH_DEG < 90)


def name_at(**after):
    return f"{NOON + timedelta(**after):%Y%m%dT%H%M%SZ}"


def station(folder, **sections):
    (folder / "config.yaml").write_text(json.dumps({"station": SITE, "lens": LENS} | sections))
    return api.load_config(folder / "config.yaml")


@pytest.fixture
def two_days(tmp_path):
    """Cloud in the north on the first day, and none on the second. One picture is of the night."""
    for day, cloud in enumerate([NORTHERN_CLOUD, None]):
        for minute in range(3):
            noise = np.random.default_rng(minute).normal(1, 0.01, (*ZENITH_DEG.shape, 1))
            name = f"pictures/day{day}/{name_at(days=day, minutes=minute)}.jpg"
            save(tmp_path / name, drawn_sky(cloud) * noise)
    save(tmp_path / f"pictures/day0/{name_at(hours=12)}.jpg", 0 * drawn_sky())
    return open_inputs(station(tmp_path), tmp_path / "pictures", None)


def test_each_picture_gets_a_mask_of_its_size_and_stem(two_days, tmp_path):
    process_inputs(two_days, tmp_path / "out.csv", Workers(2), Progress(), masks=tmp_path / "masks")
    pictures, masks = (
        sorted(path.relative_to(tmp_path / name) for path in (tmp_path / name).rglob("*.*"))
        for name in ("pictures", "masks")
    )
    assert masks == [each.with_suffix(".png") for each in pictures]
    first, night = (cv2.imread(str(tmp_path / "masks" / masks[n]), -1) for n in (0, 3))
    assert np.mean(first == np.select([ZENITH_DEG > 90, NORTHERN_CLOUD], [0, 255], 100)) > 0.97
    assert (night.shape, night.any()) == (first.shape, False)


@pytest.mark.parametrize("masks", ["pictures", "pictures/masks"])
def test_masks_are_never_written_among_the_pictures(two_days, tmp_path, masks):
    with pytest.raises(api.InputError, match="outside that of the pictures"):
        process_inputs(two_days, None, Workers(1), Progress(), masks=tmp_path / masks)
    assert not list(tmp_path.rglob("*.png"))


def test_a_cropped_frames_mask_is_cropped_too(uncalibrated, other_day, tmp_path):
    inputs = open_inputs(uncalibrated.inputs().config, other_day / "images", None)
    first = inputs.captures()[0]
    inputs = open_inputs(inputs.config, inputs.folder, None, end=first.time + timedelta(seconds=1))
    process_inputs(inputs, tmp_path / "out.csv", Workers(1), Progress(), masks=tmp_path / "masks")
    for path in first.paths:
        mask = cv2.imread(str(tmp_path / "masks" / path.name), -1)
        assert mask.shape == cv2.imread(str(path), -1).shape
        assert mask[len(mask) // 2].any()


def test_a_keogram_runs_from_north_to_south_with_the_cover_under_it(two_days, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    days = [str(day) for day, _ in keograms(two_days, None, Workers(1), Progress())]
    assert days == ["2021-06-21", "2021-06-22"]
    sky, _, cover = figures[0].axes
    red, _, blue = np.moveaxis(np.asarray(sky.images[0].get_array(), float), -1, 0)
    assert (red[45] > 0.9 * blue[45]).all()
    assert (red[150] < 0.6 * blue[150]).all()
    assert cover.lines[0].get_ydata() == pytest.approx([1 / 3] * 3, abs=0.03)


def test_inspect_on_a_folder_writes_the_keograms_beside_the_sheet(two_days, tmp_path):
    done = skyimagerd("inspect", "pictures", "-o", "look.png", "-j", 1, cwd=tmp_path)
    names = ["look-keogram-2021-06-21.png", "look-keogram-2021-06-22.png", "look.png"]
    assert sorted(path.name for path in tmp_path.glob("*.png")) == names, done.stderr
    assert all(name in done.stdout for name in names)


def test_python_gives_the_motion_of_drawn_cloud(tmp_path):
    """Cloud at 1000 m drifts from the west at 4 m/s."""
    field = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(400, 400)), (0, 0), 6)
    reach, turn = np.tan(np.radians(np.minimum(ZENITH_DEG, 82))), np.radians(AZIMUTH_DEG)
    for minute in range(12):
        east, north = reach * np.sin(turn) - 0.24 * minute, reach * np.cos(turn)
        cloud = cv2.remap(field, *(np.float32(200 + 20 * v) for v in (east, north)), 1) > 0.01
        save(tmp_path / f"pictures/{name_at(minutes=minute)}.jpg", drawn_sky(cloud))
    config = station(tmp_path, forecast={"cloud_base_m": 1000})
    first, *_, last = api.read_clouds(tmp_path / "pictures", config)
    assert first.motion is None
    assert last.motion.from_deg == pytest.approx(270, abs=8)
    assert last.motion.speed_m_s == pytest.approx(4, rel=0.15)
