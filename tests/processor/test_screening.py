"""What screening remembers, and what it keeps from the fits."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pvlib
import pytest

from skyimagerd.calibration.screening import screen_samples
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.examine import PictureAnalysis, examine
from skyimagerd.processor.findings import Code
from skyimagerd.processor.pipeline import Processor
from skyimagerd.processor.screen.sensor import StuckWatch
from skyimagerd.processor.stream import Stream
from skyimagerd.records import Flag, Reference, Sample
from tests.campaign import PAYERNE
from tests.needs import shared_data
from tests.processor.skies import CALIBRATION, TIME, Camera

CAMERA = Camera(size=192)
CONFIG = CAMERA.config()
SAVED = Path(__file__).parents[1] / "storage/format-2/screening.json"
SAVED_2 = SAVED.parents[1] / "format-3/screening.json"


def observed(minute, radiance=30.0, **sun):
    noise = np.random.default_rng(minute).normal(1, 0.02, CAMERA.inside.shape)
    capture = CAMERA.capture(radiance * noise, time=TIME + timedelta(minutes=minute), **sun)
    return Processor(CONFIG).observe(capture)


def streaming(saved=None, calibration=CALIBRATION):
    return Stream(CONFIG, lambda _: calibration, saved)


def flags(stream, observation, reference=None, calibration=CALIBRATION):
    return stream.step(examine(observation, calibration, CONFIG), reference).flags


def test_a_misplaced_sun_is_remembered_under_cloud_until_it_is_seen_in_its_place():
    stream = streaming()
    for minute in range(3):
        assert Flag.SUN_MISPLACED in flags(stream, observed(minute, dni=800, sun=(50, 280)))
    stream = streaming(stream.state())
    assert Flag.SUN_MISPLACED in flags(stream, observed(3))
    assert flags(streaming(stream.state()), observed(30 * 24 * 60)) == set()
    assert [flags(stream, observed(minute, dni=800)) for minute in (4, 5, 6)][-1] == set()


@pytest.mark.parametrize(("followed", "is_doubted"), [(0.4, False), (0.0, True)])
def test_a_thermopile_may_lag_at_the_edge_of_a_cloud_but_must_move(followed, is_doubted):
    stream, sunny, veiled = streaming(), observed(0, dni=800), observed(1, dni=400)
    before, after = (
        Processor(CONFIG, CALIBRATION).estimate(o).headline.ghi for o in (sunny, veiled)
    )
    assert flags(stream, sunny, Reference(before)) == set()
    lagging = Reference(before + followed * (after - before))
    assert (Flag.INCONSISTENT in flags(stream, veiled, lagging)) == is_doubted


def test_a_camera_that_proves_to_have_turned_clears_the_pyranometer():
    stream = streaming()
    for minute in range(3):
        assert Flag.INCONSISTENT in flags(stream, observed(minute), Reference(700.0 + minute))
    found = flags(stream, observed(3, dni=800, sun=(50, 280)), Reference(703.0))
    assert found == {Flag.CAMERA_FAULT, Flag.SUN_MISPLACED, Flag.SEPARATED}


def test_a_writer_that_goes_round_three_pictures():
    stream, pictures = streaming(), [observed(minute) for minute in range(3)]
    again = [replace(each, time=each.time + timedelta(minutes=3)) for each in pictures]
    found = [Flag.CAMERA_FAULT in flags(stream, each) for each in pictures + again]
    assert found == [False] * 3 + [True] * 3


def test_a_turned_skyline_is_noticed_under_an_overcast_sky():
    def with_house(azimuth):
        is_house = (np.abs(CAMERA.azimuth - azimuth) < 30) & (CAMERA.elevation < 25)
        return np.where(is_house, 3.0, 30.0)

    samples = [Sample(observed(minute, with_house(90)), None) for minute in range(8)]
    optics = CALIBRATION.model_copy(update={"lens": CONFIG.lens.complete()})
    known = optics.model_copy(
        update={"landmarks": screen_samples(samples, CONFIG, optics).landmarks}
    )
    for radiance, expected in ((with_house(90), False), (30.0, False), (with_house(270), True)):
        found = flags(streaming(calibration=known), observed(9, radiance), calibration=known)
        assert (Flag.CAMERA_FAULT in found) == expected


def test_a_fit_loses_repeated_pictures_and_a_stuck_reference_from_its_first_value():
    values = [100.11, 101.27, 99.83, 100.42, 102.06, 101.19, 98.77, 98.77, 98.77, 98.77]
    samples = [Sample(observed(minute), Reference(ghi)) for minute, ghi in enumerate(values)]
    frozen = replace(samples[-1].observation, time=TIME + timedelta(minutes=10))
    screened = screen_samples([*samples, Sample(frozen, Reference(97.13))], CONFIG)
    assert [each.reference and each.reference.ghi for each in screened.samples] == [
        *values[:6],
        *[None] * 4,
    ]
    assert "same as an earlier one" in screened.notes[0] and "4 captures" in screened.notes[1]


def test_a_real_sensor_of_whole_watts_is_stuck_only_when_it_is():
    series = pvlib.iotools.read_bsrn(shared_data("stations/bsrn-pay0616.dat.gz"))[0]["ghi"].dropna()
    times = np.array([time.timestamp() for time in series.index])
    clear = sun_at(PAYERNE, times).clear_ghi

    def stuck(values):
        watch = StuckWatch()
        return np.array(
            [bool(watch.update(*row)) for row in zip(times, values, clear, strict=True)]
        )

    assert stuck(series.tolist()).sum() < 10
    onset = series.index.get_loc("2016-06-23 07:00Z")
    held = series.to_numpy().copy()
    held[onset : onset + 60] = held[onset]
    assert stuck(held.tolist())[onset + 15 : onset + 60].all()


def test_the_first_format_of_its_memory_still_tells_of_a_doubted_pyranometer():
    (finding, _) = streaming(SAVED.read_bytes()).findings
    assert (finding.code, finding.values[0]) == (Code.PYRANOMETER_BLAMED, pytest.approx(0.8, 0.01))


def test_the_second_format_still_tells_of_a_soiled_dome_and_a_doubted_pyranometer():
    found = {each.code: each.values[0] for each in streaming(SAVED_2.read_bytes()).findings}
    assert found[Code.CAMERA_SOILED] == pytest.approx(0.04, abs=0.01)
    assert found[Code.PYRANOMETER_BLAMED] == pytest.approx(0.8, abs=0.02)


def test_the_second_format_keeps_a_sensors_offset_and_a_doubts_size():
    saved = SAVED_2.with_name("screening-with-offsets.json").read_bytes()
    reconciler = streaming(saved).memory.reconciler
    assert np.subtract(*reconciler.soiling.offsets) == pytest.approx(-4, abs=1.5)
    assert reconciler.doubts.of["pyranometer"].excess == pytest.approx(-140, abs=15)


def test_a_loss_that_hovers_at_the_limit_asks_for_one_cleaning():
    stream, asked = streaming(SAVED_2.read_bytes()), []
    for loss in (0.0, 0.019, 0.023, 0.019, 0.021, 0.018, 0.005):
        ratios = {"camera": 1 - loss}
        stream.memory.reconciler.soiling = SimpleNamespace(ratio=lambda n, _, r=ratios: r.get(n))
        stream.step(PictureAnalysis(TIME.replace(hour=0)), None)
        asked.append(Code.CAMERA_SOILED in {each.code for each in stream.findings})
    assert asked == [False, False, True, True, True, True, False]


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[:-9],
        lambda b: b.replace(b'"format":2', b'"format":9'),
        lambda b: b.replace(b'"gains":[', b'"gains":[0,'),
        lambda b: b.replace(b'"variance":', b'"variance":-1,"x":'),
    ],
)
def test_a_damaged_or_newer_memory_starts_afresh(damage):
    assert streaming(damage(SAVED_2.read_bytes())).state() == streaming().state()
