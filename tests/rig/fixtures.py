"""Imported by the conftest.py of each folder whose tests need the rig."""

import pytest

from tests.rig.network import Rig


@pytest.fixture
def rig(tmp_path_factory):
    """The test runs on the rig's computer, so no discovery broadcast leaves the namespace."""
    with Rig(tmp_path_factory.getbasetemp()) as rig, rig.inside():
        yield rig
