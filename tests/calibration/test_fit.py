"""Whole calibrations of a simulated camera, from GHI alone and with no lens given."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.errors import InputError
from skyimagerd.fitting.bounds import accuracy_in_words
from skyimagerd.fitting.needs import Need
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records import Capture, Frame, Reference, Sample
from tests.campaign import Campaign
from tests.desert import FarFromSrgb, beside_a_tracker, with_shadings
from tests.scoring import coverage_percent, readings_beside_truth, rmse_percent

OVERCAST, CLEAR, ALSO_CLEAR, MIXED = 21, 23, 24, (17, 22, 26)


def campaign(*days, **options):
    return Campaign("ccd-tilted", days, width=512, **options)


@cache
def scored(day, **options):
    return campaign(day, **options).scored()


def samples(*days, **options):
    return [each.sample for day in days for each in scored(day, **options)]


def config(**sections):
    return campaign(CLEAR).config(**({"methods": ["smear", "hybrid"]} | sections))


def with_ghi(originals, change):
    return [Sample(each.observation, Reference(change(each.reference.ghi))) for each in originals]


@pytest.fixture(scope="module")
def result():
    return fit_calibration(samples(OVERCAST, CLEAR, ALSO_CLEAR), config())


@cache
def other_days(calibration, **sections):
    unseen = [each for day in MIXED for each in scored(day)]
    return readings_beside_truth(unseen, config(**sections), calibration)


def test_one_overcast_and_two_clear_days_meet_the_targets(result):
    assert result.missing == []
    table = other_days(result.calibration)
    assert table["dni"].notna().mean() > 0.99
    for component, target in (("ghi", 5), ("dni", 7), ("dhi", 7)):
        assert rmse_percent(table, component, f"true_{component}") < target
        # Stray light is one unknown for all readings, so a lucky fit has nearly all inside.
        assert coverage_percent(table, component) > 90
        assert table[f"{component}_uncertainty"].mean() < 0.02 * target * table[component].mean()


def test_hybrid_meets_its_targets(result):
    table = other_days(result.calibration, methods=("hybrid",))
    targets = {"dni": 4, "dhi": 7, "gti_south30": 2, "gti_west60": 4}
    errors = {name: rmse_percent(table, name, f"true_{name}") for name in targets}
    assert all(errors[name] < target for name, target in targets.items()), errors


@pytest.mark.long
def test_held_out_error_prefers_the_area_to_the_papers_models(result):
    errors = {
        name: rmse_percent(
            other_days(result.calibration.model_copy(update={"smear": model})), "dni", "true_dni"
        )
        for name, model in result.rivals.items()
    }
    assert result.calibration.smear.name == "smooth"
    assert errors["smooth"] < min(errors["table"], errors["network"]) < 25


def test_calibration_survives_its_file_form(result):
    assert (
        Calibration.model_validate_json(result.calibration.model_dump_json()) == result.calibration
    )


def test_the_papers_model_can_be_asked_for():
    smear = fit_calibration(samples(OVERCAST, CLEAR), config(smear_model="table")).calibration.smear
    assert (smear.name, smear.measure) == ("table", "peak")


def test_clear_days_alone_keep_the_lens_and_ask_for_overcast():
    partial = fit_calibration(samples(CLEAR), config())
    assert partial.calibration.lens is not None
    assert partial.calibration.diffuse is None
    assert partial.missing == [Need.OVERCAST.value]


def test_overcast_alone_gives_the_scale_and_asks_for_sun(result):
    partial = fit_calibration(samples(OVERCAST), config())
    assert partial.calibration.diffuse.scale == pytest.approx(
        result.calibration.diffuse.scale, rel=0.03
    )
    assert partial.calibration.smear is None
    assert Need.CLEAR.value in partial.missing
    complete = fit_calibration(samples(OVERCAST, CLEAR), config(), partial.calibration)
    assert complete.better


def test_without_a_reference_only_the_lens_is_fitted():
    partial = fit_calibration([Sample(s.observation, None) for s in samples(CLEAR)], config())
    assert partial.calibration.lens is not None
    assert partial.missing == [Need.REFERENCE.value]


@pytest.mark.parametrize("count", [0, 1, 3])
def test_next_to_nothing_says_what_is_missing(count):
    partial = fit_calibration(
        samples(CLEAR)[70 : 70 + count], config(methods=["smear", "luminance"])
    )
    assert partial.missing
    assert partial.calibration is None or partial.calibration.diffuse is None


def test_reference_dni_and_dhi_need_no_overcast():
    measured = [
        Sample(s.sample.observation, Reference(*s.truth))
        for s in scored(CLEAR) + scored(ALSO_CLEAR)
    ]
    full = fit_calibration(measured, config())
    assert full.missing == []
    assert rmse_percent(other_days(full.calibration), "dni", "true_dni") < 7


@pytest.fixture(scope="module")
def desert():
    return fit_calibration(with_shadings(scored(CLEAR)), config())


def test_three_shadings_and_a_clear_day_calibrate_for_all_skies(desert):
    assert desert.missing == []
    table = other_days(desert.calibration)
    for component, target in (("ghi", 7), ("dni", 7), ("dhi", 15)):
        assert rmse_percent(table, component, f"true_{component}") < target
        for _, day in table.groupby(table["time"].str[:10]):
            assert coverage_percent(day, component) >= 85
    assert "under sunshine only" in next(accuracy_in_words(desert.calibration))


@pytest.mark.long
def test_a_camera_far_from_srgb_is_right_on_a_hazier_day():
    clean, hazy = (FarFromSrgb("jpeg-fixed", (day,), 900, 256) for day in (CLEAR, ALSO_CLEAR))
    settings = clean.config(lens=True, methods=["hybrid"], planes=[])
    calibration = fit_calibration(beside_a_tracker(clean.scored()), settings).calibration
    assert calibration.diffuse.exponent == pytest.approx(1.5 / 2.2, abs=0.1)
    table = readings_beside_truth(hazy.scored(), settings, calibration)
    assert rmse_percent(table, "dhi", "true_dhi") < 7
    assert coverage_percent(table, "dhi") >= 85


@pytest.mark.long
def test_later_cloud_refines_a_desert_calibration_unaided(desert):
    later = samples(OVERCAST) + with_shadings(scored(CLEAR))
    refit = fit_calibration(later, config(), desert.calibration)
    assert refit.better
    assert not any("left out" in note for note in refit.notes)
    before, after = (other_days(each.calibration) for each in (desert, refit))
    assert rmse_percent(after, "dhi", "true_dhi") < 4.5 < rmse_percent(before, "dhi", "true_dhi")
    assert after["dhi_uncertainty"].mean() < before["dhi_uncertainty"].mean() / 2


@pytest.mark.long
def test_shading_after_an_overcast_spell_pins_the_stray_light(result):
    shaded = samples(OVERCAST) + with_shadings(scored(CLEAR)) + samples(ALSO_CLEAR)
    refit = fit_calibration(shaded, config(), result.calibration)
    assert refit.better
    before, after = (
        other_days(each.calibration).query("true_dni > 500") for each in (result, refit)
    )
    assert rmse_percent(after, "dhi", "true_dhi") < 0.7 * rmse_percent(before, "dhi", "true_dhi")
    advice = ["shade" in " ".join(accuracy_in_words(each.calibration)) for each in (result, refit)]
    assert advice == [True, False]


def test_a_lasting_change_of_sensitivity_is_mended_under_clear_skies(result):
    brighter = with_ghi(samples(CLEAR), lambda ghi: 1.1 * ghi)
    mended = fit_calibration(brighter, config(), result.calibration, trust_previous=False)
    before, after = (other_days(each.calibration) for each in (result, mended))
    for component in ("dni", "dhi"):
        assert after[component].mean() / before[component].mean() == pytest.approx(1.1, abs=0.02)


def test_earlier_parts_are_kept(result):
    later = fit_calibration(samples(CLEAR), config(), result.calibration)
    assert later.calibration.diffuse == result.calibration.diffuse
    assert later.calibration.smear is not None
    assert later.missing == []
    assert not later.better


@pytest.mark.parametrize(
    "fault",
    [lambda ghi: 0.7 * ghi, lambda ghi: 412.0, lambda ghi: 0.0],
    ids=["low", "stuck", "nil"],
)
@pytest.mark.long
def test_a_day_with_a_broken_pyranometer_is_left_out(result, fault):
    faulty = samples(OVERCAST, CLEAR, ALSO_CLEAR) + with_ghi(samples(26), fault)
    refit = fit_calibration(faulty, config(), result.calibration)
    assert not refit.better
    assert any("left out" in note and "2016-06-26" in note for note in refit.notes)
    assert refit.calibration.smear.factor == pytest.approx(
        result.calibration.smear.factor, rel=0.01
    )


@pytest.mark.long
def test_sound_days_outvote_a_faulty_one(result):
    faulty = samples(17, OVERCAST, CLEAR, ALSO_CLEAR) + with_ghi(samples(26), lambda ghi: 1.3 * ghi)
    first = fit_calibration(faulty, config())
    assert any("left out" in note and "2016-06-26" in note for note in first.notes)
    assert rmse_percent(other_days(first.calibration), "ghi", "true_ghi") < 5


def test_a_better_fit_replaces_a_poor_one_written_by_hand(result):
    good = result.calibration
    poor = Calibration(
        lens=good.lens, diffuse={"scale": good.diffuse.scale * 1.2}, smear={"factor": 1}
    )
    assert fit_calibration(samples(OVERCAST, CLEAR), config(), poor).better


def metered(sample):
    seen = sample.observation
    gain = 0.02 / seen.sky.rgb.mean()
    grids = {
        n: replace(getattr(seen, n), rgb=getattr(seen, n).rgb * gain) for n in ("sky", "around_sun")
    }
    return Sample(replace(seen, exposure_us=None, **grids), sample.reference)


def test_a_camera_that_meters_in_secret_gets_no_diffuse_scale():
    partial = fit_calibration(map(metered, samples(OVERCAST, CLEAR)), config())
    assert partial.calibration.diffuse is None
    assert Need.LINEAR_PICTURES.value in partial.missing


def test_a_camera_that_meters_in_secret_loses_no_day_to_a_model_that_does_not_suit_it():
    three_days = map(metered, samples(OVERCAST, CLEAR, 26))
    assert not any("disagreed" in note for note in fit_calibration(three_days, config()).notes)


def test_illuminance_makes_up_for_a_hidden_gain():
    def hidden(sample):
        seen = sample.observation
        light = float(seen.sky.rgb.mean())
        gain = max(1.0, 0.03 / light)
        grids = {
            n: replace(getattr(seen, n), rgb=getattr(seen, n).rgb * gain)
            for n in ("sky", "around_sun")
        }
        return Sample(replace(seen, illuminance_lx=1e6 * light, **grids), sample.reference)

    calibration = fit_calibration(map(hidden, samples(OVERCAST, CLEAR)), config()).calibration
    assert calibration.diffuse.use_illuminance
    (chosen,) = (s for s in calibration.scores if s.chosen and s.name.startswith("DHI"))
    assert chosen.rmse < 0.04 * chosen.mean


def flat_field(lens, level):
    y, x = np.mgrid[:512, :512]
    reach = np.hypot(x - lens.centre[0], y - lens.centre[1]) / lens.radius_px
    counts = np.minimum(64 + level * (reach < 1) * (1 - 0.25 * reach**2), 4095)
    return Capture(samples(CLEAR)[0].observation.time, (Frame(counts.astype(np.uint16), 1000),))


def test_rolloff_comes_from_a_flat_field(result):
    lens = result.calibration.lens
    rolloff = fit_calibration(
        samples(CLEAR), config(), None, flat_field(lens, 2000)
    ).calibration.rolloff
    assert rolloff == pytest.approx(1 - 0.25 * np.linspace(0, 1, 11) ** 2, abs=0.01)
    with pytest.raises(InputError, match="saturated"):
        fit_calibration(samples(CLEAR), config(), None, flat_field(lens, 9000))
