"""Instruments that go on answering and are wrong, under a real clear sky of about 780 W/m²."""

from dataclasses import replace
from datetime import timedelta

import cv2
import numpy as np
import pytest

from skyimagerd.errors import DeviceError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.pipeline import Processor
from skyimagerd.storage.calibrations import CalibrationCatalogue
from tests.service.almeria_roof import STATION, AlmeriaRoof, calibration, measured, picture
from tests.service.roof import MORNING, Roof, seconds


@pytest.fixture
def roof(tmp_path):
    return AlmeriaRoof(tmp_path)


def is_well(roof, cycles=1):
    reading = roof.cycles(cycles)[-1]
    assert (reading["quality"], reading["flags"]) == ("good", [])
    assert reading["method"] == roof.config.methods[0]
    assert roof.faulty() == set()
    return reading


def is_true(reading, share=0.015):
    return reading["ghi"] == pytest.approx(measured(seconds(reading)), rel=share)


def lives_by_the_pyranometer(roof, reading):
    assert reading["quality"] == "good" and "separated" in reading["flags"]
    assert is_true(reading) and roof.scada()["ghi"] == round(reading["ghi"])
    assert (reading["hybrid_dni"], reading["luminance_ghi"]) == (None, None)


def test_a_stuck_pyranometer_is_rejected_also_after_a_restart(roof):
    with roof.running():
        is_well(roof, 7)
        roof.sensor.fault = "stuck"  # At a value that is still right.
        reading = roof.cycles(3)[-1]
        assert (reading["reference_ghi"], reading["hybrid_dni"]) == (None, None)
        assert "reference_fault" in reading["flags"] and is_true(reading, 0.1)
        assert "stuck" in roof.says("pyranometer")
    with roof.running():
        assert roof.cycles()[0]["reference_ghi"] is None and "stuck" in roof.says("pyranometer")
        roof.sensor.fault = None
        is_well(roof)


@pytest.mark.parametrize(
    ("value", "cause"), [(400, "stuck"), (150, "shaded"), (1400, "sensitivity")]
)
def test_a_pyranometer_that_the_picture_belies(roof, value, cause):
    with roof.running():
        is_well(roof, 7 if cause == "stuck" else 2)
        roof.sensor._ghi, roof.sensor._last = lambda time: value, value
        roof.sensor.fault = "stuck" if cause == "stuck" else None
        for _ in range(3):
            (reading,) = roof.cycles()
            assert reading["quality"] != "good" or is_true(reading, 0.1)
            assert roof.scada()["ghi"] is None or is_true(reading, 0.1)
            assert reading["sky_class"] != "overcast"
        assert cause in roof.says("pyranometer" if cause == "stuck" else "agreement")
        assert reading["hybrid_dni"] is None
        forecast = reading["ghi_forecast_5min"]
        assert forecast is None or forecast == pytest.approx(measured(seconds(reading)), rel=0.15)
        roof.sensor._ghi, roof.sensor.fault = measured, None
        is_well(roof, 3)


@pytest.mark.parametrize("serves", [False, True])
def test_a_list_that_leads_with_a_doubted_pyranometer_is_kept_from_sunspec(roof, serves):
    roof.settings["methods"] = ["hybrid", "pyranometer", "luminance"]
    roof.settings["scada"] |= {"sunspec_serves_suspect": serves}
    with roof.running():
        is_well(roof, 2)
        roof.sensor.gain = 0.85
        assert [reading["quality"] for reading in roof.cycles(3)] == ["suspect"] * 3
    with roof.running():
        assert "pyranometer is doubted" in roof.says("agreement")
        (reading,) = roof.cycles()
        assert {"disagreement", "reference_suspect"} <= set(reading["flags"])
        assert roof.scada()["ghi"] == (round(reading["ghi"]) if serves else None)
        roof.sensor.gain = 1.0
        is_well(roof, 3)


def no_signal(pixels):
    card = np.random.default_rng().integers(0, 256, pixels.shape, np.uint8)
    return cv2.putText(card, "NO SIGNAL", (60, 280), 0, 2.5, (255, 255, 255), 9)


def unplugged(pixels):
    raise DeviceError("no connection")


def monochrome(pixels):
    return cv2.cvtColor(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)


def covered(pixels):
    return cv2.circle(pixels.copy(), (200, 330), 90, (0, 0, 0), -1)


def test_a_faulty_picture_leaves_the_pyranometer_to_serve(roof):
    faults = [
        (lambda pixels: pixels[::-1, ::-1], "sun_misplaced", "camera", "sun is not where"),
        (no_signal, "camera_fault", "camera", "No usable picture"),
        (unplugged, "camera_fault", "camera", "no connection"),
        (monochrome, "monochrome", "camera", "no colour"),
        (covered, "camera_fault", "camera", "covered"),
        (lambda pixels: np.roll(pixels, 45, axis=0), "camera_fault", "camera", "circle has moved"),
        (lambda pixels: 0 * pixels, "camera_fault", "camera", "blank"),
        (lambda pixels: pixels[::2, ::2], "uncalibrated", "calibration", "resolution"),
    ]
    with roof.running():
        is_well(roof)
        for spoil, flag, part, cause in faults:
            roof.camera.spoil = spoil
            (reading,) = roof.cycles()
            assert flag in reading["flags"] and reading["cloud_cover"] is None, cause
            lives_by_the_pyranometer(roof, reading)
            assert cause in roof.says(part) and roof.faulty() == {part}
            roof.camera.spoil = lambda pixels: pixels
            is_well(roof)


def test_a_resolution_that_changed_over_a_restart_with_no_pyranometer(tmp_path):
    roof = AlmeriaRoof(tmp_path, pyranometer=None)
    with roof.running():
        assert roof.cycles()[0]["luminance_ghi"] > 700 and roof.faulty() == set()
    roof.camera.spoil = lambda pixels: pixels[::2, ::2]
    with roof.running():
        assert roof.cycles()[0]["quality"] == "missing"
        assert "new-period" in roof.says("calibration")


def test_a_camera_whose_clock_is_wrong_files_nothing_in_the_past(roof, monkeypatch):
    capture = roof.camera.capture
    monkeypatch.setattr(
        roof.camera, "capture", lambda time: replace(capture(time), time=time.replace(year=2000))
    )
    with roof.running():
        lives_by_the_pyranometer(roof, roof.cycles()[0])
        assert "camera's clock" in roof.says("camera")
    assert {reading["time"][:4] for reading in roof.stored()} == {"2019"}


@pytest.mark.parametrize("remembers", [True, False], ids=["format 2", "format 1"])
@pytest.mark.parametrize("change", [{"longitude": 2.3636}, {"latitude": 41.6}])
def test_a_station_that_is_not_where_it_was_calibrated(roof, change, remembers):
    if not remembers:
        CalibrationCatalogue(roof.config).save(calibration().model_copy(update={"position": None}))
        with roof.running():
            is_well(roof)
    roof.settings["station"] = STATION | change
    with roof.running():
        (reading,) = roof.cycles()
        lives_by_the_pyranometer(roof, reading)
        assert reading["calibration"] is None and "km away" in roof.says("calibration")


def test_daylight_at_night_names_the_longitude(roof):
    roof.settings["station"] = STATION | {"longitude": 150}
    with roof.running():
        assert roof.cycles()[0]["quality"] == "missing"
        assert "longitude" in roof.says("pyranometer")


def test_methods_that_can_give_nothing_are_no_healthy_station(roof):
    roof.settings |= {"methods": ["hybrid"], "pyranometer": None}
    with roof.running():
        roof.cycles(3)
        assert "No GHI is served" in roof.says("readings")


def test_a_hot_column_that_the_stripe_crosses(tmp_path, monkeypatch):
    roof = Roof(tmp_path, width=256, cadence_s=240, pyranometer=None)
    roof.settings["lens"] = roof.station.settings(lens=True)["lens"]
    by_hand = Calibration(diffuse={"scale": 3000}, smear={"factor": 0.5})
    CalibrationCatalogue(roof.config).save(by_hand)
    processor, sound, clean = Processor(roof.config, by_hand), roof.station.capture, []
    column = round(processor.observe(sound(MORNING + timedelta(minutes=64))).stripe.column)

    def with_hot_column(time):
        capture = sound(time)
        clean.append(processor.estimate(processor.observe(capture)).headline.dni)
        for frame in (*capture.bracket, capture.smear):
            frame.pixels[:, column] = np.minimum(frame.pixels[:, column] + 150, 4095)
        return capture

    monkeypatch.setattr(roof.station, "capture", with_hot_column)
    with roof.running():
        served = np.array([reading["dni"] for reading in roof.cycles(17)], float)
        assert roof.health()["parts"]["camera"]["hot_columns"] == [column]
    assert np.nanmax(np.abs(served / clean - 1)) < 0.02
    assert np.isfinite(served[:4]).all() and np.isnan(served[-1])


class Watched:
    """The roof with a real folder camera, whose writer the test plays."""

    def __init__(self, tmp_path):
        self.folder = tmp_path / "incoming"
        self.folder.mkdir()
        self.roof = AlmeriaRoof(
            tmp_path, camera={"kind": "folder", "path": self.folder, "settle_s": 0}
        )
        self.roof.camera = None

    def cycle(self, shown=None, year=2019, late_s=0):
        tick = self.roof.next_tick() - timedelta(seconds=late_s)
        pixels = picture(shown or tick)[..., ::-1].copy()
        cv2.putText(pixels, f"{tick:%H:%M:%S}", (0, 490), 0, 0.4, (255, 255, 255))
        cv2.imwrite(str(self.folder / f"{tick.replace(year=year):%Y%m%dT%H%M%SZ}.jpg"), pixels)
        return [None, *self.roof.cycles()][-1]


def test_a_folder_that_gets_one_picture_again_and_again(tmp_path):
    watched = Watched(tmp_path)
    roof, first = watched.roof, watched.roof.next_tick()
    with roof.running():
        assert watched.cycle()["hybrid_dni"] > 700
        lives_by_the_pyranometer(roof, watched.cycle(first))
    with roof.running():
        lives_by_the_pyranometer(roof, watched.cycle(first))
        assert "same as an earlier one" in roof.says("camera")
        assert watched.cycle()["hybrid_dni"] > 700 and roof.faulty() == set()


def test_a_folder_whose_writer_stops(tmp_path):
    watched = Watched(tmp_path)
    with watched.roof.running() as roof:
        for _ in range(3):
            watched.cycle()
        lives_by_the_pyranometer(roof, roof.cycles(3)[-1])
        assert "writer stopped" in roof.says("camera")
        assert watched.cycle()["hybrid_dni"] > 700 and roof.faulty() == set()
    assert roof.stored() == roof.published


def test_a_slow_writer_loses_no_picture_to_the_pyranometers_readings(tmp_path):
    watched = Watched(tmp_path)
    with watched.roof.running() as roof:
        for _ in range(2):
            watched.cycle()
            for _ in range(5):
                roof.cycles()
                assert roof.scada()["ghi"] > 700
        assert roof.faulty() == set()
    assert roof.stored() == roof.published
    assert sum(reading["hybrid_dni"] is not None for reading in roof.stored()) == 2
    assert max(np.diff([seconds(reading) for reading in roof.stored()])) <= 60


def test_a_late_picture_takes_the_place_of_the_reading_made_without_it(tmp_path):
    watched = Watched(tmp_path)
    with watched.roof.running() as roof:
        watched.cycle()
        roof.cycles(5)
        watched.cycle(late_s=120)
    assert [each["hybrid_dni"] is not None for each in roof.stored()] == [
        True,
        False,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("was_right", [False, True])
def test_a_folder_whose_camera_has_the_wrong_year(tmp_path, was_right):
    watched = Watched(tmp_path)
    with watched.roof.running() as roof:
        for year in [2019] * 3 * was_right + [2000] * 3:
            watched.cycle(year=year)
        assert "camera's clock" in roof.says("camera")
        lives_by_the_pyranometer(roof, max(roof.published, key=seconds))
        assert roof.next_tick() - timedelta(seconds=61) < roof.history.span()[1]
