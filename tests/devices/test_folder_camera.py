import os
import shutil
import time
from collections import Counter
from datetime import timedelta

import cv2
import pytest

from skyimagerd.devices import folder_camera, folder_watcher
from skyimagerd.devices.camera import open_camera
from skyimagerd.errors import DeviceError
from tests.devices.peers import NOON, configure, jpeg, sky
from tests.outputs.helpers import until
from tests.rig.gige_camera import pattern

EXPOSURES = (3000, 12000, 48000, 75)


class Folder:
    def __init__(self, root):
        self.path, self._state = root / "incoming", root / "state"
        self.path.mkdir()

    def camera(self, **settings):
        section = {"kind": "folder", "path": self.path, "settle_s": 0} | settings
        return open_camera(configure(camera=section, state_dir=self._state))

    def picture(self, minute, subfolder="", content=None):
        (self.path / subfolder).mkdir(exist_ok=True)
        file = self.path / subfolder / f"20160623_11{minute:02}00.jpg"
        file.write_bytes(content or jpeg(sky(minute)))

    def raw(self, minute, exposures=EXPOSURES):
        for exposure in exposures:
            name = f"20160623T11{minute:02}00Z_{exposure}us.png"
            cv2.imwrite(str(self.path / name), pattern(64, exposure))


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


def minutes(camera):
    return [capture.time.minute for capture in iter(lambda: camera.capture(NOON), None)]


def test_each_capture_comes_once_in_order_of_time(folder):
    camera = folder.camera()
    assert minutes(camera) == []
    folder.picture(2)
    folder.picture(1, "sub")
    (folder.path / "20160623_110300.jpg.part").write_bytes(jpeg(sky()))
    assert minutes(camera) == [1, 2]
    folder.picture(4, "sub")
    assert minutes(camera) == [4]


def test_a_restart_loses_nothing_and_repeats_at_most_the_capture_in_hand(folder):
    for minute in range(5):
        folder.picture(minute)
    stopped = folder.camera()
    assert stopped.capture(NOON).time.minute == 0
    stopped.close()
    killed = folder.camera()
    assert [killed.capture(NOON).time.minute for _ in range(2)] == [1, 2]
    assert minutes(folder.camera()) == [2, 3, 4]


def test_a_damaged_bookmark_starts_afresh(folder, tmp_path):
    folder.picture(0)
    assert minutes(folder.camera()) == [0]
    (tmp_path / "state" / "folder-camera.json").write_bytes(b"\0\0")
    assert minutes(folder.camera()) == [0]


def test_a_file_is_left_to_settle(folder):
    camera = folder.camera(settle_s=1)
    written = time.time()
    folder.picture(0)
    until(lambda: camera.capture(NOON))
    assert time.time() - written > 0.95


def test_a_half_written_file_is_waited_for(folder):
    camera = folder.camera()
    folder.picture(0, content=jpeg(sky())[:2000])
    assert minutes(camera) == []
    folder.picture(0)
    assert minutes(camera) == [0]


def test_a_file_that_stays_broken_is_reported_once(folder, monkeypatch):
    camera = folder.camera()
    folder.picture(0, content=jpeg(sky())[:2000])
    monkeypatch.setattr(folder_camera, "PATIENCE_S", 0)
    with pytest.raises(DeviceError, match=r"110000\.jpg: the image is truncated"):
        camera.capture(NOON)
    assert minutes(camera) == []


def test_a_raw_capture_is_waited_for_until_its_last_frame(folder):
    camera = folder.camera()
    for minute in range(3):
        for exposure in EXPOSURES:
            assert camera.capture(NOON) is None
            folder.raw(minute, [exposure])
        capture = camera.capture(NOON)
        assert (len(capture.bracket), capture.smear.exposure_us) == (3, 75)


def test_a_capture_that_was_never_completed_does_not_hold_up_the_next(folder):
    camera = folder.camera()
    folder.raw(0)
    folder.raw(1, [3000])
    assert minutes(camera) == [0]
    folder.raw(2)
    with pytest.raises(DeviceError, match=r"110100Z_3000us\.png: the capture is incomplete"):
        camera.capture(NOON)
    assert minutes(camera) == [2]


def test_one_name_that_is_written_again_and_again(folder):
    camera = folder.camera()
    for minute in range(2):
        picture = jpeg(sky(minute), DateTimeOriginal=f"2016:06:23 11:0{minute}:00")
        (folder.path / "current.jpg").write_bytes(picture)
        assert minutes(camera) == [minute]


def test_a_time_in_the_future_is_reported_and_blocks_nothing(folder):
    camera = folder.camera()
    (folder.path / "20360623_120000.jpg").write_bytes(jpeg(sky()))
    with pytest.raises(DeviceError, match=r"in the future; check files\.timezone"):
        camera.capture(NOON)
    time.sleep(0.02)
    folder.picture(0)
    assert camera.capture(NOON).time.minute == 0
    assert camera.capture(NOON) is None


def test_a_writer_that_has_stopped_is_a_fault_but_the_night_is_not(folder):
    camera = folder.camera(stale_after_s=100)
    assert [camera.capture(NOON + timedelta(seconds=s)) for s in (0, 50, 100)] == [None] * 3
    with pytest.raises(DeviceError, match="no new image since 2016-06-23 12:00"):
        camera.capture(NOON + timedelta(seconds=150))
    assert camera.capture(NOON + timedelta(hours=12)) is None


def test_old_folders_are_not_listed_again(folder, monkeypatch):
    monkeypatch.setattr(folder_camera, "WATCHED_FILES", 4)
    for minute in range(10):
        folder.picture(minute, "old" if minute < 4 else "new")
        time.sleep(0.02)
    camera = folder.camera()
    assert minutes(camera) == [7, 8, 9]

    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: listed.append(path) or scandir(path))
    folder.picture(10, "new")
    assert minutes(camera) == [10]
    assert str(folder.path / "new") in listed
    assert str(folder.path / "old") not in listed
    folder.picture(11, "old")
    assert minutes(camera) == [11]
    monkeypatch.undo()
    shutil.rmtree(folder.path / "old")
    assert minutes(camera) == []


@pytest.mark.parametrize("restart", [False, True])
def test_an_excursion_of_the_clock_loses_nothing_and_repeats_nothing(folder, restart):
    camera, next_year = folder.camera(), NOON.replace(year=2017)
    folder.picture(1)
    assert minutes(camera) == [1]
    (folder.path / "20170623_110200.jpg").write_bytes(jpeg(sky(2)))
    assert camera.capture(next_year).time.year == 2017
    if restart:
        camera.close()
        camera = folder.camera()
    folder.picture(3)
    assert minutes(camera) == [3]
    camera.close()
    assert folder.camera().capture(next_year) is None


def test_a_bookmark_of_the_first_format_is_kept_unless_it_is_in_the_future(folder, tmp_path):
    for minute in (57, 58):
        folder.picture(minute)
    (tmp_path / "state").mkdir()
    for marked, expected in (("2016-06-23T11:57", [58]), ("2031-01-01T00:00", [57, 58])):
        content = f'{{"format": 1, "folder": "{folder.path}", "time": "{marked}:00+00:00"}}'
        (tmp_path / "state/folder-camera.json").write_text(content)
        assert minutes(folder.camera()) == expected


def test_stray_files_are_looked_at_once_and_new_pictures_are_still_found(folder, monkeypatch):
    monkeypatch.setattr(folder_camera, "WATCHED_FILES", 10)
    monkeypatch.setattr(folder_watcher, "_TIME_STEP_S", 0.02)
    for number in range(6000):
        (folder.path / f"stray{number}.{'jpg' if number % 2 else 'txt'}").touch()
    time.sleep(0.05)
    camera = folder.camera()
    assert minutes(camera) == []

    calls = Counter()
    for name, plain in (("stat", os.stat), ("scandir", os.scandir)):
        monkeypatch.setattr(
            os, name, lambda *a, n=name, f=plain, **o: calls.update([n]) or f(*a, **o)
        )
    assert minutes(camera) == [] and calls["scandir"] == 0
    folder.picture(1)
    folder.picture(2, "later")
    assert minutes(camera) == [1, 2] and calls["stat"] < 300
