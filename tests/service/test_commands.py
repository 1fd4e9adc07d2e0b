"""init and doctor."""

import re
import socket
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from skyimagerd import logs
from skyimagerd.cli.main import app
from skyimagerd.clock import SystemClock
from skyimagerd.config import load_config
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.encoding import encode_capture
from skyimagerd.processor.pipeline import Processor
from skyimagerd.service.daemon import open_daemon
from skyimagerd.service.simulated import simulated_camera
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import SimulatedPyranometer
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.tools.doctor.camera import network_advice
from skyimagerd.tools.doctor.exposure import exposure_advice
from tests import almeria, needs
from tests.outputs.helpers import until
from tests.rig.gige_camera import SERIAL
from tests.service.process import write_config
from tests.service.roof import MORNING, PAYERNE, Roof

PLACE = ("--latitude", "-33.9", "--longitude", "-70.6")


@pytest.fixture
def cli(monkeypatch):
    monkeypatch.setattr(logs, "configure_logging", lambda *_: None)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def verdicts(result):
    """The text of each verdict on each part."""
    rows = (line.split(maxsplit=2) for line in result.stdout.splitlines()[:-2])
    found = {}
    for level, part, text in rows:
        found[level, part] = found.get((level, part), "") + text
    return found


@pytest.mark.parametrize(
    ("camera", "name"), [("genicam", "no"), ("folder", "007"), ("simulated", "Zürich: {a}, 'b'")]
)
def test_init_writes_a_configuration_that_loads(tmp_path, cli, camera, name):
    path = tmp_path / "new" / "config.yaml"
    assert cli("init", "-c", path, *PLACE, "--camera", camera, "--id", name).exit_code == 0
    config = load_config(path)
    assert (config.station.id, config.station.longitude, config.camera.kind) == (
        name,
        -70.6,
        camera,
    )
    text = path.read_text()
    with pytest.raises(InputError, match="exists already"):
        cli("init", "-c", path)
    assert path.read_text() == text


def test_the_commented_sections_of_init_are_valid(tmp_path, cli):
    path = tmp_path / "config.yaml"
    cli("init", "-c", path, *PLACE)
    path.write_text(re.sub(r"(?m)^( *)# (?= |[a-z_]+:)", r"\1", path.read_text()))
    config = load_config(path)
    assert config.pyranometer and config.planes and config.scada and config.mqtt


def test_init_makes_up_no_place(tmp_path, cli):
    assert "Fill in: latitude, longitude" in cli("init", "-c", tmp_path / "c.yaml").stdout
    with pytest.raises(InputError, match="latitude"):
        load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize("option", [("--latitude", "91"), ("--longitude", "nan"), ("--id", "a/b")])
def test_init_refuses_nonsense(tmp_path, cli, option):
    with pytest.raises(InputError, match=option[0]):
        cli("init", "-c", tmp_path / "c.yaml", *option)
    assert list(tmp_path.iterdir()) == []


def test_doctor_passes_a_sound_station_and_changes_nothing(tmp_path, cli, broker):
    broker.start()
    sensor = SimulatedPyranometer(lambda time: 700.0, SystemClock())
    sensor.start()
    sections = {"pyranometer": sensor.settings(), "web": {"port": needs.free_port()}}
    result = cli("doctor", "-c", write_config(tmp_path, mqtt={"port": broker.port}, **sections))
    sensor.stop()
    found = verdicts(result)
    assert result.exit_code == 0, result.stdout
    assert "exposure is good" in found["ok", "camera"]
    assert "It reads" in found["ok", "pyranometer"] and "publishing" in found["ok", "mqtt"]
    assert ("off", "scada") in found and ("ok", "disk") in found
    assert not (tmp_path / "state").exists()


def test_doctor_names_every_fault_at_once(tmp_path, cli, broker):
    broker.start(*broker.login("roof", "right"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = write_config(
            tmp_path,
            state_dir="config.yaml/state",
            camera={"kind": "genicam", "cti": "absent.cti"},
            pyranometer={"model": "kipp-smp", "serial_port": "absent"},
            mqtt={"port": broker.port, "username": "roof", "password": "hunter2"},
            scada={"port": taken.getsockname()[1]},
        )
        result = cli("doctor", "-c", config)
    faults = {part: text for (level, part), text in verdicts(result).items() if level == "fault"}
    assert result.exit_code == 1
    assert set(faults) >= {"camera", "pyranometer", "mqtt", "scada", "disk"}
    assert "camera.cti" in faults["camera"] and "login" in faults["mqtt"]
    assert "hunter2" not in result.output


def test_doctor_finds_and_tries_a_gige_camera(tmp_path, cli, rig):
    config = write_config(tmp_path, cadence_s=30, camera={"cti": str(rig.cti)})
    assert "no camera found" in verdicts(cli("doctor", "-c", config))["fault", "camera"]
    rig.switch_on(128)
    result = cli("doctor", "-c", config, "--only", "camera")
    assert result.exit_code == 0, result.stdout
    for sign in (SERIAL, "BayerGR12", "Packets of 1500", "receive buffer", "A test capture"):
        assert sign in result.stdout


def test_doctor_leaves_a_running_daemon_its_devices(tmp_path, cli):
    camera = {"kind": "genicam", "cti": "absent.cti"}
    config = write_config(tmp_path, camera=camera, web={"port": needs.free_port()})
    with open_daemon(load_config(config), SystemClock(), threading.Event()) as daemon:
        until(lambda: daemon.parts.web.health().ok)
        daemon.health.report(at_once=True)
        found = verdicts(cli("doctor", "-c", config))
    assert "daemon holds the camera" in found["warning", "camera"]
    assert "running daemon says" in found["ok", "web"]


def test_doctor_tells_of_a_camera_fault_that_only_the_daemon_sees(tmp_path, cli):
    config = write_config(tmp_path, camera={"kind": "folder", "path": "images"})
    (tmp_path / "images").mkdir()
    with open_daemon(load_config(config), SystemClock(), threading.Event()) as daemon:
        daemon.parts.camera.note_fault("the image is frozen")
        daemon.health.report(at_once=True)
        result = cli("doctor", "-c", config, "--only", "camera")
    assert result.exit_code == 1
    assert "the image is frozen" in verdicts(result)["fault", "camera"]
    assert "no image yet" in verdicts(result)["warning", "camera"]


def test_doctor_accepts_the_dark_pictures_of_a_real_radiometric_camera(tmp_path, cli):
    picture = min((needs.shared_data("almeria") / "images").iterdir())
    (tmp_path / "images").mkdir()
    (tmp_path / "images" / picture.name).symlink_to(picture)
    camera = {"kind": "folder", "path": "images"}
    config = write_config(tmp_path, station=almeria.STATION, camera=camera, lens=None)
    assert "exposure is good" in cli("doctor", "-c", config, "--only", "camera").stdout


def test_doctor_judges_a_folders_newest_capture(tmp_path, cli):
    config = write_config(tmp_path, camera={"kind": "folder", "path": "images"})
    (tmp_path / "images").mkdir()
    assert "no image yet" in cli("doctor", "-c", config, "--only", "camera").stdout
    camera = simulated_camera(load_config(config))
    for name, content in encode_capture(camera.capture(datetime.now(UTC))).items():
        (tmp_path / "images" / name).write_bytes(content)
    assert "exposure is good" in cli("doctor", "-c", config, "--only", "camera").stdout


@pytest.mark.parametrize(("factor", "advice"), [(1, "is good"), (40, "divide"), (0.01, "multiply")])
def test_exposure_advice(tmp_path, factor, advice):
    ccd = preset("ccd-tilted", 256)
    ccd = replace(ccd, exposures_us=tuple(factor * each for each in ccd.exposures_us))
    config = Roof(tmp_path).config
    with closing(SimulatedStation(PAYERNE, ccd, rows=32)) as station:
        capture = station.capture(MORNING)
    assert advice in next(exposure_advice(capture, Processor(config).observe(capture), config)).text


@pytest.mark.parametrize(
    ("packet", "mtu", "buffer", "levels"),
    [
        (1500, 1500, 2**25, ["ok", "ok"]),
        (8228, 1500, 2**25, ["fault", "ok"]),
        (8228, 9000, 212_992, ["ok", "warning"]),
    ],
)
def test_network_advice(packet, mtu, buffer, levels):
    assert [f.level for f in network_advice(packet, 2 * 2048**2, {"eth1": mtu}, buffer)] == levels


def test_the_simulated_camera_has_the_configured_lens(tmp_path):
    lens = {"projection": "equidistant", "centre": [160, 120], "radius_px": 110, "north_deg": 30}
    config = load_config(write_config(tmp_path, lens=lens))
    camera = simulated_camera(config)
    assert camera.capture(MORNING).smear.pixels.shape == (240, 320)
    # Due north on the horizon, by the equations of the configuration's `lens`.
    assert camera.fisheye.pixel([0, 1, 0]) == pytest.approx((160 + 55, 120 - 95.26), abs=0.01)


def test_help_imports_nothing_heavy():
    script = "import sys, skyimagerd.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "pydantic", "structlog", "rich"} & set(loaded)
