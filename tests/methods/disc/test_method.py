"""The `disc` method, from its fit to its refusals."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.config import Config
from skyimagerd.fitting.needs import Need
from skyimagerd.fitting.specks import find_specks
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Flag, Reference, Sample
from skyimagerd.simulation.optics import Dome
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.tools.doctor.exposure import exposure_advice
from tests.campaign import PAYERNE, PLANES, Campaign
from tests.methods.disc.cameras import TIME, on_the_roof
from tests.needs import shared_data
from tests.scoring import coverage_percent, readings_beside_truth, rmse_percent

CAMERA = preset("cmos-filtered", 320)
METHODS = ["smear", "disc", "hybrid", "pyranometer"]
CLEAR = Campaign("cmos-filtered", (23, 24), 1500, 320, weather=("clear",))


@pytest.fixture(scope="module")
def clear_days():
    return CLEAR.samples(detail_every=2)


@pytest.fixture(scope="module")
def fitted(clear_days):
    return fit_calibration(clear_days, CLEAR.config(methods=METHODS))


@pytest.fixture(scope="module")
def other_days():
    return replace(
        CLEAR, days=(26, 27, 28), cadence_s=2820, weather=("broken", "overcast", "clear")
    ).scored()


def test_two_clear_days_and_ghi_alone_calibrate_it_for_all_skies(fitted, other_days):
    assert fitted.missing == [] and fitted.calibration.smear is None
    assert fitted.calibration.disc.lag_us == pytest.approx(CAMERA.lag_us, abs=0.3)
    table = readings_beside_truth(other_days, CLEAR.config(methods=METHODS), fitted.calibration)
    assert set(table["method"]) == {"disc"}
    for name, limit in {"ghi": 3.5, "dni": 5, "dhi": 6, "gti_south30": 4, "gti_west60": 6}.items():
        assert rmse_percent(table, name, f"true_{name}") < limit
    assert all(coverage_percent(table, name) >= 85 for name in ("ghi", "dni", "dhi"))
    assert rmse_percent(table, "hybrid_dhi", "true_dhi") < 6


def test_hybrid_alone_needs_no_overcast_period_either(clear_days):
    result = fit_calibration(clear_days, CLEAR.config(methods=["hybrid"]))
    assert result.missing == [] and result.calibration.diffuse is not None


def test_cloud_narrows_the_bound_under_cloud(fitted, clear_days, other_days):
    config = CLEAR.config(methods=METHODS)
    samples = clear_days + [each.sample for each in other_days[::2]]
    later = fit_calibration(samples, config, fitted.calibration)
    overcast = [each for each in other_days[1::2] if each.truth.dni < 5]
    before, after = (
        readings_beside_truth(overcast, config, r.calibration) for r in (fitted, later)
    )
    assert after["ghi_uncertainty"].mean() < 0.8 * before["ghi_uncertainty"].mean()
    assert coverage_percent(after, "ghi") >= 85


@pytest.mark.parametrize("given", ["shadings", "dni"])
def test_more_than_ghi_pins_the_glare(fitted, clear_days, other_days, given):
    def told(place, sample):
        truth = CLEAR.station.truth(sample.observation.time)
        if given == "dni":
            return sample._replace(reference=replace(sample.reference, dni=truth.dni))
        shaded = Reference(None, dhi=truth.dhi)
        return sample._replace(reference=shaded) if place in (8, 17, 26) else sample

    config = CLEAR.config(methods=METHODS)
    better = fit_calibration([told(*each) for each in enumerate(clear_days)], config)
    sunny = [each for each in other_days if each.truth.dni > 500]
    before, after = (readings_beside_truth(sunny, config, r.calibration) for r in (fitted, better))
    assert rmse_percent(after, "dhi", "true_dhi") < 3
    assert after["dni_uncertainty"].mean() < before["dni_uncertainty"].mean()


def test_specks_are_found_in_the_sky(clear_days, fitted):
    observations = [each.observation for each in clear_days]
    specks = find_specks(observations, fitted.calibration.lens, PAYERNE.latitude)
    both = CAMERA.optics, replace(CAMERA.optics, specks=0)
    dirty, spotless = (Dome(each, CAMERA.size, 2, CAMERA.seed).transmission(0.0) for each in both)
    at = tuple(np.rint([(each.y, each.x) for each in specks]).astype(int).T)
    assert len(specks) > 10 and np.mean(dirty[at] < 0.985 * spotless[at]) > 0.9


def test_a_sharp_sun_reads_the_same_on_red_and_blue_pixels():
    sharp = preset("cmos-sharp", 320)
    station, by_hand = on_the_roof(replace(sharp, optics=replace(sharp.optics, specks=0)))
    colour = np.log(np.divide(sharp.colours[::2], sharp.colours[1])).tolist()
    model = by_hand.calibration.disc.model_copy(update={"colour": colour})
    knowing = replace(by_hand, calibration=by_hand.calibration.model_copy(update={"disc": model}))
    seen = [by_hand.observe(station.capture(TIME + timedelta(seconds=50 * s))) for s in range(16)]
    plain, smooth = (
        np.std([p.estimate(each).headline.dni for each in seen]) for p in (by_hand, knowing)
    )
    assert smooth < 0.6 * plain


def reading_of(camera, spoil=lambda capture: capture):
    station, processor = on_the_roof(camera, methods=METHODS)
    truth = station.truth(TIME)
    observation = processor.observe(spoil(station.capture(TIME)))
    return processor.estimate(observation, Reference(truth.ghi)), truth


def with_first_frame(change):
    def spoil(capture):
        first, *others = capture.bracket
        return Capture(TIME, (replace(first, pixels=change(first.pixels)), *others))

    return spoil


def clipping_early(capture):
    frames = (replace(each, pixels=np.minimum(each.pixels, 1700)) for each in capture.bracket)
    return Capture(TIME, tuple(frames))


@pytest.mark.parametrize(
    ("sun_peak", "spoil"),
    [
        (1.6, lambda capture: capture),
        (30, lambda capture: capture),
        (0.55, lambda capture: Capture(TIME, capture.bracket[1:])),
        (0.55, lambda capture: Capture(TIME, capture.bracket[-2:])),
        (0.55, with_first_frame(lambda pixels: np.minimum(pixels, 62))),
        (0.15, clipping_early),
    ],
    ids=["clipped", "thin filter", "lost frame", "lost frames", "blank frame", "low ceiling"],
)
def test_a_sun_that_is_not_measured_gives_a_flag_and_the_next_method(sun_peak, spoil):
    reading, truth = reading_of(replace(CAMERA, sun_peak=sun_peak), spoil)
    assert {Flag.DISC_UNUSABLE, Flag.FALLBACK} <= reading.flags
    assert reading.method in ("hybrid", "pyranometer") and reading.methods["disc"].dni is None
    assert reading.headline.dni in (None, pytest.approx(truth.dni, rel=0.06))


def test_without_its_long_frames_the_sky_is_stated_as_rough():
    dense = replace(CAMERA, sun_peak=0.1)
    whole, _ = reading_of(dense)
    short, truth = reading_of(dense, lambda capture: Capture(TIME, capture.bracket[:4]))
    assert abs(short.headline.dhi - truth.dhi) < short.uncertainty.dhi
    assert short.uncertainty.dhi > whole.uncertainty.dhi + 5


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_wrong_clock_gives_no_low_dni(minutes):
    late = TIME + timedelta(minutes=minutes)
    reading, _ = reading_of(CAMERA, lambda capture: replace(capture, time=late))
    assert reading.methods["disc"].dni is None


def test_calibrate_says_why_a_camera_does_not_suit():
    times = CLEAR.times()[::4]
    for camera, why in (
        (replace(CAMERA, sun_peak=9), Need.SHORTER_FRAME.value),
        (preset("ccd-tilted", 256), Need.WIDE_BRACKET.value),
    ):
        station = SimulatedStation(PAYERNE, camera, CLEAR.station.sky)
        config = Config.model_validate(station.settings(lens=True) | {"methods": ["disc"]})
        processor = Processor(config)
        samples = [
            Sample(processor.observe(station.capture(t)), Reference(station.truth(t).ghi))
            for t in times
        ]
        result = fit_calibration(samples, config)
        assert why in result.missing and result.calibration.disc is None


@pytest.mark.parametrize(
    ("change", "weather", "words"),
    [
        ({}, "clear", "suit `disc`"),
        ({}, "overcast", "No sun shows"),
        ({"sun_peak": 2}, "clear", "clips even the shortest"),
        ({"sun_peak": 0.95}, "clear", "will clip on the clearest days"),
        ({"sun_peak": 0.01}, "clear", "denser than needed"),
        ({"exposures_us": (16, 80, 400, 2000)}, "clear", "add an exposure"),
        ({"exposures_us": (16, 2000, 250_000)}, "clear", "125 times apart"),
        ({"dark_level": 1}, "clear", "black level"),
    ],
)
def test_doctor_judges_filter_and_bracket(change, weather, words):
    station, processor = on_the_roof(replace(CAMERA, **change), weather)
    capture = station.capture(TIME)
    findings = list(exposure_advice(capture, processor.observe(capture), processor.config))
    assert any(words in each.text for each in findings)
    assert all(each.level == "ok" for each in findings) == (words == "suit `disc`")


def test_another_simulators_capture_splits_into_its_true_dni_and_dhi():
    """Only its GHI and its rough lens are given; the one capture stands for a clear spell."""
    lens = {"centre": (517, 507), "radius_px": 436, "north_deg": 12}
    config = Config(station=PAYERNE, methods=["disc"], lens=lens, planes=PLANES)
    (files,) = find_captures(shared_data("raw-sample-cmos"), config.files.zone).captures
    seen = Processor(config).observe(read_capture(files, config))
    samples = []
    for second in range(16):  # Each a hair brighter, or the camera would count as frozen.
        sky = replace(seen.sky, rgb=seen.sky.rgb * np.float32(1 + second / 1e6))
        again = replace(seen, time=TIME + timedelta(seconds=second), sky=sky)
        samples.append(Sample(again, Reference(777.5 + second / 100)))
    reading = Processor(config, fit_calibration(samples, config).calibration).estimate(seen).flat()
    truth = {"dni": 895, "dhi": 79, "gti_south30": 818, "gti_west60": 75.2}
    assert {name: reading[name] for name in truth} == pytest.approx(truth, abs=13)
