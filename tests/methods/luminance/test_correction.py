import numpy as np
import pytest
from pydantic import ValidationError

from skyimagerd.methods.luminance.correction import Correction, fit_correction
from skyimagerd.methods.luminance.cues import CUE_SPREAD, CUES

NAMES = CUES[:2]


def pictures(*pairs):
    """All cues of pictures whose first two are given in usual spreads."""
    cues = np.zeros((len(pairs), len(CUES)))
    cues[:, :2] = np.array(pairs) * CUE_SPREAD[:2]
    return cues


def test_a_correction_by_hand():
    correction = Correction(cues=NAMES, examples=[(0.5, 0.1, 0, 0), (-0.2, 0.3, 3, 3)])
    change, scatter = correction.predict(pictures((0, 0), (1.5, 1.5), (90, 90)))
    assert change == pytest.approx([0.5 - 0.2 * np.exp(-3), 0.3 * np.exp(-1.5), 0])
    assert scatter == pytest.approx([0.1, 0.05**0.5, 0.3])
    assert correction.predict(pictures((0, 0))[0])[0] == pytest.approx(change[0])


def test_a_fit_finds_a_step_and_where_the_noise_is():
    random = np.random.default_rng(0)
    pairs = random.uniform(-3, 3, (2000, 2))
    missed = 0.3 * np.sign(pairs[:, 0]) + random.normal(0, 0.2, 2000) * (pairs[:, 1] > 0)
    correction = fit_correction(NAMES, pictures(*pairs), missed, np.full(2000, 0.2))
    change, scatter = correction.predict(pictures((-2, -2), (2, -2), (2, 2)))
    assert change[:2] == pytest.approx([-0.3, 0.3], abs=0.02)
    assert scatter[1] < 0.03
    assert scatter[2] == pytest.approx(0.2, rel=0.2)


def test_pictures_that_are_all_alike_give_one_example():
    correction = fit_correction(NAMES, pictures(*[(1, 1)] * 20), np.full(20, 0.1), np.ones(20))
    assert len(correction.examples) == 1
    assert correction.predict(pictures((1, 1)))[0] == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(
    ("cues", "examples", "cause"),
    [
        (["oak"], [(0, 0, 0)], "no cue called 'oak'"),
        (NAMES, [(0, 0, 0)], "a value for each cue"),
        (NAMES, [], "at least 1"),
        (NAMES, [(0, 0, 0, float("nan"))], "finite"),
        (NAMES, [(0, 0, 0, 0)] * 2001, "at most 2000"),
    ],
)
def test_a_damaged_correction_is_refused(cues, examples, cause):
    with pytest.raises(ValidationError, match=cause):
        Correction(cues=cues, examples=examples)
