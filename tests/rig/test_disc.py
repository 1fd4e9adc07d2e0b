"""A seven-frame bracket from a GigE camera behind a dense filter, to MQTT."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest
import yaml

from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from tests.methods.disc.cameras import from_the_data_sheet
from tests.rig.gige_camera import SERIAL
from tests.rig.station import RunningStation, site_in_the_morning_sun


def test_a_seven_frame_bracket_reaches_mqtt_as_a_disc_reading(rig, tmp_path):
    site, now = site_in_the_morning_sun(), datetime.now(UTC)
    camera = replace(preset("cmos-filtered", 512), bayer="GRBG")
    simulated = SimulatedStation(site, camera, CloudSky(site, "clear"))
    roof = rig.switch_on(512)
    roof.add_noise()
    roof.show({frame.exposure_us: frame.pixels for frame in simulated.capture(now).bracket})
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(from_the_data_sheet(camera)))
    settings = simulated.settings(lens=True) | {"cadence_s": 3, "calibration": "mine.yaml"}
    # Neither `methods` nor the lack of a smear frame is spelled out.
    settings["camera"] = {
        "cti": str(rig.cti),
        "serial": SERIAL,
        "exposures_us": [*camera.exposures_us],
    }

    with RunningStation(tmp_path, settings) as station:
        reading = station.next_reading(lambda reading: reading["ghi"] is not None)

    assert [shot.exposure_us for shot in roof.shots()[:7]] == [*camera.exposures_us]
    assert (reading["method"], reading["quality"]) == ("combined", "good")
    assert reading["disc_dni"] == pytest.approx(reading["dni"], abs=0.2)
    values = [reading[name] for name in ("ghi", "dni", "dhi")]
    assert values == pytest.approx([*simulated.truth(now)], rel=0.12)
