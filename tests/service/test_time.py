"""Clocks that are wrong, step or change for the summer, and a sun that never sets or rises."""

import time
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from skyimagerd.config.site import StationConfig
from skyimagerd.methods.calibration import Calibration
from skyimagerd.service import refitting, timekeeping
from skyimagerd.storage.calibrations import CalibrationCatalogue
from tests.outputs.helpers import until
from tests.service.roof import MORNING, Roof, seconds

NY_ALESUND = StationConfig(id="roof", latitude=78.925, longitude=11.93)


def steps(readings):
    return [seconds(later) - seconds(earlier) for earlier, later in pairwise(readings)]


def test_a_clock_that_is_unsynchronised_at_boot(tmp_path, monkeypatch):
    monkeypatch.setattr(timekeeping, "kernel_synchronised", lambda: False)
    boot = datetime(1970, 1, 1, 0, 1, tzinfo=UTC)
    with Roof(tmp_path, start=boot, service={"refit_nightly": False}).running() as roof:
        assert all("clock_unsynchronised" in reading["flags"] for reading in roof.cycles(2))
        assert roof.faulty() == {"clock"}
        roof.clock.step(MORNING.timestamp() - 10 - roof.clock.now())
        monkeypatch.setattr(timekeeping, "kernel_synchronised", lambda: True)
        assert roof.scada()["reference_ghi"] is None
        (reading,) = roof.cycles()
        assert roof.faulty() == set()
    assert (reading["time"], reading["flags"]) == (
        "2025-06-21T09:00:00Z",
        ["uncalibrated", "separated"],
    )
    assert roof.stored() == roof.published


def test_a_step_forward_invents_no_readings(tmp_path):
    with Roof(tmp_path).running() as roof:
        roof.cycles(2)
        roof.clock.step(3610)
        roof.cycles(2)
        assert roof.health()["parts"]["clock"]["missed_cycles"] == 120
    assert steps(roof.stored()) == [30, 3630, 30]


@pytest.mark.parametrize("restart", [False, True])
def test_after_a_step_back_the_new_readings_are_stored_and_served(tmp_path, restart):
    roof = Roof(tmp_path)

    def after_the_step():
        roof.sensor.gain = 0.96
        again = roof.cycles(2)
        assert (
            roof.scada()["reference_ghi"] == again[-1]["reference_ghi"] < first[0]["reference_ghi"]
        )
        assert roof.faulty() == {"clock"}
        roof.cycles(5)
        assert roof.faulty() == set()

    with roof.running():
        first = roof.cycles(8)
        roof.clock.step(-150)
        if not restart:
            after_the_step()
    if restart:
        with roof.running():
            after_the_step()
    assert roof.stored() == first[:3] + roof.published[8:]
    assert steps(roof.stored()) == [30] * 9


def test_a_clock_that_was_years_ahead_does_not_stall_the_station(tmp_path):
    with Roof(tmp_path, start=MORNING.replace(year=2037)).running() as roof:
        roof.cycles()
        roof.clock.step(MORNING.timestamp() - 10 - roof.clock.now())
        readings = roof.cycles(2)
        assert roof.scada()["reference_ghi"] == readings[-1]["reference_ghi"]
    assert roof.stored()[:2] == readings


@pytest.mark.parametrize("day", [(2025, 3, 30), (2025, 10, 26)])
def test_daylight_saving_changes_nothing(tmp_path, monkeypatch, day):
    start = datetime(*day, tzinfo=UTC)
    zone = {"timezone": "Europe/Zurich"}
    roof = Roof(tmp_path, start=start, cadence_s=600, files=zone)
    roof.settings["web"] |= zone
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            time.tzset()
            with roof.running():
                roof.cycles(13)
                assert roof.faulty() == set()
            assert len({time.localtime(seconds(r)).tm_isdst for r in roof.published}) == 2
    finally:
        time.tzset()
    assert seconds(roof.stored()[0]) == start.timestamp()
    assert steps(roof.stored()) == [600] * 12


@pytest.mark.parametrize(("month", "pictures", "refits"), [(6, 48, [0, 0]), (12, 0, [])])
def test_polar_day_and_night(tmp_path, monkeypatch, month, pictures, refits):
    """Solar midnight is at 23:12 UTC there, so each refit starts with the next capture."""
    started = []

    def refit(self, now):
        started.append(datetime.fromtimestamp(now, UTC).hour)
        return b'{"ok": true, "detail": "Kept."}'

    monkeypatch.setattr(refitting.Refitter, "_run_child", refit)
    roof = Roof(tmp_path, datetime(2025, month, 20, 6, tzinfo=UTC), NY_ALESUND, cadence_s=3600)
    roof.settings["service"] |= {"refit_nightly": True}
    CalibrationCatalogue(roof.config).save(Calibration())
    with roof.running():
        for _ in range(48):
            roof.cycles()
            until(lambda: not roof.daemon.parts.calibration.refitter.running)
        assert roof.faulty() == set()
    assert steps(roof.stored()) == [3600] * 47
    assert sum("night" not in r["flags"] for r in roof.stored()) == pictures
    assert roof.history.count_samples() == pictures
    assert started == refits
