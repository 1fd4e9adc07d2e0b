import pytest

from tests.rig.network import Rig


@pytest.fixture(scope="module")
def _network(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("rig")) as rig:
        yield rig


@pytest.fixture
def rig(_network):
    """The test runs on the rig's computer, so no discovery broadcast leaves the namespace."""
    with _network.inside():
        yield _network
    _network.switch_off()
