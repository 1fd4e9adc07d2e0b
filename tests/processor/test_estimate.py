"""Methods, their order, and the flags."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import FLAG_MEANINGS, Capture, Flag, Frame, Reference
from tests.processor.skies import CALIBRATION, TIME, Camera, sun_position

CAMERA = Camera()
SINE = np.sin(np.radians(sun_position()[0]))
DHI = np.pi * 30
GHI = DHI + 800 * SINE
PYRANOMETER = {"model": "hukseflux-sr20", "host": "127.0.0.1"}
SINGLE = ["smear", "disc", "hybrid", "pyranometer", "luminance"]


def reading_of(capture=None, reference=None, calibration=CALIBRATION, **sections):
    processor = Processor(CAMERA.config(**sections), calibration)
    return processor.estimate(processor.observe(capture or CAMERA.capture(30.0, 800)), reference)


def test_smear_and_hybrid_both_recover_the_sky():
    reading = reading_of(reference=Reference(GHI))
    assert (reading.method, reading.flags) == ("combined", frozenset())
    for method in ("combined", "smear", "hybrid"):
        values = reading.methods[method]
        assert (values.ghi, values.dni, values.dhi) == pytest.approx((GHI, 800, DHI), rel=0.01)


def test_hybrid_solves_for_the_beam_and_its_glare_together():
    diffuse = CALIBRATION.diffuse.model_copy(update={"stray_fraction": 0.01})
    reading = reading_of(
        reference=Reference(GHI - 8), calibration=Calibration(diffuse=diffuse), methods=["hybrid"]
    )
    assert reading.headline.dni == pytest.approx(800, rel=0.002)
    assert reading.headline.dhi == pytest.approx(DHI - 8, rel=0.01)


def test_without_calibration_only_the_stripe_and_the_pyranometer_are_given():
    flat = reading_of(reference=Reference(700.0), calibration=None, methods=SINGLE).flat()
    assert flat["flags"] == ["uncalibrated"]
    assert [flat[name] for name in ("dni", "dhi", "calibration")] == [None] * 3
    assert (flat["ghi"], flat["method"], flat["quality"]) == (700, "pyranometer", "good")
    assert flat["smear_column"] == pytest.approx(CAMERA.pixel(*sun_position())[0], abs=0.1)


def test_calibration_of_another_camera_is_not_used():
    other = {"kind": "raw", "size": (2048, 2048), "exposure_known": True}
    reading = reading_of(calibration=Calibration(**(CALIBRATION.model_dump() | {"camera": other})))
    assert reading.flags == {Flag.UNCALIBRATED, Flag.CAMERA_FAULT}
    assert reading.headline.ghi is None


def test_dead_pyranometer_falls_back_to_smear():
    reading = reading_of(methods=["hybrid", "smear"], pyranometer=PYRANOMETER)
    assert reading.method == "smear"
    assert reading.flags == {Flag.REFERENCE_FAULT, Flag.FALLBACK}


def test_covered_pyranometer_gives_no_hybrid_values():
    reading = reading_of(reference=Reference(0.5), methods=["hybrid", "smear"])
    assert reading.methods["hybrid"].dni is None
    assert reading.method == "smear"
    assert Flag.REFERENCE_FAULT in reading.flags


def test_clipped_stripe_falls_back_to_hybrid():
    reading = reading_of(CAMERA.capture(30.0, 30_000), Reference(GHI), methods=SINGLE)
    assert reading.method == "hybrid"
    assert {Flag.STRIPE_UNUSABLE, Flag.FALLBACK} <= reading.flags
    assert reading.methods["smear"].dni is None


def test_impossible_dni_is_withheld_and_rare_dni_is_flagged():
    impossible = reading_of(CAMERA.capture(30.0, 1500))
    assert impossible.headline.dni is None
    assert Flag.IMPOSSIBLE in impossible.flags
    rare = reading_of(CAMERA.capture(30.0, 1260))
    assert rare.headline.dni == pytest.approx(1260, rel=0.01)
    assert Flag.RARE in rare.flags


@pytest.mark.parametrize(("factor", "flagged"), [(1.06, False), (1.10, True), (0.90, True)])
def test_closure_is_tested_against_the_pyranometer(factor, flagged):
    assert (Flag.INCONSISTENT in reading_of(reference=Reference(GHI * factor)).flags) == flagged


def test_impossible_reference_is_a_fault_not_a_number():
    reading = reading_of(reference=Reference(6553.5))
    assert reading.reference_ghi is None
    assert Flag.REFERENCE_FAULT in reading.flags


def test_interpolated_reference_gives_no_hybrid_dni():
    reading = reading_of(reference=Reference(GHI, interpolated=True), methods=["hybrid"])
    assert reading.headline.dni is None
    assert Flag.REFERENCE_INTERPOLATED in reading.flags


def test_sun_in_the_wrong_place_gives_no_values():
    reading = reading_of(CAMERA.capture(30.0, 800, sun=(60, 150)), Reference(GHI), methods=SINGLE)
    assert Flag.SUN_MISPLACED in reading.flags
    assert (reading.method, reading.headline.dni) == ("pyranometer", None)


@pytest.mark.parametrize(("radiance", "flag"), [(0.0, Flag.CAMERA_FAULT), (1e5, Flag.OVEREXPOSED)])
def test_black_and_white_frames_give_no_values(radiance, flag):
    reading = reading_of(CAMERA.capture(radiance))
    assert flag in reading.flags
    assert reading.headline.ghi is None


def test_sun_outside_the_fitted_range_is_flagged():
    smear = {"factor": 1, "columns": (300, 400), "elevations": (10, 60)}
    calibration = Calibration(diffuse=CALIBRATION.diffuse, smear=smear)
    assert Flag.EXTRAPOLATED in reading_of(calibration=calibration).flags


def test_night_keeps_the_negative_pyranometer_value():
    processor = Processor(CAMERA.config(), CALIBRATION)
    midnight = datetime(2016, 6, 23, tzinfo=UTC)
    reading = processor.without_picture(midnight, Reference(-5.3), camera_fault=False)
    assert (reading.flags, reading.reference_ghi) == ({Flag.NIGHT}, -5.3)
    assert (reading.headline.ghi, reading.sky_class, reading.quality) == (-5.3, None, "good")


def test_a_list_of_methods_is_kept():
    reading = reading_of(reference=Reference(700.0), calibration=None, methods=["smear"])
    assert (reading.headline.ghi, reading.quality) == (None, "missing")


def test_a_station_without_pyranometer_does_not_fall_back_from_it():
    reading = reading_of(methods=["pyranometer", "smear"])
    assert (reading.method, reading.flags) == ("smear", frozenset())


def test_sun_near_the_skyline_is_low():
    assert Flag.LOW_SUN in reading_of(horizon=[(90, 0), (110, 50), (116, 50), (135, 0)]).flags


def test_every_reading_has_the_same_columns():
    sections = {"planes": [{"name": "south", "tilt": 30, "azimuth": 180}]}
    columns = Processor(CAMERA.config(**sections)).columns()
    assert list(reading_of(reference=Reference(GHI), **sections).flat()) == columns
    assert {"gti_south", "hybrid_dni", "ghi_forecast_5min", "cloud_cover"} <= set(columns)
    assert set(FLAG_MEANINGS) == set(Flag)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: replace(f, pixels=f.pixels[:100]), "differ in shape"),
        (lambda f: replace(f, pixels=f.pixels << 4), "sensor.bit_depth"),
        (lambda f: replace(f, exposure_us=None), "exposure times"),
        (lambda f: replace(f, pixels=0 * f.pixels + 40), "do not agree"),
        (lambda f: replace(f, pixels=f.pixels // 4 + 30), "do not agree"),
        (lambda f: replace(f, pixels=f.pixels * (np.arange(512) < 330)[:, None]), "do not agree"),
    ],
)
def test_unfit_frames_are_refused(spoil, message):
    capture = CAMERA.capture(30.0)
    with pytest.raises(InputError, match=message):
        reading_of(replace(capture, bracket=(*capture.bracket[:2], spoil(capture.bracket[2]))))


def test_blank_smear_frame_is_refused():
    capture = CAMERA.capture(30.0, 800)
    blank = replace(capture.smear, pixels=0 * capture.smear.pixels + 40)
    with pytest.raises(InputError, match="smear frame is blank"):
        reading_of(replace(capture, smear=blank))


def test_sensor_that_clips_early_still_shows_a_bright_sun():
    capture = CAMERA.capture(30.0, 800)
    *bracket, smear = (
        replace(frame, pixels=np.minimum(frame.pixels, 3700))
        for frame in (*capture.bracket, capture.smear)
    )
    reading = reading_of(Capture(TIME, tuple(bracket), smear))
    assert reading.headline.dni == pytest.approx(800, rel=0.01)


def test_hybrid_invents_no_beam_under_a_hidden_sun():
    reading = reading_of(CAMERA.capture(30.0), Reference(3 * DHI), methods=["hybrid"])
    assert reading.headline.dni is None
    assert Flag.INCONSISTENT in reading.flags


def test_smear_checks_hybrid_even_when_hybrid_leads():
    reading = reading_of(reference=Reference(0.7 * GHI), methods=["hybrid", "smear"])
    assert (reading.method, reading.flags) == ("hybrid", {Flag.INCONSISTENT})


def test_bounds_of_nothing_in_a_calibration_by_hand_still_give_a_reading():
    nil = {"dhi": {}, "smear_ghi": {}, "smear_dni": {}}
    for parts in ({}, {"smear": None}):
        calibration = Calibration(**CALIBRATION.model_dump() | {"uncertainty": nil} | parts)
        reading = reading_of(reference=Reference(GHI), calibration=calibration)
        assert reading.headline.dni == pytest.approx(800, rel=0.01)


def test_faulty_column_under_cloud_is_no_stripe():
    capture = CAMERA.capture(30.0)
    capture.smear.pixels[:, 400] += 60
    reading = reading_of(capture)
    assert reading.smear_column is None
    assert reading.headline.dni < 1


def test_tiny_frame_is_refused():
    with pytest.raises(InputError, match="too small"):
        reading_of(Capture(TIME, (Frame(np.zeros((8, 8, 3), np.uint8)),)))
