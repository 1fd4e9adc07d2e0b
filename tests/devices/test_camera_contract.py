"""What the daemon relies on, of every kind of camera."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import count

import numpy as np
import pytest

from skyimagerd.config import Config
from skyimagerd.devices.camera import Camera, open_camera
from skyimagerd.errors import DeviceError
from skyimagerd.processor.pipeline import Processor
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from tests.devices.peers import NOON, WebCamera, configure, jpeg, sky
from tests.outputs.helpers import until


@dataclass
class Setup:
    """`expose(time)` does what the world must do for there to be a capture of that time."""

    config: Config
    open: Callable[[Config], Camera] = open_camera
    expose: Callable = lambda time: None
    disconnect: Callable | None = None
    reconnect: Callable | None = None


@pytest.fixture
def genicam(rig):
    rig.switch_on(128)
    config = configure(camera={"cti": rig.cti, "timeout_s": 2})
    return Setup(config, disconnect=rig.switch_off, reconnect=lambda: rig.switch_on(128))


@pytest.fixture
def http():
    def hang_up():
        web.answer = lambda request: None

    with WebCamera() as web:
        config = configure(camera={"kind": "http", "url": web.url})
        yield Setup(config, disconnect=hang_up, reconnect=lambda: setattr(web, "answer", None))


@pytest.fixture
def folder(tmp_path):
    path, away = tmp_path / "incoming", tmp_path / "unmounted"
    path.mkdir()

    def expose(time):
        if path.exists():
            (path / f"{time:%Y%m%d%H%M%S}.jpg").write_bytes(jpeg(sky(time.second)))

    config = configure(camera={"kind": "folder", "path": path, "settle_s": 0}, state_dir=tmp_path)
    return Setup(config, open_camera, expose, lambda: path.rename(away), lambda: away.rename(path))


@pytest.fixture
def simulated():
    station = SimulatedStation(configure().station, preset("ccd-usi", 128), rows=24)
    return Setup(Config.model_validate(station.settings()), open=lambda config: station)


def capture_at(setup, camera, second):
    time = NOON + timedelta(seconds=second)
    setup.expose(time)
    capture = camera.capture(time)
    assert capture.time == time
    return capture


@pytest.mark.parametrize("kind", ["genicam", "http", "folder", "simulated"])
def test_captures_are_usable_and_outlive_the_camera(request, kind):
    setup = request.getfixturevalue(kind)
    camera = setup.open(setup.config)
    first = capture_at(setup, camera, 0)
    frames = [*first.bracket, *filter(None, [first.smear])]
    copies = [frame.pixels.copy() for frame in frames]
    capture_at(setup, camera, 30)
    camera.close()
    camera.close()

    assert len({frame.pixels.shape for frame in first.bracket}) == 1
    for frame, copy in zip(frames, copies, strict=True):
        assert (frame.pixels.dtype, frame.pixels.ndim) in [(np.uint16, 2), (np.uint8, 3)]
        np.testing.assert_array_equal(frame.pixels, copy)
    assert Processor(setup.config, None).observe(first).time == NOON


@pytest.mark.parametrize("kind", ["genicam", "http", "folder"])
def test_a_device_that_is_absent_at_first_or_later_is_picked_up(request, kind):
    setup = request.getfixturevalue(kind)
    seconds = count()

    def attempt():
        with suppress(DeviceError):
            return capture_at(setup, camera, next(seconds))

    setup.disconnect()
    with closing(setup.open(setup.config)) as camera:
        for _ in range(2):
            with pytest.raises(DeviceError):
                capture_at(setup, camera, next(seconds))
            setup.reconnect()
            until(attempt)
            setup.disconnect()
        setup.reconnect()
