"""The process in which a refit runs. Its job arrives on standard input."""

import json
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from skyimagerd.batch.refit import refit_from_store
from skyimagerd.errors import InputError
from skyimagerd.logs import configure_logging


def main() -> None:
    daemon_pid, config, now = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with, args=(daemon_pid,), daemon=True).start()
    with suppress(OSError):  # If memory runs out, the kernel should take this and not the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000")
    configure_logging(config.service.log_level, service=True)
    try:
        outcome = refit_from_store(config, now)
    except InputError as error:
        json.dump({"ok": False, "detail": f"The last refit failed: {error}."}, sys.stdout)
    else:
        json.dump({"ok": True, "detail": outcome.detail, "missing": outcome.missing}, sys.stdout)


def _end_with(daemon_pid: int) -> None:
    while os.getppid() == daemon_pid:
        time.sleep(1)
    os._exit(1)


if __name__ == "__main__":
    main()
