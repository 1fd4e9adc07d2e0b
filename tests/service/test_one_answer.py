"""The real daemon with a CCD and a pyranometer: what it serves when either is dirty or gone."""

import json
from datetime import datetime, timedelta
from functools import cache

import cv2
import numpy as np
import pvlib
import pytest

from skyimagerd.batch.calibrate import calibrate
from skyimagerd.batch.inputs import Inputs
from skyimagerd.batch.parallel import Workers
from skyimagerd.batch.progress import Progress
from skyimagerd.batch.recompute import recompute
from skyimagerd.batch.refit import refit_from_store
from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.config import Config
from skyimagerd.errors import DeviceError
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Reference, Sample
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import measured
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage.calibrations import CalibrationCatalogue
from tests.service import almeria_roof
from tests.service.roof import MORNING, PAYERNE, Roof, registers

WIDTH = 256
PLANE = {"name": "south", "tilt": 30, "azimuth": 180}
FIRST_DAY = MORNING.replace(hour=4) - timedelta(days=3)


@cache
def calibration():
    """Fitted from GHI alone on an overcast and a clear day, a few days before."""
    sky = CloudSky(PAYERNE, ("overcast", "clear"), start=FIRST_DAY)
    station = SimulatedStation(PAYERNE, preset("ccd-tilted", WIDTH), sky, rows=32)
    config, samples = Config.model_validate(station.settings()), []
    for minutes in (*range(0, 900, 20), *range(1440, 2340, 10)):
        time = FIRST_DAY + timedelta(minutes=minutes)
        reference = Reference(measured(station.truth(time).ghi, time.timestamp()))
        samples.append(Sample(Processor(config).observe(station.capture(time)), reference))
    return fit_calibration(samples, config).calibration


def calibrated(folder, **sections):
    roof = Roof(folder, width=WIDTH, planes=[PLANE], forecast={"horizons_min": []}, **sections)
    CalibrationCatalogue(roof.config).save(calibration())
    return roof


def truth(roof, reading):
    return roof.station.truth(datetime.fromisoformat(reading["time"]))


def is_right_and_served(roof, reading, share=0.03):
    """Good, near the truth, inside its bounds, closed, and on SunSpec."""
    true = truth(roof, reading)
    assert (reading["method"], reading["quality"]) == ("combined", "good")
    assert reading["ghi"] == pytest.approx(true.ghi, rel=share)
    for name in ("ghi", "dni", "dhi"):
        assert abs(reading[name] - getattr(true, name)) <= reading[f"{name}_uncertainty"]
    beam = reading["dni"] * np.sin(np.radians(reading["sun_elevation"]))
    assert reading["ghi"] == pytest.approx(reading["dhi"] + beam, abs=0.3)
    served = [reading[name] for name in ("ghi", "gti_south", "dhi", "dni")]
    assert registers(roof.settings["scada"]["port"], 40_072, 4) == pytest.approx(served, abs=0.51)


def test_two_sound_instruments_give_a_ghi_as_good_as_the_better(tmp_path):
    with calibrated(tmp_path, weather="broken", cadence_s=600).running() as roof:
        readings = roof.cycles(30)
        is_right_and_served(roof, readings[-1])
        assert roof.faulty() == set()
    true = np.array([truth(roof, reading).ghi for reading in readings])
    error = {
        name: np.sqrt(np.mean(([reading[name] for reading in readings] - true) ** 2))
        for name in ("ghi", "smear_ghi", "reference_ghi")
    }
    assert error["ghi"] <= 1.1 * min(error["smear_ghi"], error["reference_ghi"])
    assert {reading["quality"] for reading in readings} == {"good"}


@pytest.mark.parametrize("sound_cycles", [0, 3], ids=["from the start", "suddenly"])
def test_a_dirty_dome_is_named_and_the_pyranometer_serves(tmp_path, sound_cycles):
    with calibrated(tmp_path).running() as roof:
        roof.cycles(sound_cycles)
        roof.station.soiling = 0.15
        *undecided, reading = roof.cycles(3)
        assert {each["quality"] for each in undecided} == {"suspect"}
        is_right_and_served(roof, reading, 0.015)
        assert reading["dni"] == pytest.approx(truth(roof, reading).dni, rel=0.06)
        assert {"camera_suspect", "instrument_excluded"} <= set(reading["flags"])
        ratios = [reading["camera_soiling_ratio"], reading["reference_soiling_ratio"] or 1]
        # The simulated dirt is patchy, and scatters some of what it takes into the picture.
        reads = reading["smear_ghi"] / truth(roof, reading).ghi
        assert ratios == pytest.approx([reads, 1], abs=0.015) and reads < 0.9

        assert "Clean the camera's dome" in roof.health()["parts"]["soiling"]["detail"]
        assert roof.faulty() == {"agreement", "soiling"}
        assert registers(roof.settings["scada"]["port"], 42, 1, ">f") == pytest.approx(ratios[:1])
        assert (
            f'camera_soiling_ratio{{station="roof"}} {ratios[0]}'
            in roof.get("/metrics")[1].decode()
        )
        assert json.loads(roof.get("/api/latest")[1])["camera_soiling_ratio"] == ratios[0]

        roof.station.soiling = 0.0
        cleaned = roof.cycles(4)[-1]
        assert (cleaned["flags"], cleaned["camera_soiling_ratio"]) == ([], 1)
        assert roof.faulty() == set()


@pytest.mark.parametrize("sound_cycles", [0, 3], ids=["from the start", "suddenly"])
def test_a_low_pyranometer_is_named_and_the_camera_serves(tmp_path, sound_cycles):
    with calibrated(tmp_path).running() as roof:
        roof.cycles(sound_cycles)
        roof.sensor.gain = 0.85
        reading = roof.cycles(3)[-1]
        is_right_and_served(roof, reading)
        assert registers(roof.settings["scada"]["port"], 40_076, 1) == [0xFFFF]
        assert reading["reference_soiling_ratio"] == pytest.approx(0.85, abs=0.02)
        assert roof.health()["parts"]["agreement"]["doubted"] == "pyranometer"


@pytest.mark.parametrize("gain", [0.8, 1.25])
def test_with_no_evidence_neither_is_blamed_and_the_bound_covers_both(tmp_path, gain):
    with calibrated(tmp_path, weather="overcast").running() as roof:
        roof.sensor.gain = gain
        reading = roof.cycles(5)[-1]
        assert (reading["quality"], roof.scada()["ghi"]) == ("suspect", None)
        assert roof.health()["parts"]["agreement"]["doubted"] is None
    assert reading["flags"] == ["inconsistent", "disagreement"]
    assert abs(reading["ghi"] - truth(roof, reading).ghi) < reading["ghi_uncertainty"]


@pytest.mark.long
def test_a_pyranometer_that_loses_a_hundredth_a_day_is_followed_and_not_learned(tmp_path):
    weather = ("clear", "broken", "overcast", "clear")
    roof = calibrated(tmp_path, start=MORNING.replace(hour=0), weather=weather, cadence_s=1800)
    with roof.running():
        for day in range(9):
            roof.sensor.gain = 1 - 0.01 * day
            readings = roof.cycles(48)
            if day % 2:
                refit_from_store(roof.config, datetime.fromisoformat(readings[-1]["time"]))
        assert "Clean the pyranometer's dome" in roof.health()["parts"]["soiling"]["detail"]
        high = [each for each in readings if each["sun_elevation"] > 20]
        true = sum(truth(roof, each).ghi for each in high)
        assert {each["quality"] for each in high} == {"good"}
        assert high[-1]["calibration"] != calibration().id
        assert (high[-1]["reference_soiling_ratio"], high[-1]["camera_soiling_ratio"]) == (
            pytest.approx(0.92, abs=0.02),
            1,
        )
        for name in ("ghi", "smear_ghi"):
            assert sum(each[name] for each in high) == pytest.approx(true, rel=0.02)

        roof.sensor.gain = 1.0
        noon = roof.cycles(24)[-1]
        is_right_and_served(roof, noon)
        assert noon["reference_soiling_ratio"] > 0.98 and roof.faulty() == set()


def test_a_list_of_methods_takes_no_plane_from_a_blamed_camera(tmp_path):
    with calibrated(tmp_path, methods=["pyranometer", "smear"]).running() as roof:
        assert roof.cycles(2)[-1]["gti_south"] > 700
        roof.station.soiling = 0.3
        reading = roof.cycles(3)[-1]
    assert (reading["quality"], reading["gti_south"]) == ("good", None)


@pytest.mark.long
def test_the_nightly_refit_does_not_undo_a_calibration_from_a_later_start(tmp_path):
    weather = ("overcast", "clear")
    roof = calibrated(tmp_path, start=MORNING.replace(hour=0), weather=weather, cadence_s=1200)
    with roof.running():
        roof.cycles(144)
        roof.station.soiling, start = 0.2, roof.history.span()[1]  # No cleaning removes it.
        assert "disagreement" in roof.cycles(144)[-36]["flags"]
        calibrate(Inputs(roof.config, start=start), None, Workers(1), Progress())
        refit_from_store(roof.config, roof.history.span()[1])
        noon = roof.cycles(108)[-1]
    assert (noon["flags"], noon["quality"]) == ([], "good")
    assert noon["smear_ghi"] == pytest.approx(truth(roof, noon).ghi, rel=0.04)


def test_real_pictures_of_512_px_that_are_turned_do_not_put_the_blame_on_the_pyranometer(
    tmp_path, monkeypatch
):
    @cache
    def picture(time):
        nearest = min(almeria_roof.files(), key=lambda taken: abs(taken - time))
        whole = cv2.imread(almeria_roof.files()[nearest], cv2.IMREAD_REDUCED_COLOR_2)
        return cv2.resize(whole, (512, 512), interpolation=cv2.INTER_AREA)[..., ::-1].copy()

    monkeypatch.setattr(almeria_roof, "picture", picture)
    monkeypatch.setattr(almeria_roof, "calibration", almeria_roof.calibration.__wrapped__)
    with almeria_roof.AlmeriaRoof(tmp_path).running() as roof:
        assert roof.cycles(2)[-1]["flags"] == []
        roof.camera.spoil = lambda pixels: pixels[::-1, ::-1]
        for reading in roof.cycles(4):
            assert reading["flags"] == ["camera_fault", "sun_misplaced", "separated"]
        assert roof.scada()["ghi"] == pytest.approx(reading["reference_ghi"], abs=0.51)
        assert roof.faulty() == {"camera"}


@pytest.mark.parametrize("camera", ["dead", "none fitted"])
def test_without_a_camera_a_model_gives_dni_dhi_and_the_planes(tmp_path, monkeypatch, camera):
    def dead(time):
        raise DeviceError("no connection")

    roof = calibrated(tmp_path, **({"camera": None} if camera == "none fitted" else {}))
    monkeypatch.setattr(roof.station, "capture", dead)
    with roof.running():
        reading = roof.cycles(2)[-1]
        is_right_and_served(roof, reading, 0.01)
    assert "separated" in reading["flags"] and reading["dni_uncertainty"] > 200
    sun = (90 - reading["sun_elevation"], reading["sun_azimuth"])
    light = (reading["dni"], reading["ghi"], reading["dhi"], 1322)
    perez = pvlib.irradiance.get_total_irradiance(30, 180, *sun, *light, albedo=0.2, model="perez")
    assert reading["gti_south"] == pytest.approx(perez["poa_global"], abs=1)


def test_a_doubt_outlives_a_new_calibration_a_restart_and_a_partial_recompute(tmp_path):
    def is_still_doubted(reading):
        assert "reference_suspect" in reading["flags"]
        assert reading["ghi"] == pytest.approx(truth(roof, reading).ghi, rel=0.03)

    with calibrated(tmp_path).running() as roof:
        roof.cycles(2)
        roof.sensor.gain = 0.88
        roof.cycles(4)
        CalibrationCatalogue(roof.config).save(calibration().model_copy(update={"id": "new"}))
        (reading,) = roof.cycles()
        assert reading["calibration"] == "new"
        is_still_doubted(reading)
    with roof.running():
        is_still_doubted(last := roof.cycles()[0])
    start = datetime.fromisoformat(last["time"])
    assert sum(recompute(Inputs(roof.config, start=start), Workers(1), Progress())) == 1
    is_still_doubted(roof.stored()[-1])
