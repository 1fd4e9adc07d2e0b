from tests.rig.fixtures import rig  # noqa: F401
