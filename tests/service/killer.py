"""Starts the daemon again and again, and kills it at a random moment each time.

Each daemon is forked from this process, which spares it the imports. It runs flat out on
simulated time, so that many kills land in a write, and prints each reading that it publishes.

Usage: python -m tests.service.killer FOLDER MQTT_PORT FIRST_ROUND ROUNDS
"""

import json
import os
import random
import signal
import sys
import time
from datetime import timedelta
from pathlib import Path

import cv2

from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.logs import configure_logging
from skyimagerd.processor.pipeline import Processor
from tests.service.roof import MORNING, Roof


def roof_of_round(folder, port, number):
    start = MORNING + timedelta(minutes=8 * number)
    return Roof(folder, start, cadence_s=2, mqtt={"port": port}, scada=None, web=None)


def live(roof, started):
    os.write(started, b".")
    with roof.running():
        roof.daemon.on_reading = lambda reading: os.write(
            1, f"{json.dumps(reading.flat())}\n".encode()
        )
        roof.cycles()
        os.write(started, b".")
        roof.cycles(200)


def main(folder, port, first, rounds):
    configure_logging("error")
    cv2.setNumThreads(0)  # Its pool would not survive a fork.
    roof = roof_of_round(folder, port, 0)
    processor, nowcaster = Processor(roof.config), Nowcaster(roof.config)
    processor.warm_up()
    for moment in (MORNING, MORNING + timedelta(minutes=1)):
        observation = processor.observe(roof.station.capture(moment))
        nowcaster.update(observation, processor.estimate(observation), None)
    chance = random.Random(first)
    for number in range(first, first + rounds):
        roof = roof_of_round(folder, port, number)
        progress, started = os.pipe()
        if (child := os.fork()) == 0:
            try:
                live(roof, started)
            finally:
                os._exit(1)
        os.close(started)
        # Every fifth kill comes while the daemon starts, and the others after its first reading.
        for _ in range(2 if number % 5 else 1):
            assert os.read(progress, 1), f"the daemon of round {number} did not start"
        time.sleep(chance.uniform(0, 0.15 if number % 5 else 0.03))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        os.close(progress)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
