"""The manual against the product."""

import os
import re
import shlex
import shutil
import subprocess
import typing
from contextlib import closing
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest
import yaml
from pydantic import BaseModel
from typer.testing import CliRunner

from skyimagerd import api, logs
from skyimagerd.cli.main import app
from skyimagerd.config import Config
from skyimagerd.records import Flag, SkyClass
from skyimagerd.storage.store.writer import Store
from tests.needs import COMMAND, ROOT, program, shared_data
from tests.service.roof import Roof
from tests.studies.spectral import measurements

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def code_block(page, language):
    return code_blocks(page, language)[-1]


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for argument in typing.get_args(annotation):
        yield from keys_of(argument)


def test_the_example_configuration_loads_and_explains_every_key():
    example = ROOT / "config.example.yaml"
    assert api.load_config(example).station.id == "roof"
    words = set(re.findall(r"\w+", example.read_text()))
    # The table of spectral coefficients is a file of its own.
    assert set(keys_of(Config)) - words - set(SkyClass) == set()


def test_every_flag_and_name_is_explained():
    pages = ("readings.md", "screening.md", "nowcast.md")
    page = "".join((ROOT / "docs" / name).read_text() for name in pages)
    config = Config(station={"id": "a", "latitude": 0, "longitude": 0})
    patterned = re.compile(
        "(combined|smear|disc|hybrid|pyranometer|luminance)_[dg][hn]i|.*_forecast_"
    )
    names = [name for name in api.Processor(config).columns() if not patterned.match(name)]
    assert [name for name in (*Flag, *names) if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.fixture
def by_hand(tmp_path, monkeypatch):
    """A folder with the manual's hand-written calibration, and a configuration that names it."""
    station = {"id": "pay", "latitude": 46.815, "longitude": 6.944, "altitude": 491}
    (tmp_path / "mine.yaml").write_text(code_block("calibration.md", "yaml"))
    (tmp_path / "config.yaml").write_text(
        yaml.dump({"station": station, "calibration": "mine.yaml"})
    )
    monkeypatch.chdir(tmp_path)


def test_the_hand_written_calibration_reads_the_raw_sample(by_hand):
    config = api.load_config("config.yaml")
    processor = api.Processor(config, api.load_calibration(config))
    frames = [
        api.Frame(cv2.imread(str(shared_data(f"raw-sample/20160623T090000Z_{us}us.png")), -1), us)
        for us in (75, 3000, 12000, 48000)
    ]
    capture = api.Capture(datetime(2016, 6, 23, 9, tzinfo=UTC), tuple(frames[1:]), frames[0])
    reading = processor.estimate(processor.observe(capture)).flat()
    assert [reading[name] for name in ("ghi", "dni", "dhi")] == pytest.approx(
        [777.5, 895, 79], abs=5
    )


def commands_in(page):
    """A page's commands, less those that install or need root: the tests in deploy/ run those."""
    text = "".join(re.findall("```sh\n(.*?)```", page.read_text(), re.S)).replace("\\\n", " ")
    return [line for line in text.splitlines() if not line.startswith(("make", "sudo", "python3"))]


def follow(page, folder):
    """Runs a page's commands in a shell, as they stand."""
    environment = os.environ | {"PATH": f"{Path(COMMAND).parent}:{os.environ['PATH']}"}
    script = "\n".join(commands_in(page))
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    return folder / "sample", follow(ROOT / "docs" / "tutorial.md", folder)


def ghi_error(readings, truth):
    ours, theirs = (pd.read_csv(path, index_col="time") for path in (readings, truth))
    return (ours["ghi"] - theirs["ghi"]).dropna()


def test_the_tutorial_ends_in_a_validated_result(tutorial):
    sample, printed = tutorial
    assert "eld out" in printed.replace("-", " ")
    assert (sample / "report.html").exists() and (sample / "sheet.png").exists()
    error = ghi_error(sample / "readings.csv", sample / "truth.csv")
    assert len(error) > 150 and error.abs().mean() < 15


def test_the_readme_gets_readings_from_pictures(tutorial, tmp_path):
    for name in ("images", "station.csv"):
        (tmp_path / name).symlink_to(tutorial[0] / name)
    follow(ROOT / "README.md", tmp_path)
    error = ghi_error(tmp_path / "readings.csv", tutorial[0] / "truth.csv")
    assert len(error) > 150 and error.abs().mean() < 15


def test_the_python_example_runs(tutorial, monkeypatch):
    monkeypatch.chdir(tutorial[0])
    exec(code_block("python.md", "python"), names := {})
    assert len(names["readings"]) == 10
    assert names["sky"].dhi == pytest.approx(pd.read_csv("truth.csv")["dhi"].iloc[-60], rel=0.1)


def test_the_python_page_names_the_whole_interface():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in api.__all__ if f"`{name}" not in page] == []


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_each_example_of_a_configuration_loads(page, tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.full((64, 64), 255, np.uint8))
    for name in ("camera-password", "mqtt-password"):
        (tmp_path / name).write_text("secret")
    for block in code_blocks(page.name, "yaml"):
        if not block.startswith("format:"):  # That one is a calibration.
            station = "station: {id: a, latitude: 0, longitude: 0}\n"
            (tmp_path / "config.yaml").write_text(station + block)
            assert api.load_config(tmp_path / "config.yaml").model_fields_set > {"station"}


@pytest.fixture(scope="module")
def station(tutorial, tmp_path_factory):
    """The tutorial's folder, as if a daemon had also stored its days."""
    folder = tmp_path_factory.mktemp("station")
    shutil.copytree(tutorial[0] / "state", folder / "state")
    shutil.copy(tutorial[0] / "config.yaml", folder)
    for name in ("images", "station.csv", "truth.csv"):
        (folder / name).symlink_to(tutorial[0] / name)
    config = api.load_config(folder / "config.yaml")
    processor = api.Processor(config, api.load_calibration(config))
    measured = api.read_station_file(folder / "station.csv", config)["ghi"]
    with closing(Store(config.state_dir, 60)) as store:
        for capture in api.read_captures(folder / "images", config, start="2025-06-21"):
            seen, reference = processor.observe(capture), api.Reference(measured[capture.time])
            store.add(processor.estimate(seen, reference), seen, reference)
    measured.to_frame("CMP11_Avg").assign(CHP1_Avg=0).tail(20).to_csv(folder / "mast.csv")
    place = config.station.latitude, config.station.longitude
    measurements("2019-06-01", 2, seed=1, place=place).to_csv(folder / "spectra.csv")
    return folder


@pytest.fixture
def run_line(monkeypatch):
    """Runs one `skyimagerd` command in this process, which saves its start-up."""
    monkeypatch.setattr(logs, "configure_logging", lambda *_, **__: None)

    def run_line(line):
        command, *words = shlex.split(line, comments=True)
        assert command == "skyimagerd"
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, f"{line}: {result.output}"
        written = [path for flag, path in pairwise(words) if flag in ("-o", "--masks")]
        assert all(Path(path).stat().st_size for path in written)
        return result.stdout

    return run_line


# What a page's commands take for granted in the configuration.
SETTINGS = {
    "sensors.md": code_block("sensors.md", "yaml"),
    "reports.md": code_blocks("sensors.md", "yaml")[1],
    "mqtt.md": "mqtt: {}",
}
IN_OTHER_TESTS = ("README.md", "tutorial.md", "troubleshooting.md", "modbus.md")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if commands_in(page) and page.name not in IN_OTHER_TESTS],
    ids=lambda page: page.name,
)
def test_each_command_runs(page, station, run_line, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(station, tmp_path / "station", symlinks=True))
    settings = yaml.safe_load(Path("config.yaml").read_text())
    settings |= yaml.safe_load(SETTINGS.get(page.name, "{}"))
    Path("config.yaml").write_text(yaml.safe_dump(settings))
    if page.name == "installing.md":  # Its reader has no configuration yet.
        Path("config.yaml").unlink()
    for line in commands_in(page):
        run_line(line)


def test_the_commands_for_a_running_station(run_line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("skyimagerd.cli.commands.status._age_s", lambda _: 0)  # Time is simulated.
    with Roof(tmp_path).running() as roof:
        settings = roof.config.model_dump(mode="json", exclude_unset=True)
        Path("config.yaml").write_text(yaml.safe_dump(settings))
        (reading,), _ = roof.cycles(), roof.health()
        status, doctor = map(run_line, commands_in(ROOT / "docs" / "troubleshooting.md"))
        assert "pyranometer" in status and "pyranometer" in doctor
        (poll,) = commands_in(ROOT / "docs" / "modbus.md")
        _, *words = poll.replace("502", str(roof.settings["scada"]["port"])).split()
        answer = subprocess.check_output([program("mbpoll"), *words], text=True)
        assert float(re.search(r"\[20\]:\s+(\S+)", answer)[1]) == pytest.approx(
            reading["ghi"], abs=1
        )
