from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from skyimagerd.config.schema import Config
from skyimagerd.errors import InputError
from skyimagerd.physics import fisheye
from skyimagerd.records import Window
from skyimagerd.simulation.ccd import Ccd, SmearTraits
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.optics import SimulatedOptics
from skyimagerd.simulation.presets import PRESETS, preset
from skyimagerd.simulation.scene import SimulatedScene, unit_vector
from skyimagerd.simulation.station import SimulatedStation
from tests.campaign import PAYERNE

TIME = datetime(2016, 6, 23, 9, tzinfo=UTC)
EVEN = SmearTraits(slope=0, ripple=0, step=0, elevation=0, jitter=0)
PLAIN = Ccd(
    size=(400, 400), optics=SimulatedOptics(rolloff=0, specks=0), smear=EVEN, drift=0,
    nonlinearity=0,
    tap_gain=1, sensitivity=(3e-4,) * 3,
)  # fmt: skip


class Uniform:
    def __init__(self, radiance=0.0, beam=0.0, sun=(40, 100)):
        self.radiance, self.beam, self.sun = radiance, beam, unit_vector(*sun)

    def scene(self, unix_time, rows):
        return SimulatedScene(
            np.full((rows, 4 * rows, 3), self.radiance, np.float32), self.beam, self.sun
        )


def capture(camera, **sky):
    return SimulatedStation(PAYERNE, camera, Uniform(**sky)).capture(TIME)


def signal(frame):
    return frame.pixels - 40.0


def stripe_area(frame, rows=np.s_[0:30:2], columns=np.s_[:]):
    return signal(frame)[rows, columns].mean(axis=0).sum()


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_suits_its_own_settings_and_repeats_itself(name):
    station = SimulatedStation(PAYERNE, preset(name, 256))
    lens = Config.model_validate(station.settings(lens=True)).lens.complete()
    sky = unit_vector(np.linspace(3, 90, 50), np.arange(50) * 137.5)
    assert np.allclose(fisheye.project(lens, sky), station.fisheye.pixel(sky), atol=0.25)
    assert "lens" not in station.settings()
    first, again, later = (station.capture(TIME + timedelta(seconds=s)) for s in (0, 0, 1))
    assert np.array_equal(first.bracket[0].pixels, again.bracket[0].pixels)
    assert not np.array_equal(first.bracket[0].pixels, later.bracket[0].pixels)


def test_the_sun_stands_where_the_documented_lens_puts_it():
    camera = replace(PLAIN, optics=SimulatedOptics(north_deg=20), bloom_deg=0)
    rows, columns = np.nonzero(capture(camera, beam=800).smear.pixels == 4095)
    reach, turn = 0.42 * 400 * 2**0.5 * np.sin(np.radians(25)), np.radians(20 - 100)
    expected = 200 + reach * np.sin(turn), 200 - reach * np.cos(turn)
    assert (columns.mean(), rows.mean()) == pytest.approx(expected, abs=0.4)


def test_counts_follow_exposure_with_dark_level_and_shot_noise():
    frames = capture(replace(PLAIN, pixel_scatter=0), radiance=100).bracket
    for frame in frames:
        middle, expected = signal(frame)[150:200, 150:200], 100 * 3e-4 * frame.exposure_us
        assert middle.mean() == pytest.approx(expected, rel=0.005)
        assert middle.std() == pytest.approx(np.sqrt(1.6**2 + expected / 8), rel=0.08)
        assert frame.pixels[:20, :20].mean() == pytest.approx(40, abs=0.3)


def test_the_response_sags_and_the_lens_rolls_off():
    camera = replace(PLAIN, nonlinearity=0.1, optics=SimulatedOptics(rolloff=0.2, specks=0))
    short, _, long = map(signal, capture(camera, radiance=200).bracket)
    middle, rim = np.s_[190:210, 190:210], np.s_[190:210, 34:38]
    assert long[middle].mean() / short[middle].mean() / 16 == pytest.approx(0.934, abs=0.01)
    assert short[rim].mean() / short[middle].mean() == pytest.approx(0.81, abs=0.02)


def test_smear_follows_the_beam_and_not_the_exposure():
    shot = capture(PLAIN, beam=800)
    areas = [stripe_area(frame) for frame in (*shot.bracket, shot.smear)]
    assert areas == pytest.approx([areas[0]] * 4, rel=0.06)
    assert stripe_area(capture(PLAIN, beam=400).smear) == pytest.approx(areas[0] / 2, rel=0.08)


def test_smear_is_strongest_in_red_pixels_and_steps_between_taps():
    smear = capture(PLAIN, beam=800).smear
    red, green = (stripe_area(smear, np.s_[row:30:2], np.s_[1::2]) for row in (0, 1))
    assert green / red == pytest.approx(0.8, abs=0.04)
    stepped = replace(PLAIN, smear=replace(EVEN, step=0.3))
    left, right = (stripe_area(capture(stepped, beam=800, sun=(40, a)).smear) for a in (100, 260))
    assert right / left == pytest.approx(1.3, abs=0.06)


@pytest.mark.parametrize("discards_frame", [True, False])
def test_cropping_weakens_the_smear_in_bands_beside_the_sun(discards_frame):
    camera = replace(PLAIN, crop=Window(20, 40, 360, 320), discards_frame=discards_frame)
    shot = capture(camera, beam=800)
    assert (shot.bracket[0].pixels.shape, shot.bracket[0].offset) == ((320, 360), (20, 40))
    # The sun is in row 217; the 40 rows cropped off the top weaken the 40 below it.
    full = stripe_area(shot.smear)
    assert signal(shot.bracket[0])[200:216].max(axis=1).mean() < 0.2 * full
    above = stripe_area(shot.smear, np.s_[154:190:2]) / full
    assert above == pytest.approx(1 if discards_frame else 0.25, abs=0.1)


def test_blooming_grows_a_tail_below_the_sun():
    plain, bloomed = (
        np.nonzero(capture(replace(PLAIN, bloom_deg=bloom), beam=800).bracket[0].pixels == 4095)[0]
        for bloom in (0, 1.5)
    )
    assert bloomed.max() > plain.max()
    assert bloomed.min() == plain.min()


def test_glare_adds_the_stray_fraction_to_dhi():
    camera = replace(PLAIN, smear=replace(EVEN, area=0), optics=replace(PLAIN.optics, blur_px=0.8))
    radiance = signal(capture(camera, beam=800, sun=(50, 100)).bracket[1]) / (3e-4 * 12000)
    lens = SimulatedStation(PAYERNE, camera).settings(lens=True)["lens"]
    seen, solid_angle = fisheye.unproject(fisheye.Lens(**lens), *np.meshgrid(*[np.arange(400)] * 2))
    diffuse = (seen @ unit_vector(50, 100) < np.cos(np.radians(2.5))) & (seen[..., 2] > 0)
    stray = (radiance * solid_angle * seen[..., 2])[diffuse].sum() / 800
    assert stray == pytest.approx(0.03, rel=0.06)


def test_dirt_dims_the_picture_but_not_the_truth():
    station = SimulatedStation(PAYERNE, PLAIN, Uniform(100))
    clean, truth = signal(station.capture(TIME).bracket[2]).sum(), station.truth(TIME)
    station.soiling = 0.2
    assert signal(station.capture(TIME).bracket[2]).sum() / clean == pytest.approx(0.8, abs=0.015)
    assert station.truth(TIME) == truth


def test_a_fixed_jpeg_camera_follows_srgb_and_saturates_below_255():
    camera = replace(preset("jpeg-fixed"), drift=0, nonlinearity=0)
    # 18 % of full scale is 118 in sRGB.
    shot = capture(camera, radiance=0.18 / (1e-5 * 300))
    assert shot.smear is None
    assert np.median(shot.bracket[0].pixels[220:260, 310:350, 1]) == pytest.approx(118, abs=1)
    assert shot.bracket[0].pixels[10:35, :80].max() > 230
    assert np.median(capture(camera, radiance=2000).bracket[0].pixels[200:280, 280:360]) == 245


def test_an_automatic_camera_reports_the_exposure_that_levels_its_picture():
    bright, dim = (capture(preset("jpeg-auto", 128), radiance=r).bracket[0] for r in (100, 2))
    assert dim.pixels.mean() == pytest.approx(bright.pixels.mean(), rel=0.03)
    assert dim.gain > 1
    assert dim.exposure_us * dim.gain / bright.exposure_us == pytest.approx(50, rel=0.03)


def test_the_pyranometers_coarse_sky_agrees_with_the_truth():
    station = SimulatedStation(PAYERNE, preset("jpeg-auto", 64), CloudSky(PAYERNE, "broken"))
    for time in (TIME + timedelta(minutes=17 * n) for n in range(20)):
        assert station.ghi(time.timestamp()) == pytest.approx(station.truth(time).ghi, rel=0.01)


@pytest.mark.parametrize(("name", "width"), [("ccd", None), ("ccd-usi", 255), ("ccd-usi", 9000)])
def test_an_impossible_camera_is_refused(name, width):
    with pytest.raises(InputError, match="simulated camera"):
        preset(name, width)
