from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from skyimagerd.physics.advection import cells, cross_correlation, peak
from skyimagerd.physics.sun import sun_at
from skyimagerd.simulation.cumulus import CumulusSky
from skyimagerd.simulation.cumulus_field import Weather
from skyimagerd.studies.testbed.days import SITE, VirtualDay
from skyimagerd.studies.testbed.run import OURS, run_day
from tests.forked import skyimagerd

START = datetime(2017, 6, 21, 16, tzinfo=UTC).timestamp()
WEATHER = Weather(seed=0, cover=0.4, wind=(6, -3), base_m=1000.0)
PLACES = (cells((128, 128)) - 64) * 0.1


def cloud_map(weather, seconds, projection="zenith", places=PLACES):
    return CumulusSky(SITE, weather, START).cloud_map(START + seconds, places, projection)


def test_the_cover_is_as_asked():
    assert (cloud_map(WEATHER, 0, places=4 * PLACES) > 0).mean() == pytest.approx(0.4, abs=0.05)


def test_cloud_drifts_with_the_wind_and_loses_its_shape():
    def likeness(seconds):
        before, after = cloud_map(WEATHER, 0), cloud_map(WEATHER, seconds)
        return peak(cross_correlation(before - before.mean(), after - after.mean()))

    (shift, soon), (_, later) = likeness(100), likeness(900)
    assert shift == pytest.approx([6, -3], abs=0.3)
    assert later < 0.6 < 0.8 < soon


def test_shear_leans_the_clouds():
    upright, leaning = cloud_map(WEATHER, 0), cloud_map(replace(WEATHER, shear=(0, 6)), 0)
    (east, north), _ = peak(cross_correlation(upright - upright.mean(), leaning - leaning.mean()))
    assert abs(east) < 0.3 < 1 < north


def test_the_beam_is_dimmed_by_the_cloud_on_the_sun_projection():
    sky, shares = CumulusSky(SITE, WEATHER, START), []
    for time in START + np.arange(0, 3600, 300):
        sun = sun_at(SITE, time).direction
        depth = sky.cloud_map(time, sun[None, :2] / sun[2], "sun")[0]
        shares.append(sky.scene(time, 10).beam / sky.cloudless(time)[0])
        assert shares[-1] == pytest.approx(np.exp(-depth / sun[2]), abs=1e-4)
    assert min(shares) < 0.1 < 0.9 < max(shares)


def test_an_overcast_deck_lets_through_about_what_two_streams_do():
    deck = replace(WEATHER, cover=1)
    index = CumulusSky(SITE, deck, START).scene(START, 30).truth.ghi / sun_at(SITE, START).clear_ghi
    assert index == pytest.approx(1 / (1 + 0.75 * 0.15 * cloud_map(deck, 0).mean()), rel=0.2)


@pytest.mark.long
def test_skill_under_broken_cloud_on_a_day_not_used_for_tuning():
    outcome = run_day(VirtualDay(104, minutes=150), swaps=False)
    scores = outcome.scores.loc[OURS]
    assert (scores.loc[[2, 5, 10, 15], "skill"] >= [0.2, 0.2, 0.1, 0.1]).all()
    assert 0.7 <= scores["coverage"].mean() <= 0.9
    assert outcome.classed_correctly >= 0.83


@pytest.mark.parametrize(("number", "kind"), [(111, "clear"), (122, "overcast")])
@pytest.mark.long
def test_no_loss_under_a_steady_sky(number, kind):
    outcome = run_day(VirtualDay(number, kind, minutes=90), swaps=False)
    assert outcome.scores.loc[OURS, "skill"].min() >= -0.02


@pytest.mark.long
def test_the_command_plots_the_sources_of_error(tmp_path):
    result = skyimagerd("testbed", "--minutes", 30, "-o", tmp_path / "errors.svg")
    assert result.returncode == 0, result.stderr
    for variant in ("si-pix-kthist", "conv-llm-kthist", "zen-pix-kthist", "sun-pix-ktmean"):
        assert variant in result.stdout
    assert "nan" not in result.stdout
    assert "figure 3.9" in (tmp_path / "errors.svg").read_text()


def test_the_command_refuses_a_figure_that_it_cannot_write(tmp_path):
    result = skyimagerd("testbed", "-o", tmp_path / "errors.docx")
    assert (result.returncode, "errors.docx" in result.stderr) == (2, True)
