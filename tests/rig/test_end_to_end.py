"""From a GigE camera under a real sky to MQTT and SCADA, through the installed command."""

import csv
import signal
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import yaml

from skyimagerd.simulation.panoramas import PanoramaSky, read_panorama
from skyimagerd.simulation.station import SimulatedStation
from tests import needs
from tests.devices.modbus_sensor import NetworkSensor, hukseflux
from tests.outputs.helpers import until
from tests.rig.gige_camera import SERIAL
from tests.rig.station import RunningStation, site_in_the_morning_sun

CADENCE_S = 3
DNI, DHI = 780, 190
SEQUENCE = [
    (3000, 150, 150, 1748, 1748),
    (12000, 150, 150, 1748, 1748),
    (48000, 150, 150, 1748, 1748),
    (75, 0, 0, 2048, 2048),
    (75, 0, 0, 2048, 2048),
]


def under_cumulus():
    site = site_in_the_morning_sun()
    panorama = read_panorama(needs.shared_data("skies/kloofendal_48d_partly_cloudy_puresky_1k.hdr"))
    series = pd.DataFrame({"dni": DNI, "dhi": DHI}, index=[pd.Timestamp.now(UTC)])
    return SimulatedStation(site, "ccd-usi", PanoramaSky(site, [panorama], series))


def on_the_whole_sensor(capture):
    frames = {}
    for frame in (*capture.bracket, capture.smear):
        (x, y), (height, width) = frame.offset, frame.pixels.shape
        whole = frames[frame.exposure_us] = np.zeros_like(capture.smear.pixels)
        whole[y : y + height, x : x + width] = frame.pixels
    return frames


def from_the_data_sheet(ccd):
    """A calibration by hand, which knows nothing of roll-off, colour or the stripe's slopes."""
    green, blue = ccd.smear.colours
    stripe_counts = ccd.smear.area * (1 + green + 2 * blue) / 4
    return {
        "id": "by-hand",
        "diffuse": {
            "scale": 1 / sum(ccd.sensitivity),
            "colour_weights": [1, 1, 1],
            "stray_fraction": ccd.optics.stray_fraction,
        },
        "smear": {"factor": 1 / stripe_counts},
    }


@contextmanager
def station_on(rig, folder, simulated, reference_ghi):
    (folder / "calibration.yaml").write_text(yaml.safe_dump(from_the_data_sheet(simulated.camera)))
    with NetworkSensor(hukseflux(reference_ghi)) as pyranometer:
        settings = simulated.settings(lens=True) | {
            "cadence_s": CADENCE_S,
            "calibration": "calibration.yaml",
            "pyranometer": {"model": "hukseflux-sr20", **pyranometer.settings},
            "archive": {"interval_s": 3600},
        }
        settings["camera"] |= {"kind": "genicam", "cti": str(rig.cti), "serial": SERIAL}
        with RunningStation(folder, settings) as station:
            yield station


def is_measured(reading):
    return reading["smear_dni"] is not None and reading["reference_ghi"] is not None


def is_camera_fault(reading):
    return "camera_fault" in reading["flags"]


def scada_agrees_with_mqtt(station):
    """False if a new reading came between the polls."""
    sunspec = station.sunspec()
    ghi, _, dhi, dni = station.mbpoll("-r", "40072", "-c", "4")
    floats = station.mbpoll("-t", "3:float", "-B", "-r", "20", "-c", "3")
    expected = [station.readings()[-1][name] for name in ("ghi", "dni", "dhi")]
    return (
        [sunspec["GHI"], sunspec["DNI"], sunspec["DFI"]] == [ghi, dni, dhi]
        and [ghi, dni, dhi] == pytest.approx(expected, abs=0.55)
        and floats == pytest.approx(expected, abs=0.06)
    )


def test_from_the_camera_to_mqtt_and_scada(rig, tmp_path):
    simulated, now = under_cumulus(), datetime.now(UTC)
    truth = simulated.truth(now)
    roof = rig.switch_on(2048)
    roof.add_noise()
    roof.show(on_the_whole_sensor(simulated.capture(now)))

    with station_on(rig, tmp_path, simulated, round(truth.ghi, 1)) as station:
        reading = station.next_reading(is_measured)
        assert roof.shots()[:5] == SEQUENCE
        assert datetime.fromisoformat(reading["time"]).timestamp() % CADENCE_S == 0
        assert (reading["calibration"], reading["reference_ghi"]) == (
            "by-hand",
            round(truth.ghi, 1),
        )
        assert [reading["ghi"], reading["dni"], reading["dhi"]] == pytest.approx([*truth], rel=0.1)
        until(lambda: scada_agrees_with_mqtt(station))

        rig.pull_cable()
        faulty = station.next_reading(is_camera_fault)
        assert (faulty["smear_dni"], faulty["reference_ghi"]) == (None, reading["reference_ghi"])
        station.health_when(camera=False, pyranometer=True, mqtt=True, scada=True)
        assert "separated" in faulty["flags"]
        assert station.sunspec()["DNI"] == pytest.approx(faulty["dni"], rel=0.05)

        shots_before = len(roof.shots())
        rig.put_cable_back()
        again = station.next_reading(is_measured)
        assert SEQUENCE in (roof.shots()[start : start + 5] for start in range(shots_before, 999))
        assert again["dni"] == pytest.approx(reading["dni"], rel=0.02)
        station.health_when(camera=True)

        station.process.send_signal(signal.SIGTERM)
        assert station.process.wait(60) == 0

    archive, output = tmp_path / "state" / "frames", tmp_path / "again.csv"
    assert needs.skyimagerd("process", archive, "-c", station.config, "-o", output).returncode == 0
    with output.open() as file:
        row = next(csv.DictReader(file))
    (live,) = (each for each in station.readings() if each["time"] == row["time"])
    for name in ("smear_ghi", "smear_dni", "smear_dhi", "smear_column"):
        assert float(row[name]) == live[name]
