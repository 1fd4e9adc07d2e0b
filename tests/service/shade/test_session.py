"""A thermopile of known response under a disc, second by second."""

import math

import numpy as np
import pytest

from skyimagerd.service.shade.session import ShadingSession, Stage

GHI, DHI = 900.0, 80.0


def follow(light, response_s=18.0):
    """`light(second, session)` is what falls on a sensor that takes `response_s` to reach 95 %."""
    session, value, served = ShadingSession(0), light(0, None), []
    noise = np.random.default_rng(0).normal(0, 0.3, 2000)
    for second in range(2000):
        value += (light(second, session) - value) * (1 - math.exp(-3 / response_s))
        session.take(second, value + noise[second], GHI)
        if not session.is_shaded:
            served.append(value)
        if session.is_over:
            break
    return session, served, second


def obedient(second, session):
    return DHI if second > 40 and session.stage is not Stage.LIFTING else GHI


@pytest.mark.parametrize(("response_s", "longest_s"), [(1, 100), (5, 110), (18, 150), (60, 300)])
def test_the_plateau_is_dhi_whatever_the_response_time(response_s, longest_s):
    session, served, took_s = follow(obedient, response_s)
    assert session.stage is Stage.MEASURED
    assert session.dhi == pytest.approx(DHI, abs=1)
    assert session.ghi == pytest.approx(GHI, rel=0.01)
    assert min(served) > 0.96 * GHI
    assert took_s < longest_s


def test_a_shade_that_was_too_short_or_slipped_is_tried_again():
    def light(second, session):
        if second < 150:
            return DHI if 40 < second < 60 else GHI
        return 300 if second < 300 and second % 7 == 0 else obedient(second, session)

    session, _, took_s = follow(light)
    assert (session.stage, session.dhi) == (Stage.MEASURED, pytest.approx(DHI, abs=1))
    assert took_s > 300


@pytest.mark.parametrize(
    ("light", "cause"),
    [
        (lambda second, session: 200, "does not shine"),
        (lambda second, session: GHI, "no shadow"),
        (lambda second, session: GHI if second < 40 else 250, "cloud may have come"),
        (lambda second, session: GHI if second < 40 else 0.7 * GHI, "whole dome"),
        (lambda second, session: GHI if second < 40 else 0, "no sky"),
    ],
    ids=["overcast", "nobody came", "a cloud", "half a shadow", "a cap"],
)
def test_anything_else_is_not_taken_for_dhi(light, cause):
    session, _, _ = follow(light)
    assert session.stage is Stage.FAILED
    assert cause in session.remark
