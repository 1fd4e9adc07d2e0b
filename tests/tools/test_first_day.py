"""What `init` and `doctor` find out from a camera that nobody has described."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from skyimagerd import logs
from skyimagerd.cli.main import app
from skyimagerd.config import load_config
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.records import Frame
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.tools.doctor.bracket import ladder, propose_bracket
from tests import needs
from tests.rig.gige_camera import pattern
from tests.service.process import at_noon, write_config
from tests.service.roof import MORNING, PAYERNE


@pytest.fixture
def cli(monkeypatch):
    monkeypatch.setattr(logs, "configure_logging", lambda *_: None)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def frames_of(name, exposures_us):
    camera = replace(preset(name, 512), exposures_us=exposures_us)
    with closing(SimulatedStation(PAYERNE, camera, CloudSky(PAYERNE, "clear"), rows=32)) as station:
        assert station.truth(MORNING).dni > 500
        return station.capture(MORNING).bracket


def test_a_ccd_gets_a_bracket_like_the_papers():
    exposures, smear = propose_bracket(frames_of("ccd-usi", ladder(10, 60e6)), 12)
    assert np.log2(exposures) == pytest.approx(np.log2([3000, 12000, 48000]), abs=1.5)
    assert 25 <= smear <= 75


@pytest.mark.parametrize("name", ["cmos-filtered", "cmos-sharp"])
def test_a_filtered_camera_gets_a_bracket_that_holds_the_sun(name):
    exposures, smear = propose_bracket(frames_of(name, ladder(9.5, 1e6)), 12)
    assert smear is None and len(exposures) <= 12 and exposures[-1] == 250_000
    assert max(np.diff(np.log(exposures))) < np.log(6)
    shortest = np.sort(frames_of(name, exposures)[0].pixels, axis=None)
    assert 0.15 * 4095 < shortest[-12:].max(where=shortest[-12:] < 4095, initial=0) < 0.8 * 4095


@pytest.mark.parametrize("sample", ["raw-sample", "raw-sample-cmos"])
def test_the_shared_samples_would_get_the_exposures_that_they_have(sample):
    paths = sorted(needs.shared_data(sample).glob("*us.png"))
    first = [path for path in paths if path.name[:16] == paths[0].name[:16]]
    frames = [Frame(np.array(Image.open(path)), float(path.stem[17:-2])) for path in first]
    frames.sort(key=lambda frame: frame.exposure)
    exposures, smear = propose_bracket(frames, 12)
    assert [*filter(None, [smear]), *exposures] == [frame.exposure for frame in frames]


@pytest.mark.parametrize(("counts_per_us", "reason"), [(0, "too dark"), (200, "too bright")])
def test_no_bracket_is_made_up(counts_per_us, reason):
    frames = []
    for exposure in ladder(10, 1e6):
        pixels = np.full((64, 64), min(40 + counts_per_us * exposure, 4095), np.uint16)
        pixels[20, 30] = min(40 + 20 * exposure, 4095)  # A hot pixel is no sun.
        frames.append(Frame(pixels, exposure))
    with pytest.raises(InputError, match=reason):
        propose_bracket(frames, 12)


def test_init_writes_what_the_camera_tells(tmp_path, cli, rig):
    rig.switch_on(128, formats=("BayerGB12",)).distort(roll=(1, 1))
    place = ("--latitude", 0, "--longitude", at_noon()["longitude"])
    cli("init", "-c", tmp_path / "config.yaml", "--cti", rig.cti, *place)
    config = load_config(tmp_path / "config.yaml")
    assert (config.sensor.bayer, config.sensor.bit_depth) == ("GBRG", 12)
    # The pattern's brightest colour gains 0.03 counts a microsecond, and should reach 30 %.
    longest = 0.3 * 4095 / 0.03
    assert config.camera.exposures_us == pytest.approx(
        [longest / 16, longest / 4, longest], rel=0.1
    )


def test_init_without_a_producer_says_that_it_guessed(tmp_path, cli):
    said = cli("init", "-c", tmp_path / "config.yaml").stdout
    assert "are guesses" in said and "none.cti does not load" in said


def test_doctor_corrects_the_settings_and_saves_what_it_saw(tmp_path, cli, rig):
    rig.switch_on(128)
    camera, wrong = {"cti": str(rig.cti), "smear_exposure_us": 4}, {"bayer": "RGGB"}
    config = write_config(tmp_path, cadence_s=30, camera=camera, sensor=wrong)
    result = cli("doctor", "-c", config, "--only", "camera", "--save", tmp_path / "new" / "look")
    assert result.exit_code == 1
    for sentence in (
        "set `bayer: GRBG` and `bit_depth: 12`",
        "expose for 4 µs",
        "`exposures_us: [",
        "the counts are linear",
        "the Bayer pattern is right",
    ):
        assert sentence in result.stdout

    true = load_config(write_config(tmp_path, camera={"smear_exposure_us": 10}))
    (files,), _ = find_captures(tmp_path / "new" / "look", true.files.zone)
    capture = read_capture(files, true)
    assert [frame.exposure_us for frame in capture.bracket] == [3000, 12000, 48000]
    np.testing.assert_array_equal(capture.smear.pixels, pattern(128, 10))
    with Image.open(tmp_path / "new" / "look" / "sheet.png") as sheet:
        assert sheet.width > 1000


def test_save_needs_the_camera_check_and_a_folder(tmp_path, cli):
    config = write_config(tmp_path)
    with pytest.raises(InputError, match="the camera check"):
        cli("doctor", "-c", config, "--only", "disk", "--save", tmp_path)
    with pytest.raises(InputError, match="cannot be made a folder"):
        cli("doctor", "-c", config, "--save", config)
