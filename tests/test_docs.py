"""The manual against the product."""

import os
import re
import subprocess
import typing
from datetime import UTC, datetime
from pathlib import Path

import cv2
import pandas as pd
import pytest
import yaml
from pydantic import BaseModel

from skyimagerd import api
from skyimagerd.config import Config
from skyimagerd.records import Flag, SkyClass
from tests.needs import COMMAND, ROOT, shared_data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_block(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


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
    page = (ROOT / "docs" / "readings.md").read_text()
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


def follow(page, folder):
    """Runs a page's commands as they stand, less those that install: other tests run those."""
    lines = "".join(re.findall("```sh\n(.*?)```", page.read_text(), re.S)).splitlines()
    script = "\n".join(
        line for line in lines if not line.startswith(("make ", "sudo ", "python3 "))
    )
    environment = os.environ | {"PATH": f"{Path(COMMAND).parent}:{os.environ['PATH']}"}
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
