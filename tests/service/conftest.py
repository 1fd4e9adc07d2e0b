import pytest

from tests.outputs.broker import Broker


@pytest.fixture
def broker(tmp_path):
    """Not started yet."""
    broker = Broker(tmp_path)
    yield broker
    broker.stop()
