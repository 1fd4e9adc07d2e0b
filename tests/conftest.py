import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.outputs.browser import browser  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# The suite runs in several processes already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
# A real producer would broadcast on this machine's networks. Only the rig names one.
os.environ["GENICAM_GENTL64_PATH"] = str(Path(__file__).parent / "rig" / "no_producer")


_LONG = ("deploy", "rig", "service", "tools", "tests")


def pytest_collection_modifyitems(items):
    """The long tests start first, so that none is left to run alone at the end."""
    items.sort(key=lambda item: item.path.parent.name not in _LONG)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI everything that a test needs is installed, so a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
