"""The checks that a camera's frames make on the camera, on skies whose answer is known."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.formats.pictures import bayer
from skyimagerd.physics.linearity import compare_exposures
from skyimagerd.records import Frame
from tests import needs


def step(level, gamma=1.0, dark=40, noise=3, seed=0):
    """Two frames 4 times apart of a round sky that reaches `level` of full scale, with a stripe."""
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    light = level * (np.hypot(x, y) < 0.9) * (0.7 + 0.3 * x)
    random = np.random.default_rng(seed)
    frames = [dark + 4095 * (light * share) ** gamma for share in (0.25, 1)]
    for frame in frames:
        frame += random.normal(0, noise, frame.shape)
        frame[:, 100:104] += 900
    return compare_exposures(np.clip(frames, 0, 4095).round(), (3000, 12000), 4095, 3480)


@given(st.floats(0, 5), st.integers(30, 250), st.floats(0, 10), st.integers(0, 99))
def test_a_linear_sensor_passes_in_any_light(level, dark, noise, seed):
    assert step(level, 1.0, dark, noise, seed).is_proportional


@pytest.mark.parametrize("gamma", [0.45, 0.8, 1.3])
def test_a_gamma_shows_in_the_ratio(gamma):
    found = step(0.6, gamma)
    assert not found.is_proportional
    assert found.ratio == pytest.approx(4**gamma, rel=0.03)


def test_darkness_proves_nothing():
    assert step(0.5).is_conclusive and not step(0.01).is_conclusive


def test_real_skies_are_never_taken_for_red_and_most_show_a_swap():
    swaps_seen = []
    for path in sorted(needs.shared_data("stanford-days").rglob("*.jpg"))[::15]:
        blue, green, red = np.moveaxis((cv2.imread(str(path)) / 255) ** 2.2, -1, 0)
        mosaic = sum(
            np.kron(colour, site)
            for colour, site in zip(
                (red, green, blue), ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]),
                strict=True,
            )
        )  # fmt: skip
        bracket = [Frame(40 + mosaic * exposure, exposure) for exposure in (500, 2000)]
        right, swapped = (
            bayer.blueness(bayer.sky_colours(bracket, pattern, 4095)) < 1 / bayer.CLEARLY_BLUE
            for pattern in ("RGGB", "BGGR")
        )
        assert not right, path
        swaps_seen.append(swapped)
    assert np.mean(swaps_seen) > 0.6
