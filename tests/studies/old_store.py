"""Time to ready on a store of five years, in format 1 and then upgraded. Needs 12 GB of disk."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests import needs
from tests.service.process import write_config

READINGS = 5 * 365 * 2880


def five_years(path):
    """The first release's store, with its first reading repeated every 30 s until now."""
    shutil.copyfile(Path(__file__).parents[1] / "storage/format-1/released.sqlite", path)
    first = (int(time.time()) // 30 - READINGS) * 30_000
    times = f"""WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT {READINGS})
        SELECT {first} + 30000 * i"""
    reading = "(SELECT reading FROM readings LIMIT 1)"
    stamp = f"strftime('%Y-%m-%dT%H:%M:%SZ', {first // 1000} + 30 * i, 'unixepoch')"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"""PRAGMA journal_mode = OFF;
            INSERT INTO readings {times}, 0, json_set({reading}, '$.time', {stamp}) FROM n;
            INSERT INTO observations {times}, NULL, zeroblob(3000) FROM n WHERE i % 2880 < 1440;
            PRAGMA journal_mode = WAL;""")


def seconds_to_ready(config):
    began = time.monotonic()
    command = [needs.COMMAND, "run", "-c", config]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        next(line for line in daemon.stderr if "ready" in line)
        took = time.monotonic() - began
        daemon.terminate()
    return took


def main():
    with tempfile.TemporaryDirectory() as name:
        config, store = write_config(Path(name)), Path(name, "state/store.sqlite")
        seconds_to_ready(config)  # Compiles the kernels.
        print(f"A new store: {seconds_to_ready(config):.1f} s")
        shutil.rmtree(store.parent)
        store.parent.mkdir()
        five_years(store)
        for label in ("In format 1, with its upgrade", "Upgraded"):
            before = store.stat().st_size
            with store.open("rb") as file:  # So that it is read from the disk.
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            took, grew = seconds_to_ready(config), store.stat().st_size - before
            print(f"{label}, {before / 1e9:.1f} GB: {took:.1f} s, and {grew / 1e3:.0f} kB more")


if __name__ == "__main__":
    main()
