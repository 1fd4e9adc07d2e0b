"""The daemon's ordinary work, on simulated time."""

import threading
from datetime import UTC, datetime, timedelta

import pytest

from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.formats.pictures import find_captures
from skyimagerd.formats.pictures.encoding import encode_capture
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records.calibration import DiffuseModel
from skyimagerd.storage.calibrations import CalibrationCatalogue
from tests.outputs.helpers import until
from tests.service.roof import MORNING, Roof, delivered, seconds


def test_a_reading_reaches_store_broker_scada_and_web_alike(tmp_path, broker):
    broker.start()
    messages = broker.subscribe()
    with Roof(tmp_path, mqtt={"port": broker.port}).running() as roof:
        readings = roof.cycles(3)
        assert [r["time"][11:] for r in readings] == ["09:00:00Z", "09:00:30Z", "09:01:00Z"]
        assert readings[0]["flags"] == ["uncalibrated", "separated"]
        assert readings[0]["smear_column"] is not None
        truth = roof.station.truth(MORNING).ghi
        assert readings[0]["reference_ghi"] == pytest.approx(truth, rel=0.02)
        until(lambda: delivered(messages) == readings)
        assert roof.stored() == readings
        ghi = readings[-1]["reference_ghi"]
        assert roof.scada() == {"ghi": round(ghi), "reference_ghi": ghi}
        assert roof.get("/page/sky.jpg")[0] == 200
        assert roof.faulty() == set()
    assert roof.history.count_samples() == 3
    assert [minute.start.minute for minute in roof.history.minutes()] == [59, 0, 1]
    assert broker.retained()["skyimager/roof/status"] == "offline"


def test_a_cadence_of_one_second_misses_no_tick_and_centres_each_reference(tmp_path):
    roof = Roof(tmp_path, cadence_s=1)
    roof.sensor._ghi = lambda time: 600 + 20 * (time - MORNING.timestamp())
    with roof.running():
        roof.cycles(8)
    offsets = [seconds(reading) - MORNING.timestamp() for reading in roof.published]
    assert offsets == list(range(-1, 7))
    # The last one was cut short by the stop.
    for offset, reading in list(zip(offsets, roof.published, strict=True))[:-1]:
        assert reading["reference_ghi"] == pytest.approx(600 + 20 * offset, abs=6)


def test_night_has_the_pyranometer_and_no_capture(tmp_path):
    roof = Roof(tmp_path, start=MORNING.replace(hour=23))
    roof.station.capture = lambda time: pytest.fail("a capture by night")
    with roof.running():
        (reading,) = roof.cycles()
        assert roof.faulty() == set()
    assert "night" in reading["flags"] and "camera_fault" not in reading["flags"]
    assert -4 < reading["reference_ghi"] < 0


def test_a_pyranometer_alone_is_a_station(tmp_path):
    with Roof(tmp_path, camera=None).running() as roof:
        (reading,) = roof.cycles()
        assert "camera" not in roof.health()["parts"] and roof.faulty() == set()
    assert reading["reference_ghi"] > 500 and "camera_fault" not in reading["flags"]


def test_a_folders_backlog_is_taken_in_one_cycle_and_only_once(tmp_path):
    roof = Roof(tmp_path, camera={"kind": "folder", "path": tmp_path, "settle_s": 0})
    roof.camera = None
    times = [MORNING - timedelta(minutes=minutes) for minutes in (40, 30, 20, 10)]
    for time in times:
        for name, content in encode_capture(roof.station.capture(time)).items():
            (tmp_path / name).write_bytes(content[:99] if time == times[1] else content)
    with roof.running():
        readings = roof.cycles(2)
        assert roof.faulty() == set()
    with roof.running():
        assert roof.cycles() == []
    assert [seconds(r) for r in readings] == [times[n].timestamp() for n in (0, 2, 3)]
    assert all(reading["smear_column"] and reading["reference_ghi"] is None for reading in readings)


def test_the_archive_holds_what_process_reads(tmp_path):
    with Roof(tmp_path, archive={}).running() as roof:
        roof.cycles()
    (files,), skipped = find_captures(tmp_path / "state" / "frames", UTC)
    assert (files.time, len(files.paths), skipped) == (MORNING, 4, [])


def test_new_calibrations_pins_and_rollbacks_need_no_restart(tmp_path):
    roof = Roof(tmp_path)
    roof.settings["lens"] = roof.station.settings(lens=True)["lens"]
    catalogue = CalibrationCatalogue(roof.config)
    with roof.running():
        for name, scale in (("one", 3000), ("two", 1500)):
            catalogue.save(Calibration(id=name, diffuse=DiffuseModel(scale=scale)))
            roof.cycles()
        catalogue.roll_back(MORNING)
        roof.cycles()
        catalogue.pin("two")
        roof.cycles()
        catalogue.new_period(datetime.fromtimestamp(roof.clock.now(), UTC))
        roof.cycles()
    assert [r["calibration"] for r in roof.published] == ["one", "two", "one", "two", None]
    assert roof.published[0]["dhi"] == pytest.approx(2 * roof.published[1]["dhi"], rel=0.02)


@pytest.mark.parametrize("trouble", ["raises", "hangs"])
def test_a_failing_nowcast_costs_no_reading(tmp_path, monkeypatch, trouble):
    release = threading.Event()
    update = (lambda *_: 1 / 0) if trouble == "raises" else (lambda *_: release.wait())
    with Roof(tmp_path, cadence_s=2).running() as roof:
        with monkeypatch.context() as patch:
            patch.setattr(Nowcaster, "advance", update)
            readings = roof.cycles(3)
            assert not roof.health()["parts"]["forecast"]["ok"]
        release.set()
        until(lambda: roof.cycles() and roof.health()["parts"]["forecast"]["ok"])
    assert len(readings) == 3 and all(r["smear_column"] and r["reference_ghi"] for r in readings)
    assert list(readings[0]) == list(roof.published[-1])


def test_the_nowcaster_gets_its_state_back_after_a_restart(tmp_path, monkeypatch):
    given, build = [], Nowcaster.__init__

    def spy(self, config, state):
        given.append(state)
        build(self, config, None)

    monkeypatch.setattr(Nowcaster, "__init__", spy)
    monkeypatch.setattr(Nowcaster, "state", lambda self: b"learned")
    roof = Roof(tmp_path)
    for _ in range(2):
        with roof.running():
            roof.cycles()
    assert given == [None, b"learned"]
