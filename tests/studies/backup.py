"""A backup beside a daemon that stores a reading each second, and its restore. Simulated.

It needs 2 GB in the temporary folder.
"""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from skyimagerd.storage import codec
from skyimagerd.storage.store import rows, schema
from tests import needs
from tests.service.process import service, write_config
from tests.service.roof import seconds
from tests.storage.cycles import observation, reading

READINGS = 100_000


def fill(state_dir):
    seen = codec.encode(observation(side=26))
    with closing(schema.open_for_writing(state_dir / schema.FILE_NAME, 1)) as database, database:
        for n in range(READINGS):
            entry = rows.CycleRows.of(reading(30 * n, ghi=n % 1000).flat())
            entry.observation = seen
            rows.insert(database, entry)


def timed(*arguments):
    began = time.monotonic()
    done = needs.skyimagerd(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines(), time.monotonic() - began


def main():
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        live, twin = (write_config(Path(folder), camera=None) for folder in (here, there))
        copy = Path(there, "all.zip")
        fill(Path(here, "state"))
        with service(live) as daemon:
            began = time.time()
            time.sleep(3)
            _, backup_s = timed("backup", copy, "-c", live)
            time.sleep(3)
            daemon.process.terminate()
            daemon.exit_status()
        _, restore_s = timed("restore", copy, "-c", twin)
        (original, _), (restored, _) = (timed("export", "-c", each) for each in (live, twin))
        ticks = [seconds(flat) for flat in daemon.stored() if seconds(flat) > began]
        megabytes = copy.stat().st_size / 1e6
        print(f"{megabytes:.0f} MB: backup {backup_s:.1f} s, restore {restore_s:.1f} s")
        print(f"  rows restored: {len(restored) - 1}, the daemon's own among them")
        print(f"  they are the live export's first rows: {restored == original[: len(restored)]}")
        print(f"  cycles missed: {ticks[-1] - ticks[0] + 1 - len(ticks):.0f} of {len(ticks)}")


if __name__ == "__main__":
    main()
