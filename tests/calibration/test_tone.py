import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import yaml

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.calibration.tone import fit_tone
from skyimagerd.config import Config
from skyimagerd.config.optics import SensorConfig
from skyimagerd.methods.calibration import Calibration
from skyimagerd.physics.colour import channel_tables
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Frame, Sample
from skyimagerd.storage import codec
from tests.forked import skyimagerd
from tests.needs import shared_data
from tests.studies.tone import BRACKETS, real_bracket

STATION = {"id": "a", "latitude": 47, "longitude": 8}
NOON = datetime(2018, 6, 1, 11, tzinfo=UTC)


def srgb(light):
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def s_shaped(light):
    return 0.5 - 0.5 * np.cos(np.pi * light**0.4)


def bracket(curve, stated=(100, 300, 900)):
    """A sky that brightens 200 times from top to bottom, and its light per µs."""
    light = np.geomspace(2e-5, 4e-3, 200)[:, None, None] * np.linspace(0.8, 1, 200)[:, None]
    light = light * [0.9, 1, 1.1]
    pictures = (np.rint(255 * curve(np.minimum(light * us, 1))) for us in (100, 300, 900))
    return Capture(
        NOON, tuple(Frame(p.astype(np.uint8), us) for p, us in zip(pictures, stated, strict=True))
    ), light


def test_an_s_curve_is_recovered():
    table = channel_tables(fit_tone([bracket(s_shaped)[0]], SensorConfig()).curve, "srgb")
    codes = np.arange(20, 236)
    true = (np.arccos(1 - 2 * codes / 255) / np.pi) ** 2.5
    ratio = table[:, codes] / true
    assert ratio / ratio.mean() == pytest.approx(1, abs=0.04)


def test_the_merged_sky_is_linear_through_the_fitted_curve_and_not_without():
    capture, light = bracket(s_shaped)
    tone = fit_tone([capture], SensorConfig()).curve

    def unevenness(curve):
        seen = Processor(Config(station=STATION), Calibration(tone=curve)).observe(capture)
        return np.std(np.log(seen.detail.rgb / light))

    assert unevenness(tone) < 0.03 < 0.1 < unevenness(None)


def test_an_srgb_camera_keeps_its_curve():
    assert fit_tone([bracket(srgb)[0]], SensorConfig()).curve is None


def test_exposures_that_no_curve_explains_are_named():
    fitted = fit_tone([bracket(srgb, stated=(100, 120, 900))[0]], SensorConfig())
    assert fitted.curve is None
    assert "check the stated exposures" in fitted.note


def test_a_curve_that_still_serves_is_kept():
    capture = bracket(s_shaped)[0]
    present = fit_tone(
        [replace(capture, bracket=capture.bracket[:2]), capture], SensorConfig()
    ).curve
    assert fit_tone([capture], SensorConfig(), present).curve is present


def test_stored_observations_are_never_mixed_across_curves():
    capture, config = bracket(s_shaped)[0], Config(station=STATION)
    tone = fit_tone([capture], SensorConfig()).curve
    seen = codec.decode(codec.encode(Processor(config, Calibration(tone=tone)).observe(capture)))
    assert seen.tone == tone.digest
    assert "another tone curve" in fit_calibration([Sample(seen, None)], config).notes[0]


@pytest.mark.parametrize("name", BRACKETS)
def test_real_brackets_agree_on_held_out_sky(name):
    fitted = fit_tone([real_bracket(name)], SensorConfig())
    assert fitted.held_out_error < 0.05 < 0.5 < fitted.configured_error


def test_calibrate_saves_the_curve_of_one_real_bracket(tmp_path):
    shutil.copytree(shared_data("camera-files/bracket-pi"), tmp_path / "images")
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"station": STATION}))
    done = skyimagerd("calibrate", "images", "-j", 1, cwd=tmp_path)
    assert "neighbouring exposures agree within 0.0" in done.stdout, done.stderr
    (saved,) = (tmp_path / "state/calibrations").glob("2*.yaml")
    assert yaml.safe_load(saved.read_text())["tone"]["green"]
