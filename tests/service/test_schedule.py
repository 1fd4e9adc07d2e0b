import threading
import time
from datetime import UTC, datetime

import pytest

from skyimagerd.clock import SimulatedClock
from skyimagerd.physics.sun import solar_day
from skyimagerd.service.schedule import wait_for_tick
from skyimagerd.service.worker import OverdueError, Worker

GO_ON = threading.Event()


class SteppedClock(SimulatedClock):
    """Steps once, in the middle of the first wait."""

    def __init__(self, start, step):
        super().__init__(start)
        self._steps = [step]

    def wait(self, seconds, stop):
        self.step(self._steps.pop() if self._steps else 0)
        return super().wait(seconds, stop)


@pytest.mark.parametrize(
    ("now", "last", "expected"),
    [
        (1000, None, 1020),
        (990.2, None, 1020),
        (990.2, 990, 1020),
        (990.2, 960, 990),
        (995, 960, 1020),
    ],
)
def test_a_tick_is_a_multiple_of_the_cadence_and_never_late(now, last, expected):
    clock = SimulatedClock(now)
    assert wait_for_tick(clock, 30, last, GO_ON) == expected
    assert 0 <= clock.now() - expected < 1


@pytest.mark.parametrize(
    ("step", "expected"), [(3607, 4650), (-607, 420), (-0.01, 1020), (-20, 1020)]
)
def test_a_tick_follows_a_step_during_the_wait(step, expected):
    clock = SteppedClock(1000, step)
    assert wait_for_tick(clock, 30, 990, GO_ON) == expected
    assert clock.now() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("longitude", "midnight_utc"), [(0, 0), (15, 23), (-120, 8), (180, 12)])
def test_the_solar_day_turns_at_local_midnight(longitude, midnight_utc):
    midnight = datetime(2025, 6, 21, midnight_utc, tzinfo=UTC).timestamp()
    days = [solar_day(midnight + offset, longitude) for offset in (-86_340, -60, 60)]
    assert days[0] == days[1] == days[2] - 1


def test_simulated_time_waits_for_a_slow_follower():
    clock, stop, seen = SimulatedClock(0), threading.Event(), []

    def follow():
        while not clock.wait(1, stop):
            time.sleep(0.01)
            seen.append(clock.now())

    follower = threading.Thread(target=follow)
    follower.start()
    while not seen:
        clock.wait(1, GO_ON)
        time.sleep(0.01)
    clock.wait(20, GO_ON)
    stop.set()
    follower.join()
    assert seen == [seen[0] + n for n in range(21)]


def test_a_worker_refuses_new_calls_until_an_overdue_one_returns():
    worker, release = Worker("test"), threading.Event()
    with pytest.raises(OverdueError):
        worker.call(release.wait, 0.05)
    with pytest.raises(OverdueError):
        worker.call(lambda: "never run", 30)
    assert worker.busy_s() > 0.05
    release.set()
    with pytest.raises(ZeroDivisionError):
        worker.finish(lambda: 1 / 0, 30)
    assert worker.busy_s() == 0
