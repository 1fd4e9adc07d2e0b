"""What a fit learns from a mast's sensors, and what the log keeps from it."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import yaml

from skyimagerd import api
from skyimagerd.calibration.references import with_sound_references
from skyimagerd.records import Reference
from skyimagerd.records.events import Event
from skyimagerd.storage.logbook import Logbook
from tests.campaign import Campaign

SENSORS = [
    {"name": name, "measures": name[:3], "column": name} for name in ("ghi1", "ghi2", "ghi3", "dhi")
]
CLEAR = Campaign("ccd-usi", (23,), cadence_s=1200, width=192, weather=("clear",))


def event(kind, time, *instruments, **more):
    return Event(
        id="0123abcd",
        kind=kind,
        time=time,
        instruments=instruments,
        who="Test",
        recorded=time,
        **more,
    )


def test_the_log_and_the_verdicts_decide_what_a_fit_is_given():
    samples = [
        s._replace(reference=Reference(500)) for s in replace(CLEAR, hours=(9, 11)).samples()
    ]
    times = [each.observation.time for each in samples]
    reading = {"sensor_dhi": 95.0, "sensor_dhi_quality": "good", "sensor_dhi_soiling_ratio": 0.95}
    reading |= {"sensor_ghi1": 100.0, "sensor_ghi1_quality": "suspect"}
    events = [
        event("swap", times[2], "pyranometer"),
        event("invalid", times[3], "camera", end=times[4]),
        event("invalid", times[5], "sensor_dhi", end=times[5] + timedelta(hours=1)),
        event("swap", times[5] + timedelta(days=1), "camera"),
    ]
    given = with_sound_references(
        [(each, reading) for each in samples], CLEAR.config(sensors=SENSORS), events
    )
    assert [times.index(each.observation.time) for each in given] == [0, 1, 2, 4, 5]
    assert [each.reference.ghi for each in given] == [None, None, 500, 500, 500]
    assert [each.reference.dhi for each in given] == [100, 100, 100, 100, None]


def test_a_shaded_pyranometer_calibrates_the_camera_on_a_day_without_cloud(tmp_path):
    """One of the three pyranometers reads a fifth low, and must not reach the fit."""
    CLEAR.write(tmp_path)
    truth = pd.read_csv(tmp_path / "truth.csv", index_col="time")
    ghi = truth["ghi"]
    table = pd.DataFrame({"ghi1": 0.8 * ghi, "ghi2": ghi, "ghi3": ghi, "dhi": truth["dhi"]})
    table.to_csv(tmp_path / "mast.csv")
    config = tmp_path / "config.yaml"
    config.write_text(yaml.safe_dump(CLEAR.settings() | {"sensors": SENSORS}))

    api.calibrate(tmp_path / "images", config, tmp_path / "mast.csv", workers=1)
    found = api.process(
        tmp_path / "images", config, tmp_path / "mast.csv", nowcast=False, workers=1
    )

    high = (found["sun_elevation"] > 20).to_numpy()
    for name, share in (("dhi", 0.08), ("ghi", 0.03)):
        errors = found[f"smear_{name}"].to_numpy() / truth[name].to_numpy() - 1
        assert np.sqrt(np.mean(errors[high] ** 2)) < share
    assert set(found["sensor_ghi1_quality"][high]) == {"suspect"}
    assert set(found["quality"][high]) == {"good"}

    start = found.index[0].to_pydatetime()
    Logbook(tmp_path / "state").add(event("invalid", start, end=start + timedelta(days=1)))
    with pytest.raises(api.InputError, match="the log leaves none of its captures"):
        api.calibrate(tmp_path / "images", config, tmp_path / "mast.csv", workers=1)
