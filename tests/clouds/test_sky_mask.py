"""The picture in which a user blacks out what is not sky."""

import json
import pickle

import numpy as np
import pytest
from PIL import Image

from skyimagerd.api import InputError, Processor, load_config
from tests.clouds.pictures import SITE, SUN, ZENITH_DEG, capture, clouds_in, drawn_sky

WALL = np.s_[40:70, 100:150]


def configured(folder):
    (folder / "config.yaml").write_text(json.dumps({"station": SITE, "sky_mask": "mask.png"}))
    return load_config(folder / "config.yaml")


def as_picture(sky, kind):
    white = Image.fromarray(np.uint8(255 * sky))
    return {
        "1 bit": white.convert("1"),
        "palette": white.convert("P"),
        "0 and 1": Image.fromarray(np.uint8(sky)),
        "16 bit": Image.fromarray(np.uint16(65_535 * sky)),
        "transparent": Image.merge("LA", [white.point(lambda _: 255), white]),
        "one of ours": Image.fromarray(np.uint8(sky * np.where(ZENITH_DEG < 30, 255, 100))),
        "larger": white.resize((2400, 2000)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["1 bit", "palette", "0 and 1", "16 bit", "transparent", "one of ours", "larger"]
)
def test_a_masked_wall_is_neither_cloud_nor_the_sun(tmp_path, kind):
    rgb, sky = drawn_sky(), np.ones(ZENITH_DEG.shape, bool)
    rgb[WALL], sky[38:72, 98:152] = 1, False
    as_picture(sky, kind).save(tmp_path / "mask.png")
    config = pickle.loads(pickle.dumps(configured(tmp_path)))
    (tmp_path / "mask.png").unlink()
    clouds, spot = clouds_in(rgb, config), Processor(config).observe(capture(rgb)).spot
    assert clouds.cover < 0.01
    assert not clouds.mask[WALL].any()
    assert (spot.x, spot.y) == pytest.approx(SUN, abs=1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.write_text("no picture"), "cannot be read as a picture"),
        (lambda path: Image.new("L", (240, 200)).save(path), "leaves no sky"),
    ],
)
def test_a_bad_mask_is_refused_with_the_configuration(tmp_path, make, cause):
    make(tmp_path / "mask.png")
    with pytest.raises(InputError, match=f"sky_mask.*mask.png.*{cause}"):
        configured(tmp_path)


def test_a_mask_of_another_shape_is_named(tmp_path):
    Image.new("L", (200, 240), 255).save(tmp_path / "mask.png")
    with pytest.raises(InputError, match=r"200 × 240 px.*240 × 200 px"):
        clouds_in(drawn_sky(), configured(tmp_path))
