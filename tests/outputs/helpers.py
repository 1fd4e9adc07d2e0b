"""A clock to set by hand, and patience."""

import time

from tests.storage.cycles import NOON


class SetClock:
    """Stands `seconds` after noon."""

    def __init__(self, seconds=0.0):
        self.seconds = seconds

    def now(self):
        return NOON.timestamp() + self.seconds


def until(condition, patience_s=40):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def health_document(**faults):
    parts = {name: {"ok": True, "detail": "Well."} for name in ("camera", "pyranometer", "store")}
    parts |= {name: {"ok": False, "detail": detail} for name, detail in faults.items()}
    return {"time": "2016-06-23T12:00:00Z", "ok": not faults, "parts": parts}
