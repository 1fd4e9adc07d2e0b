"""A shading on a running station, whose pyranometer is read over Modbus."""

import math
import threading
from datetime import datetime

import pytest

from skyimagerd.batch.calibrate import stored_samples
from skyimagerd.batch.inputs import Inputs
from skyimagerd.clock import SimulatedClock
from skyimagerd.errors import InputError
from skyimagerd.service.shade.channel import requesting, standing_request
from skyimagerd.simulation.pyranometer import SimulatedPyranometer
from skyimagerd.storage.shadings import shaded_samples, shading_files
from skyimagerd.tools import shade as guiding
from tests.outputs.helpers import until
from tests.service.roof import MORNING, Roof


class Visitor(threading.Thread):
    """Does what the command says, to a sensor with a time constant of 4 s."""

    def __init__(self, roof):
        super().__init__()
        self.told, self._config, self._truth = [], roof.config, roof.station.truth(MORNING)
        self._is_shading, self._beam = False, 1.0

    def run(self):
        for sentence in guiding.guide(self._config):
            self.told.append(sentence)
            if "Now shade" in sentence or "Take the disc away" in sentence:
                self._is_shading = "Now shade" in sentence

    def ghi(self, time):
        self._beam += (1 - self._is_shading - self._beam) * (1 - math.exp(-1 / 4))
        return self._truth.dhi + self._beam * (self._truth.ghi - self._truth.dhi)


def test_a_shading_is_stored_as_dhi_and_never_served_as_ghi(tmp_path, monkeypatch):
    monkeypatch.setattr(guiding, "_POLL_S", 0.01)
    roof = Roof(tmp_path, cadence_s=20, forecast={"horizons_min": []})
    visitor, truth = Visitor(roof), roof.station.truth(MORNING)
    roof.clock = SimulatedClock(MORNING.timestamp() - 2, speed=80)
    roof.sensor = SimulatedPyranometer(visitor.ghi, roof.clock, roof.sensor.port)
    with roof.running():
        roof.cycles()
        before = roof.faulty()
        visitor.start()
        until(lambda: standing_request(roof.config.state_dir))
        while visitor.is_alive():
            roof.cycles()
            assert roof.faulty() == before
        roof.cycles()

    assert visitor.told[-3].startswith("Stored: DHI")
    served = [reading["reference_ghi"] for reading in roof.published]
    assert None in served and served[-1] is not None
    assert min(filter(None, served)) > 0.96 * truth.ghi
    assert not any("reference_fault" in reading["flags"] for reading in roof.published)
    assert min(minute.minimum for minute in roof.history.minutes()) > 0.96 * truth.ghi
    fitted = [each.reference.dhi for each in stored_samples(Inputs(roof.config))]
    assert list(filter(None, fitted)) != []
    assert all(dhi == pytest.approx(truth.dhi, rel=0.015) for dhi in filter(None, fitted))

    (path,) = shading_files(roof.config.state_dir)
    assert not shaded_samples(roof.config.state_dir, datetime.fromisoformat("2026-01-01T00Z"), None)
    path.write_bytes(path.read_bytes()[:-99])
    assert not shaded_samples(roof.config.state_dir, None, None)


def test_it_needs_a_running_daemon_and_serves_one_command(tmp_path):
    with pytest.raises(InputError, match="not running"):
        next(guiding.guide(Roof(tmp_path).config))
    with requesting(tmp_path) as token:
        with pytest.raises(InputError, match="another"), requesting(tmp_path):
            pass
        assert standing_request(tmp_path) == token
    (tmp_path / "shade-request").write_text("left by a command that was killed")
    assert standing_request(tmp_path) is None
