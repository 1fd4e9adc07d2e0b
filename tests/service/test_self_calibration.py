"""A station that is left alone for six simulated days."""

import sys

import numpy as np
import psutil
import pytest

from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.service import refitting
from skyimagerd.service.refitting import Refitter
from tests.outputs.helpers import until
from tests.service.roof import MORNING, PAYERNE, Roof

MIDNIGHT = MORNING.replace(hour=0)
HOUR = 3600


def day(roof):
    """The readings in good sun from midnight to midnight, and the refit that follows them."""
    readings = roof.cycles(144)
    until(lambda: not roof.daemon.parts.calibration.refitter.running, patience_s=300)
    return [reading for reading in readings if reading["sun_elevation"] > 15]


def ghi_error(roof, readings, column="smear_ghi"):
    """RMSE as a share of the true mean."""
    times = [MORNING.fromisoformat(reading["time"]) for reading in readings]
    truth = np.array([roof.station.truth(time).ghi for time in times])
    ours = np.array([reading[column] for reading in readings], float)
    return np.sqrt(np.mean((ours - truth) ** 2)) / truth.mean()


@pytest.mark.long
def test_it_calibrates_itself_and_then_sees_through_faults(tmp_path, monkeypatch):
    # Only the nightly refits, to spare the test some twenty child processes.
    monkeypatch.setattr(refitting, "_SHORTEST_GAP_S", 23.6 * HOUR)
    # At its own priority, a refit would starve among the other tests.
    monkeypatch.setattr(refitting, "_LOWEST_PRIORITY", 0)
    weather = ("overcast", "clear", "clear", "broken", "clear", "clear")
    roof = Roof(
        tmp_path, MIDNIGHT, weather=weather, width=384, cadence_s=600, forecast={"horizons_min": []}
    )
    roof.settings["service"] |= {"refit_nightly": True}
    with roof.running():
        assert all("uncalibrated" in r["flags"] and r["smear_dni"] is None for r in day(roof))
        day(roof)
        roof.cycles()
        calibration = roof.health()["parts"]["calibration"]["id"]
        assert calibration and roof.faulty() == set()

        roof.sensor.gain = 0.75
        broken = day(roof)
        assert ghi_error(roof, broken) < 0.05
        assert "disagreement" in broken[-1]["flags"] and roof.faulty() == {"agreement", "soiling"}
        assert "check its sensitivity" in roof.health()["parts"]["agreement"]["detail"]
        assert roof.health()["parts"]["calibration"]["last_refit"].startswith("No new fit")

        roof.sensor.gain = 1.0
        mended = day(roof)
        assert {reading["calibration"] for reading in mended} == {calibration}
        assert ghi_error(roof, mended) < 0.05
        assert "disagreement" not in mended[-1]["flags"] and roof.faulty() == set()
        print(
            f"GHI RMSE: {ghi_error(roof, broken):.1%} clear, {ghi_error(roof, mended):.1%} broken"
        )

        # Dirt that nobody cleans must not become part of the calibration.
        roof.station.soiling = 0.12
        day(roof)
        soiled = day(roof)
        assert ghi_error(roof, soiled) > 0.1 and ghi_error(roof, soiled, "ghi") < 0.02
        assert {reading["quality"] for reading in soiled} == {"good"}
        # The dirt is patchy, so what the camera reads changes along the sun's track.
        reads = np.mean([each["smear_ghi"] / each["reference_ghi"] for each in soiled])
        ratio = np.mean([each["camera_soiling_ratio"] for each in soiled])
        assert ratio == pytest.approx(reads, abs=0.02) and reads < 0.91


@pytest.fixture
def refitter(tmp_path):
    refitter = Refitter(Config(station=PAYERNE, state_dir=tmp_path))
    yield refitter
    refitter.stop()


@pytest.mark.parametrize(
    ("calibration", "hours"),
    [
        (None, [10, 11, 12, 13, 14, 15, 16]),
        (Calibration(missing=("no clear period yet",)), [12, 15, 18]),
        (Calibration(created=MIDNIGHT), [24]),
        (Calibration(created=MIDNIGHT.replace(day=1)), [10, 24]),
    ],
)
def test_when_refits_start(refitter, monkeypatch, calibration, hours):
    """For a daemon that starts at nine, and whose last picture is at four."""
    started = []
    monkeypatch.setattr(refitter, "_refit", started.append)
    for hour in range(9, 60):
        refitter.has_new_pictures |= hour <= 16
        refitter.start_if_due(MIDNIGHT.timestamp() + hour * HOUR, calibration)
        until(lambda: not refitter.running)
    assert [(time - MIDNIGHT.timestamp()) / HOUR for time in started] == hours


def test_slow_refits_come_less_often(refitter, monkeypatch):
    started = []
    monkeypatch.setattr(refitter, "_refit", started.append)
    refitter._took_s = 170
    for hour in range(20):
        refitter.has_new_pictures = True
        refitter.start_if_due(MIDNIGHT.timestamp() + hour * HOUR, None)
        until(lambda: not refitter.running)
    assert [(time - MIDNIGHT.timestamp()) / HOUR for time in started] == [5, 10, 15]


def test_a_refit_is_niced_delays_no_capture_and_may_be_killed(tmp_path, monkeypatch):
    marker = tmp_path / "pid"
    script = f"import os, time; open({str(marker)!r}, 'w').write(str(os.getpid())); time.sleep(300)"
    monkeypatch.setattr(refitting, "_COMMAND", (sys.executable, "-c", script))
    roof = Roof(tmp_path, cadence_s=1800)
    roof.settings["service"] |= {"refit_nightly": True}

    def child():
        roof.cycles(3)
        pid = int(until(lambda: marker.exists() and marker.read_text()))
        marker.unlink()
        return psutil.Process(pid)

    with roof.running():
        first = child()
        assert until(lambda: first.nice() == 19)
        assert len(roof.cycles(2)) == 2 and first.is_running()
        first.kill()
        until(lambda: roof.faulty() == {"calibration"})
        second = child()
    assert not second.is_running()
