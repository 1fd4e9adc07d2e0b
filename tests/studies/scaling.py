"""How the batch commands scale with cores and data. Simulated; needs a quiet machine.

make study-scaling ARGS="--captures 40 --observations 450000"
"""

import argparse
import os
import subprocess
import tempfile
import time
import zlib
from contextlib import closing, suppress
from dataclasses import asdict, astuple
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import yaml

from skyimagerd.batch.parallel import Workers, usable_cores
from skyimagerd.config import Config
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Reference
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.pyranometer import measured
from skyimagerd.simulation.station import SimulatedStation
from skyimagerd.storage import codec
from skyimagerd.storage.store import schema as schema
from skyimagerd.storage.store.rows import CycleRows
from tests.campaign import PAYERNE, Campaign, write_capture
from tests.needs import COMMAND

YEAR_START = datetime(2016, 1, 1, tzinfo=UTC)
WEATHER = ("overcast", "clear", "broken", "broken", "clear")
# Each rendered observation stands for the 30 s captures of this long, on this many days.
BLOCK_S, BLOCK_DAYS = 600, 5


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:7.1f} s {self.cpu_seconds:7.1f} s CPU {self.megabytes:6.0f} MB"


def run(folder, cores, *arguments):
    """The memory is the peak of the command and its workers together, shared pages counted once."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    command = ["taskset", "-c", ",".join(map(str, allowed)), COMMAND, *map(str, arguments)]
    started, before, peak = time.monotonic(), os.times(), 0
    with (
        (folder / "log.txt").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as job,
    ):
        while job.poll() is None:
            with suppress(psutil.Error):
                family = [parent := psutil.Process(job.pid), *parent.children()]
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
            with suppress(subprocess.TimeoutExpired):
                job.wait(0.5)
    assert job.returncode == 0, (folder / "log.txt").read_text()
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(time.monotonic() - started, cpu, peak / 1e6)


def study_process(folder, width, count):
    """Raw captures 30 s apart under moving cloud, with a calibration, planes and forecasts."""
    fit = Campaign("ccd-usi", (21, 22), 1200, width, ("overcast", "clear"))
    fit.write(folder / "fit")
    (folder / "config.yaml").write_text(yaml.safe_dump(fit.settings()))
    run(folder, 2, "calibrate", "fit/images", "--reference", "fit/reference.csv")

    (images := folder / "images").mkdir()
    station = Campaign("ccd-usi", (23,), width=width, weather=("broken",)).station
    step = timedelta(seconds=min(30, 5000 // count))
    times = [datetime(2016, 6, 23, 4, 30, tzinfo=UTC) + n * step for n in range(10 * count)]
    list(Workers().map(lambda t: write_capture(station.capture(t), images), times, 4))
    lines = (f"{t.isoformat()},{station.ghi(t.timestamp()):.1f}\n" for t in times)
    (folder / "reference.csv").write_text("time,ghi\n" + "".join(lines))

    process = "process", images, "--reference", "reference.csv", "-o"
    middle = [times[place * count // 2].isoformat() for place in (9, 11)]
    tenth = *process, "tenth.csv", "--start", middle[0], "--end", middle[1]
    run(folder, 2, *tenth)  # Fills numba's cache.
    few, one, two = (
        run(folder, 2, *tenth),
        run(folder, 1, *process, "one.csv"),
        run(folder, 2, *process, "two.csv"),
    )
    assert (folder / "one.csv").read_bytes() == (folder / "two.csv").read_bytes()
    print(f"process, four {width} px frames a capture")
    print(f"  {count:6} captures, two cores {few}")
    print(f"  {10 * count:6} captures, two cores {two}")
    print(f"  {10 * count:6} captures, one core  {one}")
    print(f"  two cores against one: {one.seconds / two.seconds:.2f} x (target: 1.7 or more)")
    print(f"  ten times the captures: {two.seconds / few.seconds:.1f} x the time (at most 11),")
    print(f"    {two.megabytes / few.megabytes:.2f} x the memory (at most 1.2)", flush=True)


def year_times(count):
    """The first `count` daylight times at 30 s, in blocks: {rendered time: the times it fills}."""
    seconds = np.arange(0, 366 * 86_400, 30)
    seconds = seconds[sun_at(PAYERNE, YEAR_START.timestamp() + seconds).elevation > 5][:count]
    day, clock = np.divmod(seconds, 86_400)
    middles = (day // BLOCK_DAYS * BLOCK_DAYS + BLOCK_DAYS // 2) * 86_400
    middles += clock // BLOCK_S * BLOCK_S + BLOCK_S // 2
    order = np.argsort(middles, kind="stable")
    keys, starts = np.unique(middles[order], return_index=True)
    return list(zip(keys.tolist(), np.split(seconds[order], starts[1:]), strict=True))


def build_year(folder, count):
    """Fills a store far faster than a daemon would, by repeating each rendered observation.

    A repeat is up to 5 minutes and 2 days from the sun that it shows. That blurs the fit, so the
    store serves to measure cost and not accuracy.
    """
    sky = CloudSky(PAYERNE, WEATHER, hours=24 * BLOCK_DAYS, start=YEAR_START)
    station = SimulatedStation(PAYERNE, preset("ccd-tilted", 512), sky, rows=48)
    (folder / "config.yaml").write_text(yaml.safe_dump(station.settings()))
    processor = Processor(Config.model_validate(station.settings()))

    def block(task):
        rendered = YEAR_START + timedelta(seconds=task[0])
        observation = processor.observe(station.capture(rendered))
        reading, ghi = processor.estimate(observation).flat(), station.truth(rendered).ghi
        detail, rows = codec.encode_detail(observation.detail), []
        plain = zlib.decompress(codec.encode(observation)[1:])  # Restamping is five times faster.
        for second in task[1].tolist():
            moment = YEAR_START + timedelta(seconds=second)
            reference = schema.to_json(asdict(Reference(measured(ghi, moment.timestamp()))))
            row = astuple(CycleRows.of(reading | {"time": moment.isoformat()}))[:3]
            restamped = plain.replace(rendered.isoformat().encode(), moment.isoformat().encode())
            seen = bytes([codec.FORMAT]) + zlib.compress(restamped, 1)
            rows.append((row, (row[0], reference, seen), None if second % 3600 else detail))
        return rows

    path = folder / "state" / schema.FILE_NAME
    with closing(schema.open_for_writing(path, 1)) as database, database:
        for rows in Workers().map(block, year_times(count), 2):
            for reading, sample, detail in rows:
                database.execute("INSERT INTO readings VALUES (?, ?, ?)", reading)
                database.execute("INSERT INTO observations VALUES (?, ?, ?)", sample)
                if detail:
                    database.execute("INSERT INTO details VALUES (?, ?)", (reading[0], detail))
        return database.execute("SELECT count(*) FROM observations").fetchone()[0], path


def study_year(folder, count, commands):
    stored, path = build_year(folder, count)
    print(f"a store of {stored} observations, {path.stat().st_size / 1e9:.2f} GB, on two cores")
    print(f"  calibrate {run(folder, 2, 'calibrate')} (target: under 300 s and 1000 MB)")
    print("   ", *(folder / "log.txt").read_text().splitlines(), sep="\n    ", flush=True)
    for command in commands:
        print(f"  {command:9} {run(folder, 2, command)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=40, help="of the smaller run; 0 skips")
    parser.add_argument("--width", type=int, default=2048)
    parser.add_argument("--observations", type=int, default=450_000, help="0 skips")
    parser.add_argument("--also", nargs="*", default=(), choices=("recompute", "validate"))
    options = parser.parse_args()
    assert usable_cores() >= 2, "the study needs two cores"
    if options.captures:
        with tempfile.TemporaryDirectory() as folder:
            study_process(Path(folder), options.width, options.captures)
    if options.observations:
        with tempfile.TemporaryDirectory() as folder:
            study_year(Path(folder), options.observations, options.also)


if __name__ == "__main__":
    main()
