import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyimagerd.clouds.motion import MotionTracker
from skyimagerd.clouds.plane import PLANE_SHAPE
from skyimagerd.physics import advection
from tests.forecast import real

WARPINGS = ("frozen", "forward", "backward", "hybrid")
CELLS = advection.cells((160, 160))


def cloud(points, seed=0):
    """A smooth random pattern that is known at every point."""
    random = np.random.default_rng(seed)
    waves, phases = random.normal(0, 0.25, (2, 40)), random.uniform(0, 7, 40)
    return np.cos(points @ waves + phases).sum(-1).astype(np.float32) / 20


@pytest.mark.parametrize("shift", [(3.4, -1.2), (-17.7, 9.5), (0, 0)])
def test_the_correlation_peaks_at_the_shift(shift):
    place, height = advection.peak(advection.cross_correlation(cloud(CELLS), cloud(CELLS - shift)))
    assert place == pytest.approx(shift, abs=0.15)
    assert 0.7 < height < 1.001


@pytest.mark.parametrize("contrast", [1e-3, 1, 1e3])
def test_the_flow_finds_shear_at_any_contrast(contrast):
    mean, shear = np.array([5.0, 2.0]), (CELLS[..., 1:] - 80) * [0.02, 0]
    before, after = cloud(CELLS) * contrast, cloud(CELLS - mean - shear) * contrast
    error = advection.flow_perturbation(before, after, mean) - shear
    assert np.abs(error[30:130, 30:130]).mean() < 0.2 * np.abs(shear[30:130]).mean()


@given(st.floats(-9, 9), st.floats(-9, 9), st.sampled_from(WARPINGS), st.booleans())
def test_every_warping_is_frozen_in_a_uniform_flow(u, v, warping, iterated):
    still = np.zeros((*PLANE_SHAPE, 2))
    points = advection.departures(
        np.array([[70.0, 90]]), np.array([u, v]), still, 3, warping, iterated
    )
    assert points[:, 0] == pytest.approx(np.array([[70 - n * u, 90 - n * v] for n in (1, 2, 3)]))


@pytest.mark.parametrize(
    ("warping", "iterated", "expected"),
    [
        # w(x) = 4 + 0.1·x, two steps, arriving at x = 100; worked by hand from eq. 4.3 to 4.6.
        ("forward", False, 92 / 1.2),
        ("forward", True, (96 / 1.1 - 4) / 1.1),
        ("backward", False, 72),
        ("backward", True, 73.4),
        ("hybrid", False, 73.6),
        ("hybrid", True, 74.16),
    ],
)
def test_warpings_in_a_stretching_flow(warping, iterated, expected):
    flow = np.array([4.0, 0]), CELLS * [0.1, 0]
    points = advection.departures(np.array([[100.0, 50]]), *flow, 2, warping, iterated)
    assert points[1, 0] == pytest.approx([expected, 50], abs=0.02)


@pytest.mark.parametrize("cadence_s", [20, 60, 240])
def test_the_tracker_follows_cloud_behind_a_stronger_still_pattern(cadence_s):
    plane = advection.cells(PLANE_SHAPE)
    tracker, wind, dirt = MotionTracker(), np.array([3.0, -2.0]), 3 * cloud(plane, seed=1)
    large = cloud(advection.cells((300, 300)) - 70)
    for time in range(0, 1000, cadence_s):
        picture = advection.sample(large, plane + 70 - wind * time / 60) + dirt
        motion = tracker.update(time, picture, np.ones(PLANE_SHAPE, np.float32))
    assert motion.mean == pytest.approx(wind, abs=0.15)
    assert motion.trust == 1


def test_noise_gives_no_trusted_motion():
    tracker, random = MotionTracker(), np.random.default_rng(0)
    for minute in range(12):
        noise = cv2.blur(random.standard_normal(PLANE_SHAPE, np.float32), (3, 3))
        motion = tracker.update(60 * minute, noise, np.ones(PLANE_SHAPE, np.float32))
    assert motion.trust == 0


def test_advection_predicts_the_next_stanford_frame():
    errors = real.next_frame_errors(real.stanford(slice(0, 130)))
    rms = np.sqrt((errors**2).mean())
    assert len(errors) > 100
    assert rms["hybrid"] < 0.95 * rms["unmoved"] < rms["reversed"]
