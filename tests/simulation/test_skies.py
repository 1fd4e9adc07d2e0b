from datetime import UTC, datetime

import cv2
import numpy as np
import pandas as pd
import pvlib
import pytest

from skyimagerd.errors import InputError
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.panoramas import PanoramaSky, read_panorama
from skyimagerd.simulation.scene import SimulatedScene, broadband, hemisphere, unit_vector
from tests.campaign import PAYERNE, payerne_sky
from tests.needs import shared_data

MORNING = datetime(2016, 6, 23, 9, tzinfo=UTC)


def uniform(radiance=100.0, beam=0.0):
    return SimulatedScene(np.full((96, 384, 3), radiance, np.float32), beam, unit_vector(40, 135))


def test_a_uniform_sky_gives_pi_times_its_radiance():
    cone = 2 * np.pi * (1 - np.cos(np.radians(2.5)))
    truth = uniform(beam=800).truth
    assert truth.dni == pytest.approx(800 + 100 * cone, abs=0.02)
    assert truth.ghi == pytest.approx(100 * np.pi + 800 * np.sin(np.radians(40)), rel=2e-4)


@pytest.mark.parametrize(("tilt", "azimuth"), [(0, 0), (30, 180), (60, 270), (90, 10), (180, 0)])
def test_planes_under_a_uniform_sky_agree_with_the_isotropic_model(tilt, azimuth):
    scene = uniform(beam=800)
    expected = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, 50, 135, 800, scene.truth.ghi, 100 * np.pi, albedo=0.3
    )
    assert scene.gti(tilt, azimuth, 0.3) == pytest.approx(expected["poa_global"], rel=1e-3)


def test_a_skyline_shades_the_sun_and_the_low_sky():
    open_sky = uniform(beam=800)
    assert open_sky.behind(((0, 30),)).beam == 800
    walled = open_sky.behind(((0, 45),))
    assert walled.beam == 0
    # Half of a uniform sky's DHI comes from above 45°; the wall itself gives a little.
    assert 0.5 < walled.truth.dhi / open_sky.truth.dhi < 0.65


def test_blue_sky_carries_less_power_than_grey_cloud_of_equal_brightness():
    assert 0.8 < broadband(np.array([0.5, 0.9, 1.6])) / broadband(np.ones(3)) < 0.9


def day_of(sky, hours=(7, 16)):
    times = MORNING.timestamp() + np.arange(hours[0] - 9, hours[1] - 9, 0.1) * 3600
    return pd.DataFrame([sky.scene(time, 24).truth for time in times])


def test_each_weather_has_its_beam():
    clear, broken, overcast = (
        day_of(CloudSky(PAYERNE, w)) for w in ("clear", "broken", "overcast")
    )
    assert clear.dni.min() > 550
    assert 0.25 < (broken.dni > 500).mean() < 0.75
    assert overcast.dni.max() < 3
    assert 0.15 < overcast.ghi.mean() / clear.ghi.mean() < 0.45


def test_weather_takes_turns_from_its_start():
    sky = CloudSky(PAYERNE, ("overcast", "clear"), hours=1, start=MORNING)
    beams = [sky.scene(MORNING.timestamp() + 3600 * hour, 24).beam for hour in range(4)]
    assert [beam > 100 for beam in beams] == [False, True, False, True]


def test_cloud_moves_with_the_wind():
    sky = CloudSky(PAYERNE, "overcast", wind=(10, 0))
    east, north = np.meshgrid(*[np.linspace(-1, 1, 128)] * 2)
    row = np.degrees(np.arctan(np.hypot(east, north))) * 96 / 90 - 0.5
    column = np.degrees(np.arctan2(east, north)) % 360 * 96 / 90 - 0.5
    before, after = (
        cv2.remap(scene.radiance[..., 0], np.float32(column), np.float32(row), cv2.INTER_NEAREST)
        for scene in (sky.scene(MORNING.timestamp() + s, 96) for s in (0, 30))
    )
    match = cv2.matchTemplate(after, before[24:-24, 24:-24], cv2.TM_CCOEFF_NORMED)
    # 300 m at a base of 1800 m is a sixth of the map's 64 px half width.
    assert np.subtract(cv2.minMaxLoc(match)[3], 24) == pytest.approx((10.6, 0), abs=2)


def test_night_is_dark():
    assert CloudSky(PAYERNE).scene(MORNING.timestamp() - 9 * 3600, 24).truth == (0, 0, 0)


def test_panoramas_find_their_published_suns():
    folder = shared_data("skies")
    listed = pd.read_csv(folder / "skies.csv").query("diffuse_fraction < 0.9")
    for row in listed.iloc[::3].itertuples():
        panorama = read_panorama(folder / row.file)
        assert panorama.sun_elevation == pytest.approx(row.sun_elevation_deg, abs=1)
        assert panorama.sun_azimuth == pytest.approx(row.sun_column_deg, abs=1)


def test_a_panorama_sky_reproduces_the_station_and_faces_the_sun():
    sky = payerne_sky()
    scene = sky.scene(MORNING.timestamp(), 96)
    # The BSRN file's row for that minute.
    assert scene.truth[1:] == pytest.approx((895, 79), abs=0.01)
    assert scene.from_sun_deg.flat[scene.radiance[..., 0].argmax()] < 6
    overcast = sky.scene(datetime(2016, 6, 21, 9, tzinfo=UTC).timestamp(), 96)
    assert overcast.beam == 0
    assert overcast.truth.dhi == pytest.approx(177, abs=0.01)
    zenith = hemisphere(96).elevation[:, 0] > 70
    blueness = [
        s.radiance[zenith, :, 2].sum() / s.radiance[zenith, :, 0].sum() for s in (scene, overcast)
    ]
    assert blueness[0] > 1.5 > blueness[1]


def test_what_is_no_panorama_is_refused(tmp_path):
    cv2.imwrite(str(tmp_path / "photo.png"), np.zeros((8, 16, 3), np.uint8))
    for name in ("photo.png", "absent.hdr"):
        with pytest.raises(InputError, match=name):
            read_panorama(tmp_path / name)
    with pytest.raises(InputError, match="DNI and DHI"):
        PanoramaSky(PAYERNE, [], pd.DataFrame({"dni": [], "dhi": []}))
