import numpy as np
import pytest

from skyimagerd.config import Config
from skyimagerd.config.optics import SensorConfig
from skyimagerd.fitting.needs import Need
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.luminance.estimate import luminance_ghi
from skyimagerd.methods.luminance.fit import fit_luminance
from skyimagerd.methods.luminance.model import LuminanceModel
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.observe.capture import observe
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Frame, Reference
from tests.campaign import PAYERNE, Campaign
from tests.studies import luminance as study


@pytest.fixture(scope="module")
def day():
    """Broken cloud, seen by a camera that sets its own exposure and does not tell it."""
    return study.simulated("jpeg-auto", study.cumulus(12, 0.45), (21,), 360, False, 192)[0]


@pytest.fixture(scope="module")
def fit(day):
    return fit_luminance([each.sample for each in day], PAYERNE, None)


def ghi_of(observation, model):
    return luminance_ghi(observation, model, None, sun_at(PAYERNE, observation.time.timestamp()))


def flat_picture(code, time, exposure_us=None):
    frame = Frame(np.full((192, 192, 3), code, np.uint8), exposure_us)
    return observe(Capture(time, (frame,)), SensorConfig())


def test_half_a_day_beats_dev_on_the_other_half(day):
    printed, steady, ours = study.rmse(study.halves(day), PAYERNE, None)
    assert ours < 0.8 * min(printed, steady)


def test_real_cloud_beats_dev():
    pictures, lens = study.stanford()
    printed, steady, ours = study.rmse(study.halves(pictures), study.STANFORD, lens)
    assert ours < 0.8 * min(printed, steady)


def test_raw_frames_calibrate_too():
    campaign = Campaign("ccd-tilted", (4,), 900, 128, ("broken",), min_elevation=10)
    samples = campaign.samples()
    held_out = fit_luminance(samples, PAYERNE, campaign.config(lens=True).lens.complete()).ghi
    ghi = np.array([sample.reference.ghi for sample in samples])
    assert np.sqrt(np.mean((held_out - ghi) ** 2)) < 0.4 * ghi.std()


def test_held_out_values_are_worse_than_fitted_ones_and_keep_their_places(day, fit):
    model, held_out, _, missing = fit
    truth = np.array([each.truth for each in day])
    fitted = np.array([ghi_of(each.sample.observation, model).ghi for each in day])
    assert np.std(fitted - truth) < np.std(held_out - truth) < 0.6 * truth.std()
    assert missing == []
    samples = [each.sample for each in day[40:70]]
    samples[7] = samples[7]._replace(reference=None)
    assert np.flatnonzero(np.isnan(fit_luminance(samples, PAYERNE, None).ghi)).tolist() == [7]


def test_a_reference_between_measurements_is_not_fitted(day):
    samples = [each.sample for each in day[30:90]]
    samples[1::2] = [s._replace(reference=Reference(500, offset_s=120)) for s in samples[1::2]]
    assert np.isnan(fit_luminance(samples, PAYERNE, None).ghi).tolist() == [False, True] * 30


def test_the_model_survives_saving(day, fit):
    saved = LuminanceModel.model_validate_json(fit.model.model_dump_json())
    assert ghi_of(day[50].sample.observation, saved) == ghi_of(
        day[50].sample.observation, fit.model
    )


@pytest.mark.parametrize("code", [0, 2, 255])
def test_a_blank_picture_gives_no_number(day, fit, code):
    processor = Processor(Config(station=PAYERNE), Calibration(luminance=fit.model))
    assert processor.estimate(day[60].sample.observation).headline.ghi > 0
    for row in (0, 60):  # At dawn too, when it is no fault.
        picture = flat_picture(code, day[row].sample.observation.time)
        assert processor.estimate(picture).headline.ghi is None


def test_a_sun_lower_than_any_fitted_is_flagged(day):
    model = fit_luminance([each.sample for each in day[45:95]], PAYERNE, None).model
    assert [ghi_of(day[row].sample.observation, model).extrapolated for row in (2, 70)] == [
        True,
        False,
    ]


def test_a_cubic_written_by_hand_works_per_unit_of_exposure(day):
    picture = flat_picture(128, day[60].sample.observation.time, exposure_us=50)
    sine = sun_at(PAYERNE, picture.time.timestamp()).direction[2]
    # Code 128 is 21.586 % of white in sRGB.
    expected = 10 + 400 * 255 * 0.21586 / 50 * sine
    assert ghi_of(picture, LuminanceModel(cubic=(10, 400, 0, 0))).ghi == pytest.approx(
        expected, rel=1e-3
    )


def test_what_is_missing_is_said(day):
    samples = [each.sample for each in day]
    assert fit_luminance([], PAYERNE, None).model is None
    assert fit_luminance(samples[60:65], PAYERNE, None).needs == [Need.PICTURES]
    dead = [sample._replace(reference=Reference(0.4)) for sample in samples]
    assert fit_luminance(dead, PAYERNE, None).needs == [Need.DAYLIGHT_REFERENCE]
    clear = sun_at(PAYERNE, [sample.observation.time.timestamp() for sample in samples]).clear_ghi
    sunny = [s for s, ghi in zip(samples, clear, strict=True) if s.reference.ghi > 0.9 * ghi]
    assert fit_luminance(sunny, PAYERNE, None).needs == [Need.HIDDEN_SUN]
