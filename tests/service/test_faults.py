"""The fault campaign, on simulated time. test_process.py has the faults that need a process."""

import json
import random
import socket
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
import pytest
from paho.mqtt import client as paho

from skyimagerd.errors import DeviceError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records.calibration import DiffuseModel
from skyimagerd.sky.scene import Scene
from skyimagerd.storage.calibrations import CalibrationCatalogue
from tests.outputs.helpers import until
from tests.service.roof import Roof, delivered
from tests.storage.small_disk import fill, small_disk


def calibrated(folder, **sections):
    roof = Roof(folder, **sections)
    roof.settings["lens"] = roof.station.settings(lens=True)["lens"]
    calibration = Calibration(id="first", diffuse=DiffuseModel(scale=3000))
    CalibrationCatalogue(roof.config).save(calibration)
    return roof


def carries_on(roof):
    """Captures, the pyranometer, SCADA and the dashboard are all up to date."""
    (reading,) = roof.cycles()
    assert reading["smear_column"] and reading["reference_ghi"]
    assert roof.scada()["reference_ghi"] == reading["reference_ghi"]
    assert reading["time"].encode() in roof.get("/api/latest")[1]


def lost_frame(capture):
    raise DeviceError("a frame was lost")


def driver_bug(capture):
    raise KeyError("Width")


def wrong_shapes(capture):
    first, *others = capture.bracket
    return replace(capture, bracket=(replace(first, pixels=first.pixels[:64]), *others))


def blank_frames(capture):
    frames = [
        replace(f, pixels=np.full_like(f.pixels, 64)) for f in (*capture.bracket, capture.smear)
    ]
    return replace(capture, bracket=tuple(frames[:3]), smear=frames[3])


@pytest.mark.parametrize("fault", [lost_frame, driver_bug, wrong_shapes, blank_frames, "hang"])
def test_a_failing_camera(tmp_path, monkeypatch, fault):
    roof, release = calibrated(tmp_path), threading.Event()
    if fault == "hang":
        fault = lambda capture: release.wait() and capture  # noqa: E731
        roof.settings["service"] |= {"capture_timeout_s": 2}
    capture = roof.station.capture
    with roof.running():
        until(lambda: roof.cycles() and roof.scada()["ghi"])
        with monkeypatch.context() as patch:
            patch.setattr(roof.station, "capture", lambda time: fault(capture(time)))
            for reading in roof.cycles(2):
                assert "camera_fault" in reading["flags"] and reading["hybrid_dni"] is None
                assert "separated" in reading["flags"] and reading["quality"] == "good"
            assert roof.scada()["ghi"] == pytest.approx(reading["reference_ghi"], abs=0.51)
            assert reading["reference_ghi"] > 500
            assert roof.faulty() == {"camera"} and roof.get("/healthz")[0] == 503
        release.set()
        until(lambda: roof.cycles() and not roof.faulty())
    assert roof.stored() == roof.published


def test_a_bug_in_the_estimate_costs_only_the_cameras_values(tmp_path, monkeypatch):
    monkeypatch.setattr(Scene, "sky", lambda *_: 1 / 0)
    with calibrated(tmp_path).running() as roof:
        (reading,) = roof.cycles()
        assert roof.faulty() == {"camera"}
    assert reading["reference_ghi"] > 500 and reading["hybrid_dni"] is None
    assert roof.history.count_samples() == 1


def test_a_pyranometer_that_goes_away(tmp_path):
    with calibrated(tmp_path).running() as roof:
        carries_on(roof)
        roof.sensor.stop()
        (reading,) = roof.cycles()
        assert "reference_fault" in reading["flags"] and reading["smear_column"]
        assert roof.scada()["reference_ghi"] is None and roof.faulty() == {"pyranometer"}
        roof.sensor.start()
        until(lambda: roof.cycles() and not roof.faulty())
        carries_on(roof)


@pytest.mark.parametrize("fault", ["restart", "login", "topic", "callback"])
def test_a_failing_broker(tmp_path, broker, monkeypatch, fault):
    broker.start()
    before = broker.subscribe()
    with Roof(tmp_path, mqtt={"port": broker.port}).running() as roof:
        roof.cycles(2)
        until(lambda: len(delivered(before)) == 2 and not roof.daemon.parts.store.backlog())
        broker.stop()
        if fault == "login":
            broker.start(*broker.login("someone", "else"))
        elif fault == "topic":
            broker.start(broker.allow("skyimager/roof/status"))
        elif fault == "callback":
            broker.start()
            ours = property(lambda client: lambda *_: 1 / 0, lambda client, callback: None)
            monkeypatch.setattr(paho.Client, "on_publish", ours)
        sign = {"restart": "refused", "login": "login", "topic": "refuses", "callback": "Zero"}
        until(lambda: sign[fault] in roof.health()["parts"]["mqtt"]["detail"])
        for _ in range(3):
            carries_on(roof)
        assert roof.faulty() == {"mqtt"}
        broker.stop()
        monkeypatch.undo()
        broker.start(broker.allow())
        after = broker.subscribe()
        broker.allow("#")
        broker.reload()
        until(lambda: delivered(before + after) == roof.published)
        until(lambda: not roof.faulty())


@pytest.mark.parametrize("full_at_start", [True, False])
def test_a_full_disk(tmp_path, broker, full_at_start):
    broker.start()
    messages = broker.subscribe()
    with small_disk(tmp_path / "disk", 8) as disk:
        roof = Roof(disk, mqtt={"port": broker.port}, archive={"interval_s": 3600})
        if full_at_start:
            fill(disk)
        with roof.running():
            roof.cycles(2)
            until(lambda: fill(disk) and roof.cycles() and "store" in roof.faulty())
            for _ in range(3):
                carries_on(roof)
            until(lambda: delivered(messages) == roof.published)
            (disk / "filler").unlink()
            carries_on(roof)
            assert "store" not in roof.faulty()
        assert roof.stored() == roof.published


def test_a_corrupt_database_is_set_aside(tmp_path):
    with Roof(tmp_path).running() as roof:
        roof.cycles(2)
    damaged = random.Random(1).randbytes(200) + roof.history.path.read_bytes()[200:]
    roof.history.path.write_bytes(damaged)
    with roof.running():
        carries_on(roof)
        assert roof.faulty() == {"store"}
    assert [path.read_bytes() for path in tmp_path.glob("state/*damaged*.sqlite")] == [damaged]
    assert roof.stored() == roof.published[2:]


@pytest.mark.parametrize("while_running", [True, False])
def test_a_corrupt_calibration_is_set_aside_for_the_one_before(tmp_path, while_running):
    roof = calibrated(tmp_path)
    catalogue = CalibrationCatalogue(roof.config)
    catalogue.save(Calibration(id="second", diffuse=DiffuseModel(scale=2900)))
    path = catalogue.path("second")
    path.chmod(0o644)
    damaged = path.read_bytes().replace(b"2900", b"29")
    if not while_running:
        path.write_bytes(damaged)
    with roof.running():
        if while_running:
            assert roof.cycles()[0]["calibration"] == "second"
            path.write_bytes(damaged)
        carries_on(roof)
        assert roof.published[-1]["calibration"] == "first"
        assert roof.faulty() == {"calibration"}
    assert [aside.read_bytes() for aside in catalogue.set_aside()] == [damaged]


def test_stale_values_are_withdrawn_when_readings_stop(tmp_path, broker):
    broker.start()
    with calibrated(tmp_path, mqtt={"port": broker.port}).running() as roof:
        roof.cycles()
        until(lambda: "skyimager/roof/ghi" in broker.retained())
        roof.clock.step(100)
        assert roof.scada() == {"ghi": None, "reference_ghi": None}
        until(lambda: "skyimager/roof/ghi" not in broker.retained())
        assert json.loads(roof.get("/api/latest")[1]).get("ghi") is None


def test_many_idle_churning_and_malformed_clients(tmp_path):
    noise = random.Random(2)
    with Roof(tmp_path).running() as roof, ExitStack() as idle:
        modbus, web = (("127.0.0.1", roof.settings[name]["port"]) for name in ("scada", "web"))
        for _ in range(200):
            idle.enter_context(socket.create_connection(modbus, timeout=40))
        carries_on(roof)
        malformed = [
            (modbus, bytes.fromhex("0001 0000 0006 01 03 9c40 0000")),
            (modbus, bytes.fromhex("0001 0000 ffff 01 03")),
            (modbus, bytes.fromhex("0001 0000 0006 01 06 9c48 0001")),
            (modbus, b"GET / HTTP/1.1\r\n\r\n"),
            (web, b"GET /" + b"a" * 100_000 + b" HTTP/1.1\r\n\r\n"),
            (web, b"GET /api/readings?start=%ff HTTP/1.1\r\nHost: localhost\r\n\r\n"),
            (web, b"POST / HTTP/1.1\r\nContent-Length: -1\r\n\r\n"),
            *((address, noise.randbytes(300)) for address in (modbus, web) for _ in range(5)),
        ]
        for number, (address, request) in enumerate(malformed * 12 + [(modbus, b"")] * 200):
            with socket.create_connection(address, timeout=40) as client, suppress(OSError):
                client.sendall(request)
            if number % 100 == 0:
                carries_on(roof)
        carries_on(roof)
        assert roof.faulty() == set()
    assert roof.stored() == roof.published
