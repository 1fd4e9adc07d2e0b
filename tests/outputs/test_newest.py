import time

import pytest

from skyimagerd.outputs.newest import Newest
from tests.outputs.helpers import SetClock, health_document
from tests.storage.cycles import config_for, reading


@pytest.fixture
def elapsed(monkeypatch):
    """Real time, set by hand."""
    elapsed = SetClock()
    monkeypatch.setattr(time, "monotonic", elapsed.now)
    return elapsed


@pytest.mark.parametrize(
    ("cadence_s", "clock_s", "elapsed_s", "fresh"),
    [
        (30, 90, 90, True),
        (30, 91, 91, False),
        (1, 11, 11, True),
        (1, 12, 12, False),
        pytest.param(30, 3600, 5, False, id="stepped forward"),
        pytest.param(30, 10, 100, False, id="stepped back a little"),
        pytest.param(30, -3600, 5, False, id="stepped back far"),
    ],
)
def test_a_reading_is_fresh_only_by_both_clocks(elapsed, cadence_s, clock_s, elapsed_s, fresh):
    clock = SetClock()
    newest = Newest(config_for(".", cadence_s=cadence_s), clock)
    newest.set_reading(reading().flat())
    clock.seconds, elapsed.seconds = clock_s, elapsed_s
    assert (newest.snapshot().fresh is not None) == fresh


def test_a_late_reading_does_not_displace_the_newest_unless_the_clock_went_back(elapsed):
    clock = SetClock()
    newest = Newest(config_for("."), clock)
    newest.set_reading(reading(0, ghi=1).flat())
    newest.set_reading(reading(-3600, ghi=2).flat())
    assert newest.snapshot().fresh["ghi"] == 1
    clock.seconds = -3570
    newest.set_reading(reading(-3570, ghi=3).flat())
    assert newest.snapshot().fresh["ghi"] == 3


def test_health_grows_stale_too(elapsed):
    newest = Newest(config_for("."), SetClock())
    newest.set_health(health_document())
    assert newest.health() == health_document()
    elapsed.seconds = 181
    assert newest.health() is None
