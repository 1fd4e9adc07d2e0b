import json
import sqlite3
import subprocess
import sys
from contextlib import closing

from tests import needs
from tests.outputs.helpers import until
from tests.service.killer import roof_of_round
from tests.service.roof import delivered


def published_between_kills(folder, port, first, rounds):
    command = [sys.executable, "-m", "tests.service.killer", folder, port, first, rounds]
    result = subprocess.run(list(map(str, command)), cwd=needs.ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_fifty_kills_with_the_broker_down_and_up_lose_no_reading(tmp_path, broker):
    published = published_between_kills(tmp_path, broker.port, 0, 25)
    broker.start()
    messages = broker.subscribe()
    published += published_between_kills(tmp_path, broker.port, 25, 25)
    assert len(published) >= 40

    with roof_of_round(tmp_path, broker.port, 50).running() as roof:
        stored = roof.stored()
        until(lambda: len(delivered(messages)) >= len(stored))
        assert roof.daemon.parts.store.health().ok
    assert delivered(messages) == stored
    assert all(reading in stored for reading in published)
    assert roof.history.count_samples() == len(stored)
    assert not list(tmp_path.glob("state/*damaged*"))
    with closing(sqlite3.connect(roof.history.path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    print(f"{len(stored)} readings stored, {len(published)} published before a kill")
