"""FITS cards that change what the pixels or the time mean."""

from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits
from structlog.testing import capture_logs

from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import find_captures, read_capture
from tests.devices.peers import configure, jpeg, sky
from tests.rig.gige_camera import pattern

UPRIGHT = pattern(64, 30_000)


def read(folder, cards, pixels=UPRIGHT, name="light", files=None, **sensor):
    header = fits.Header({"DATE-OBS": "2024-06-21T11:00:00", "EXPTIME": 0.03, "BAYERPAT": "GRBG"})
    header.update(cards)
    fits.writeto(folder / f"{name}.fit", pixels, header, overwrite=True)
    files = {"timezone": "Europe/Zurich"} | (files or {})
    config = configure(sensor={"bit_depth": 12} | sensor, files=files)
    (found,), _ = find_captures(folder, config.files)
    return read_capture(found, config)


@pytest.mark.parametrize(
    ("cards", "pixels"),
    [
        ({"BAYERPAT": "GBRG", "XBAYROFF": 1, "YBAYROFF": 1}, UPRIGHT),
        ({"BAYERPAT": "RGGB", "XBAYROFF": 1}, UPRIGHT),
        ({"BAYERPAT": "BGGR", "YBAYROFF": 3}, UPRIGHT),
        ({"ROWORDER": "TOP-DOWN"}, UPRIGHT),
        ({"ROWORDER": "BOTTOM-UP"}, UPRIGHT[::-1]),
        ({"ROWORDER": "BOTTOM-UP", "BAYERPAT": "BGGR", "YBAYROFF": 1}, UPRIGHT[::-1]),
    ],
)
def test_offsets_and_row_order_give_the_same_mosaic(tmp_path, cards, pixels):
    np.testing.assert_array_equal(read(tmp_path, cards, pixels).bracket[0].pixels, UPRIGHT)


@pytest.mark.parametrize(
    ("unit", "factor"), [("tenth_db", 1.995), ("db", 1000), ("percent", 0.6), ("ignore", 1)]
)
def test_a_gain_of_unknown_unit_is_refused_until_the_unit_is_given(tmp_path, unit, factor):
    cards = {"INSTRUME": "indi-allsky", "GAIN": 60}
    with pytest.raises(InputError, match=r"gain is 60.*sensor\.gain_unit"):
        read(tmp_path, cards)
    assert read(tmp_path, cards, gain_unit=unit).bracket[0].gain == pytest.approx(factor, 1e-3)


@pytest.mark.parametrize(
    ("name", "cards", "files", "hour", "is_named"),
    [
        ("20240621_110000", {}, {}, 9, True),
        ("20240621_110000", {"INSTRUME": "indi-allsky"}, {}, 9, False),
        ("20240621_130000", {"INSTRUME": "indi-allsky"}, {}, 11, False),
        ("20240621_130000", {}, {}, 11, False),
        ("20240621_130000", {}, {"timezone": "UTC"}, 11, True),
        ("20240621_110000", {"TIMESYS": "UTC"}, {}, 11, True),
        ("20240621_110000", {"DATE-OBS": ("2024-06-21T11:00:00", "UTC start")}, {}, 11, True),
        ("light", {}, {}, 11, True),
        ("light", {}, {"pictures_timezone": "+01:00"}, 10, False),
        ("light", {"DATE-OBS": "2024-06-21T11:00:00.5+03:00"}, {}, 8, False),
    ],
)
def test_a_convention_gives_way_to_what_is_stated(tmp_path, name, cards, files, hour, is_named):
    with capture_logs() as said:
        capture = read(tmp_path, cards, name=name, files=files)
    assert capture.time == datetime(2024, 6, 21, hour, tzinfo=UTC)
    assert any("pictures_timezone" in line["event"] for line in said) == is_named


def test_an_absurd_number_of_axes_is_refused_by_name(tmp_path):
    read(tmp_path, {}, name="20240621_110000")
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"         2 / number", b" 999999999 / number"))
    config = configure()
    with pytest.raises(InputError, match="NAXIS is 999999999, over the limit of 999"):
        read_capture(find_captures(tmp_path, config.files).captures[0], config)


@pytest.mark.parametrize(
    ("name", "time_format"),
    [("cam7_21-06-24_1100.jpg", "%d-%m-%y_%H%M"), ("21Jun2024/x11h.jpg", "%d%b%Y/x%Hh")],
)
def test_any_spelling_of_a_name_can_be_given(tmp_path, name, time_format):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(jpeg(sky()))
    assert "files.time_format" in find_captures(tmp_path, configure().files).skipped[0]
    (found,), _ = find_captures(tmp_path, configure(files={"time_format": time_format}).files)
    assert found.time == datetime(2024, 6, 21, 11, tzinfo=UTC)
