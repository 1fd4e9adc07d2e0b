import pytest

from tests.outputs.broker import Broker
from tests.rig.fixtures import rig  # noqa: F401


@pytest.fixture
def broker(tmp_path):
    """Not started yet."""
    broker = Broker(tmp_path)
    yield broker
    broker.stop()
