"""`inspect`: what its sheet says, and which capture it draws."""

import shutil
from datetime import UTC, datetime

import cv2
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from skyimagerd.api import Capture, Frame, Processor, Reference
from skyimagerd.batch.inspection.choice import choose_capture
from skyimagerd.batch.inspection.sheet import draw_sheet
from tests.forked import skyimagerd
from tests.needs import shared_data
from tests.processor.skies import CALIBRATION, TIME, Camera


@pytest.fixture
def words_on(monkeypatch):
    said = []
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *_, **__: said.extend(figure.findobj(Text))
    )

    def words(*arguments):
        draw_sheet(*arguments)
        return " ".join(" ".join(text.get_text() for text in said).split())

    return words


def test_the_sheet_gives_the_numbers_of_an_analytic_sky(words_on):
    camera = Camera()
    processor = Processor(camera.config(), CALIBRATION)
    words = words_on(camera.capture(31.83, dni=800), processor, Reference(725), "a $title$")
    for expected in (
        "Smear frame, 75 µs",
        "9 px clipped",
        "Method combined",
        "DHI 100 ±",
        "a $title$",
    ):
        assert expected in words


def test_frames_that_cannot_be_used_are_shown_with_the_cause(words_on):
    camera = Camera()
    short, middle, _ = camera.capture(30.0).bracket
    torn = Capture(TIME, (short, middle, Frame(middle.pixels * 0, 48000)))
    words = words_on(torn, Processor(camera.config()), None, "torn")
    assert "48000 µs" in words
    assert "cannot be used" in words


def test_a_file_stands_for_its_capture_and_a_folder_for_the_highest_sun(uncalibrated, other_day):
    images, inputs = other_day / "images", uncalibrated.inputs()
    one, near = next(images.glob("*T0905*")), datetime(2016, 6, 15, 9, 20, 10, tzinfo=UTC)
    chosen = [
        choose_capture(path, inputs, time)[0]
        for path, time in ((one, None), (images, near), (images, None))
    ]
    assert [(f"{each.time:%H:%M}", len(each.names)) for each in chosen] == [
        ("09:05", 4),
        ("09:20", 4),
        ("10:11", 4),
    ]


def test_undated_real_pictures_need_no_configuration(tmp_path):
    shutil.copytree(shared_data("camera-files/bracket-singapore"), tmp_path / "images")
    done = skyimagerd("inspect", "images", "-o", "sheet.png", cwd=tmp_path)
    assert "and 2 more" in done.stdout, done.stderr
    assert cv2.imread(str(tmp_path / "sheet.png")).shape == (950, 1700, 3)
