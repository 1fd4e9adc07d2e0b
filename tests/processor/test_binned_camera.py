"""A camera that bins its pixels after they clip, so that a blazing sun stays below full scale."""

import csv

import pytest

from skyimagerd.api import Processor, load_calibration, load_config
from skyimagerd.formats.pictures import find_captures, read_capture
from tests import needs


@pytest.mark.parametrize("calibration_format", [2, 3])
def test_its_sunshine_is_not_taken_for_overcast(calibration_format):
    case = needs.shared_data("../cases/pictures/fits-bayer-offset-both")
    config = load_config(case / "config.yaml")
    calibration = load_calibration(config).model_copy(update={"format": calibration_format})
    processor = Processor(config, calibration)
    captures, _ = find_captures(case / "images", config.files)
    rows = csv.DictReader((case / "right.csv").read_text().splitlines())
    for files, right in zip(captures, rows, strict=True):
        reading = processor.estimate(processor.observe(read_capture(files, config))).flat()
        assert reading["ghi"] == pytest.approx(float(right["ghi"]), rel=0.1)
        assert (reading["dni"] is None) == (calibration_format == 2)
