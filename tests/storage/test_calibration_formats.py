"""Calibrations of formats 2 and 3, and a shading of format 1, must read the same for good."""

import shutil
from pathlib import Path

import pytest

from skyimagerd.api import Processor, load_calibration, load_config
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.storage.shadings import shaded_samples

HERE = Path(__file__).parent


def opened(folder, **settings):
    """The calibration in `folder`, and its reading of the first release's frames."""
    shutil.copy(HERE / "format-1" / "config.yaml", folder)
    config = load_config(folder / "config.yaml").model_copy(update=settings)
    calibration = load_calibration(config)
    (files,) = find_captures(HERE / "format-1" / "frames", config.files.zone)[0]
    processor = Processor(config, calibration)
    return calibration, processor.estimate(processor.observe(read_capture(files, config))).flat()


def assert_is_the_simulated_truth(reading):
    for name, truth in (("ghi", 737.5), ("dni", 749.3), ("dhi", 148.5)):
        assert reading[name] == pytest.approx(truth, abs=reading[f"{name}_uncertainty"])
        assert reading[name] == pytest.approx(truth, rel=0.1)


def test_a_calibration_from_three_shadings_gives_the_simulated_truth(tmp_path):
    shutil.copytree(HERE / "format-2" / "calibrations", tmp_path / "calibrations")
    calibration, reading = opened(tmp_path)
    assert calibration.format == 2
    assert calibration.diffuse.error_modes and calibration.uncertainty.dhi.seen
    assert_is_the_simulated_truth(reading)


def test_a_forest_gives_what_its_own_release_gave(tmp_path):
    path = HERE / "format-2" / "luminance.yaml"
    calibration, reading = opened(tmp_path, calibration=path, methods=("luminance",))
    assert calibration.luminance.forest
    assert (reading["ghi"], reading["ghi_uncertainty"]) == pytest.approx((784.3, 161.5), abs=0.2)


def test_a_calibration_of_format_3_gives_the_simulated_truth(tmp_path):
    shutil.copytree(HERE / "format-4" / "calibrations", tmp_path / "calibrations")
    calibration, reading = opened(tmp_path)
    assert calibration.format == 3
    assert calibration.smear.error and calibration.luminance.correction
    assert_is_the_simulated_truth(reading)
    assert reading["luminance_ghi"] == pytest.approx(828.1, abs=0.2)  # As when it was written.


def test_a_shading_keeps_its_values_and_its_picture():
    ((observation, reference),) = shaded_samples(HERE / "format-2", None, None)
    assert (reference.ghi, reference.dhi, reference.shaded) == (935.4, 81.0, True)
    assert (observation.time.isoformat(), observation.size) == (
        "2016-06-23T11:12:00+00:00",
        (256, 256),
    )
