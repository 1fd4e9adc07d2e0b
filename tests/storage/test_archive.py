import threading
from dataclasses import replace
from datetime import UTC, timedelta

import numpy as np
import pytest

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import encoding, find_captures, read_capture
from skyimagerd.formats.pictures.metadata import FrameNote
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Frame
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage import archive as archive_module
from skyimagerd.storage import codec
from skyimagerd.storage.archive import FrameArchive
from tests.devices.peers import NOON, configure, jpeg, sky
from tests.outputs.helpers import until


def archive_all(config, *captures):
    for capture in captures:
        archive = FrameArchive(config)
        archive.start()
        archive.add(capture)
        archive.stop()
    return archive


def read_back(archive):
    captures, skipped = find_captures(archive.folder, UTC)
    assert skipped == []
    return [read_capture(files, configure()) for files in captures]


def picture_at(hours):
    return Capture(NOON + timedelta(hours=hours), (Frame(sky(), 500),))


def described(frame):
    if frame is None:
        return None
    numbers = frame.exposure_us, frame.gain, frame.offset, frame.illuminance_lx
    return numbers, frame.pixels.dtype, frame.pixels.shape, frame.pixels.tobytes()


def assert_same(found, expected):
    assert found.time == expected.time
    assert list(map(described, found.bracket)) == list(map(described, expected.bracket))
    assert described(found.smear) == described(expected.smear)


@pytest.mark.parametrize("camera", ["ccd-usi", "jpeg-auto"])
def test_archived_frames_give_the_same_observation(tmp_path, camera):
    station = SimulatedStation(configure().station, preset(camera, 256), rows=24)
    config = Config.model_validate(station.settings(lens=True) | {"state_dir": tmp_path})
    capture = station.capture(NOON)
    (found,) = read_back(archive_all(config, capture))
    assert_same(found, capture)
    live, again = (codec.encode(Processor(config, None).observe(c)) for c in (capture, found))
    assert live == again


def test_files_have_the_documented_names(tmp_path):
    frames = [Frame(np.zeros((32, 32), np.uint16), us) for us in (74.9, 1000, 3000, 12000)]
    capture = Capture(NOON, tuple(frames))
    archive = archive_all(configure(state_dir=tmp_path), capture)
    assert {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.png")} == {
        f"frames/2016-06-23/20160623T120000Z_{us}us.png" for us in (74.9, 1000, 3000, 12000)
    }
    assert_same(read_back(archive)[0], capture)


def test_pictures_that_differ_only_in_gain(tmp_path):
    frames = tuple(Frame(sky(n), 1e3 / 3, gain, (0, 0), 812.5) for n, gain in enumerate((0.5, 2)))
    capture = Capture(NOON, frames)
    assert_same(read_back(archive_all(configure(state_dir=tmp_path), capture))[0], capture)


def test_a_jpeg_is_kept_as_it_came(tmp_path):
    original = jpeg(sky(), b"EXP=160\nGNG=2048\nLXR=5000\n")
    (tmp_path / "20160623_120000.jpg").write_bytes(original)
    capture = read_capture(find_captures(tmp_path, UTC).captures[0], configure())
    archive = archive_all(configure(archive={"path": tmp_path / "kept"}), capture)
    assert [file.read_bytes() for file in archive.folder.rglob("*.jpg")] == [original]
    assert_same(read_back(archive)[0], capture)


def test_a_note_from_a_newer_version_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(FrameNote, "model_dump_json", lambda note: '{"format": 2}')
    with pytest.raises(InputError, match="newer skyimagerd"):
        read_back(archive_all(configure(state_dir=tmp_path), picture_at(0)))


def test_the_oldest_captures_give_way_and_other_files_never(tmp_path):
    size = sum(map(len, encoding.encode_capture(picture_at(0)).values()))
    count = int(1e6 // size)
    config = configure(archive={"path": tmp_path, "max_gb": 0.001})
    (tmp_path / "2001-01-01").mkdir()
    (tmp_path / "2001-01-01" / "notes.png").write_bytes(bytes(2_000_000))
    archive = FrameArchive(config)
    archive.start()
    for hours in range(count + 15):
        archive.add(picture_at(hours))
        stem = f"{picture_at(hours).time:%Y-%m-%d/%Y%m%dT%H%M%SZ}"
        until((tmp_path / f"{stem}_500us.png").exists)
    archive.stop()

    captures = find_captures(tmp_path, UTC).captures
    assert [files.time for files in captures] == [picture_at(15 + n).time for n in range(count)]
    assert not (tmp_path / "2016-06-23").exists()
    restarted = FrameArchive(config)
    assert restarted.size_bytes() == archive.size_bytes() == count * size
    assert restarted.drop_oldest(size + 1) == 2 * size
    assert restarted.drop_oldest(10**9) == (count - 2) * size
    assert [file.name for file in tmp_path.rglob("*.png")] == ["notes.png"]


def test_one_capture_is_kept_of_each_interval(tmp_path):
    archive = FrameArchive(configure(state_dir=tmp_path, archive={"interval_s": 7200}))
    for hours in range(4):
        archive.add(picture_at(hours))
    archive.start()
    archive.stop()
    assert [capture.time.hour for capture in read_back(archive)] == [12, 14]


def test_a_slow_disk_never_blocks_the_caller(tmp_path, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(archive_module, "_write_together", lambda *_: disk.wait(60))
    archive = FrameArchive(configure(state_dir=tmp_path))
    archive.start()
    for hours in range(10):
        archive.add(picture_at(hours))
    health = archive.health()
    disk.set()
    archive.stop()
    assert not health.ok
    assert health.data["missed"] >= 7


def test_a_failed_write_leaves_no_part_of_the_capture_and_the_next_one_succeeds(tmp_path):
    archive = FrameArchive(configure(archive={"path": tmp_path}))
    bracket = replace(picture_at(0), bracket=(Frame(sky(), 500), Frame(sky(), 2000)))
    (tmp_path / "2016-06-23").mkdir()
    (full := tmp_path / "2016-06-23" / "20160623T120000Z_2000us.png").symlink_to("/dev/full")
    archive.start()
    archive.add(bracket)
    until(lambda: not archive.health().ok)
    assert "No space left" in archive.health().detail
    assert list((tmp_path / "2016-06-23").iterdir()) == [full]
    full.unlink()
    archive.add(picture_at(1))
    archive.stop()
    assert archive.health().ok
    assert len(read_back(archive)) == 1
