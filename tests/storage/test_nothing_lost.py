"""What must cost no reading, each case on the real daemon."""

import json
import os
import shutil
import sqlite3
import threading
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest
import yaml
from paho.mqtt import client as paho

from skyimagerd.outputs.mqtt import hang_ups, publisher
from skyimagerd.service import timekeeping
from skyimagerd.storage.export.query import Query
from skyimagerd.storage.store import file as store_file
from skyimagerd.storage.store import rows, schema
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from tests import needs
from tests.outputs.helpers import until
from tests.service.roof import MORNING, Roof, delivered, seconds
from tests.storage.cycles import observation, reading
from tests.storage.small_disk import fill, small_disk

RELEASED = Path(__file__).parent / "format-1/released.sqlite"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    for pause in ("_FIRST_RETRY_S", "_LONGEST_RETRY_S", "_IDLE_S"):
        monkeypatch.setattr(publisher, pause, 0.05)


def station(folder, broker=None, **sections):
    """With a pyranometer and no camera, which is quick."""
    mqtt = broker and {"port": broker.port} | sections.pop("mqtt", {})
    return Roof(folder, camera=None, scada=None, mqtt=mqtt, **sections)


def part(roof, name):
    return roof.health()["parts"][name]


def write_history(state_dir, count):
    with closing(schema.open_for_writing(state_dir / schema.FILE_NAME, 1)) as database, database:
        for n in range(count):
            rows.insert(database, rows.CycleRows.of(reading(30 * n, ghi=n).flat()))


def configured(roof, folder):
    """Saves the configuration, for the commands."""
    (folder / "config.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(
        {k: v for k, v in roof.settings.items() if v is not None}, default=str
    ))))  # fmt: skip
    return {"cwd": folder}


def test_a_salvage_goes_on_after_a_restart_and_a_locked_store(tmp_path, monkeypatch):
    roof = station(tmp_path)
    write_history(tmp_path / "state", 1000)
    content = bytearray(roof.history.path.read_bytes())
    page = content.index(b'"ghi":500.0') // 4096 * 4096
    lost = content[page : page + 4096].count(b'"ghi":')
    content[page : page + 4096] = bytes(4096)
    roof.history.path.write_bytes(content)
    monkeypatch.setattr(store_file, "_RETRY_S", 0.05)
    with monkeypatch.context() as patch:
        write, allowed = store_file.StoreFile._write, iter([True])
        patch.setattr(
            store_file.StoreFile,
            "_write",
            lambda file, *work: (
                write(file, *work) if next(allowed, False) else not file._closed.wait()
            ),
        )
        with roof.running():
            until(roof.stored)
        assert len(roof.stored()) == 200
        with roof.running():
            assert "are being copied" in part(roof, "store")["detail"]
            assert "store" in roof.faulty()
    monkeypatch.setattr(store_file, "PATIENCE_S", 0.01)
    with closing(sqlite3.connect(roof.history.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with roof.running():
            assert "locked" in part(roof, "store")["detail"]
            other.rollback()
            until(lambda: roof.cycles() and "a new one is in use" in part(roof, "store")["detail"])
    old = [flat["ghi"] for flat in roof.history.readings(end=MORNING)]
    assert len(old) == 1000 - lost and old[-1] == 999
    with roof.running():
        assert "store" not in roof.faulty()


@pytest.mark.parametrize("how", ["truncated", "truncated while running", "deleted", "older copy"])
def test_an_emptied_store_is_told_of_also_after_a_restart(tmp_path, how):
    roof = station(tmp_path)
    with roof.running():
        roof.cycles(2)
        if how == "truncated while running":
            os.truncate(roof.history.path, 0)
            roof.cycles()
            assert "emptied" in part(roof, "store")["detail"]
    if how == "truncated":
        os.truncate(roof.history.path, 0)
    elif how == "deleted":
        roof.history.path.unlink()
    elif how == "older copy":
        shutil.copy(RELEASED, roof.history.path)
    for _ in range(2):
        with roof.running():
            assert roof.cycles() == roof.stored()[-1:]
            assert "store" in roof.faulty()
            assert (
                "lacks readings that it had, up to at least 2025-06-21T09:00:30Z"
                in part(roof, "store")["detail"]
            )


def test_a_kill_while_the_store_is_first_made_is_not_taken_for_a_loss(tmp_path, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(schema, "format_of", killed)  # The file is open, and nothing is written yet.
        schema.open_for_writing(tmp_path / "state" / schema.FILE_NAME, 1)
    with station(tmp_path).running() as roof:
        assert roof.cycles() == roof.stored() and "store" not in roof.faulty()


def test_a_store_of_the_first_release_that_was_emptied_is_told_of(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/store.sqlite").touch()
    with station(tmp_path).running() as roof:
        assert "its file was empty" in part(roof, "store")["detail"]


@pytest.mark.parametrize("damage", [b'"\xff\x00i":', b'"ghi"]', b'"ghj":'])
def test_a_damaged_reading_is_not_published(tmp_path, broker, damage):
    roof = station(tmp_path, broker)
    with roof.running():
        first, second, third = roof.cycles(3)
    content = roof.history.path.read_bytes()
    place = content.index(b'"ghi":', content.index(second["time"].encode()))
    roof.history.path.write_bytes(content[:place] + damage + content[place + 6 :])
    broker.start()
    messages = broker.subscribe()
    with roof.running():
        until(lambda: delivered(messages) == [first, third])
        until(lambda: not roof.daemon.parts.store.backlog())
        assert part(roof, "store")["damaged"] == 1


@pytest.mark.parametrize("left", ["closed, with no spare room", "killed"])
def test_pruning_starts_with_no_byte_free(tmp_path, left):
    with small_disk(tmp_path / "disk", 12) as disk:
        roof = station(disk, retention={"min_free_gb": 0.001})
        with closing(Store(tmp_path / "live")) as store:
            for n in range(300):
                store.add(reading(60 * n), observation(60 * n, side=32))
            if left == "killed":  # Its log has yet to be moved into the file, which must grow.
                with roof.running():
                    until(lambda: part(roof, "retention").get("free_bytes"))
                shutil.copytree(tmp_path / "live", disk / "state", dirs_exist_ok=True)
        if left != "killed":
            shutil.copytree(tmp_path / "live", disk / "state")
        fill(disk)
        with roof.running():
            until(lambda: shutil.disk_usage(disk).free >= 1e6)
            until(lambda: roof.cycles() and not roof.faulty())
        assert roof.stored()[300:] == roof.published


def test_right_readings_take_the_place_of_wrongly_timed_ones(tmp_path, broker, monkeypatch):
    def cycles(count, synchronised, step_s):
        monkeypatch.setattr(timekeeping, "kernel_synchronised", lambda: synchronised)
        roof.clock.step(step_s)
        return roof.cycles(count)

    broker.start()
    messages = broker.subscribe()
    with station(tmp_path, broker, service={"refit_nightly": False}).running() as roof:
        early = cycles(3, False, 0)
        right = cycles(3, True, -90)
        late = cycles(2, False, -90)
        until(lambda: sorted(delivered(messages), key=seconds) == right)
    assert [flat["time"] for flat in early] == [flat["time"] for flat in right]
    assert roof.stored() == right
    with closing(sqlite3.connect(roof.history.path)) as database:
        displaced = database.execute("SELECT reading FROM displaced ORDER BY rowid")
        assert [json.loads(text) for (text,) in displaced] == early + late


@pytest.mark.parametrize(
    ("protocol", "limit"),
    [("5", "max_packet_size"), ("3.1.1", "max_packet_size"), ("5", "message_size_limit")],
)
def test_an_oversize_discovery_message_holds_up_no_reading(tmp_path, broker, protocol, limit):
    broker.start(f"{limit} 2500")
    messages = broker.subscribe()
    roof = station(tmp_path, broker, mqtt={"home_assistant": True, "protocol": protocol})
    with roof.running():
        readings = roof.cycles(3)
        until(lambda: delivered(messages) == readings)
        detail = until(lambda: "homeassistant/" in (d := part(roof, "mqtt")["detail"]) and d)
        assert "too large" in detail and "mqtt" in roof.faulty()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_duplicate_client_id_is_named(tmp_path, broker, protocol, monkeypatch):
    broker.start()
    messages = broker.subscribe()
    rival = paho.Client(paho.CallbackAPIVersion.VERSION2, "skyimagerd-roof")
    rival.reconnect_delay_set(0.2, 0.2)
    with station(tmp_path, broker, mqtt={"protocol": protocol}).running() as roof:
        rival.connect("127.0.0.1", broker.port)
        rival.loop_start()
        try:
            readings = roof.cycles(2)
            until(lambda: "client id skyimagerd-roof" in part(roof, "mqtt")["detail"])
            assert "mqtt" in roof.faulty()
        finally:
            rival.loop_stop()
        monkeypatch.setattr(hang_ups, "_LASTING_S", 0.3)
        until(lambda: not roof.faulty() and delivered(messages) == readings)


@pytest.mark.parametrize(("allowed", "old_topic"), [("#", "roof"), ("skyimager/barn/#", "barn")])
def test_a_backlog_keeps_its_station_id(tmp_path, broker, allowed, old_topic):
    roof = station(tmp_path, broker)
    with roof.running():
        roof.cycles(2)
    roof.settings["station"] = roof.settings["station"] | {"id": "barn"}
    broker.start(broker.allow(allowed))
    messages = broker.subscribe()
    with roof.running():
        roof.cycles()
        until(lambda: delivered(messages) == roof.published and not roof.faulty())
    sent = [
        (t.split("/")[1], json.loads(m)["station"]) for t, m in messages if t.endswith("/reading")
    ]
    assert sent == [(old_topic, "roof"), (old_topic, "roof"), ("barn", "barn")]


def test_a_new_cadence_leaves_old_completeness_alone(tmp_path):
    roof = station(tmp_path)
    for cadence_s, count in ((60, 3), (20, 5)):
        roof.settings["cadence_s"] = cadence_s
        with roof.running():
            roof.cycles(count)
    _, averages = Query(interval=timedelta(minutes=2)).readings(roof.history, 20)
    assert [(row["count"], row["completeness"]) for row in averages] == [(2, 1), (6, 1)]


def test_a_stored_range_is_published_again_with_those_of_the_first_release(tmp_path, broker):
    broker.start()
    messages, roof = broker.subscribe(), station(tmp_path, broker)
    (tmp_path / "state").mkdir()
    shutil.copy(RELEASED, roof.history.path)
    with roof.running():
        readings = roof.cycles(3)
        until(lambda: len(delivered(messages)) == 4 and not roof.daemon.parts.store.backlog())
        messages.clear()
        span = ("--start", "2016-06-23", "--end", readings[2]["time"])
        done = needs.skyimagerd("republish", *span, **configured(roof, tmp_path))
        assert "queued: 3" in done.stderr
        until(lambda: delivered(messages)[1:] == readings[:2])
    released = delivered(messages)[0]
    assert (released["ghi"], released["flags"], released["quality"]) == (812.3, ["rare"], "suspect")


def test_a_backup_taken_under_load_restores_to_the_same_export(tmp_path):
    roof, there = station(tmp_path, cadence_s=2), tmp_path / "there"
    here, results = configured(roof, tmp_path), []
    write_history(tmp_path / "state", 3000)
    extras = {"calibrations/a.txt": b"a", "frames/2025-06-21/b.png": b"b", "later.json": b"c"}
    for name, content in extras.items():
        (tmp_path / "state" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "state" / name).write_bytes(content)
    command = threading.Thread(
        target=lambda: results.append(needs.skyimagerd("backup", "all.zip", **here))
    )
    with roof.running():
        before = len(roof.cycles(3))
        command.start()
        while command.is_alive():
            roof.cycles()
            command.join(0.02)
        assert (results[0].returncode, roof.faulty()) == (0, set())
        refused = needs.skyimagerd("restore", "all.zip", **here)
        assert refused.returncode == 2 and "stop that first" in refused.stderr
    assert roof.stored()[3000:] == roof.published

    there.mkdir()
    twin = station(there)
    assert (
        needs.skyimagerd("restore", tmp_path / "all.zip", **configured(twin, there)).returncode == 0
    )
    restored = needs.skyimagerd("export", cwd=there).stdout.splitlines()
    assert 1 + 3000 + before < len(restored) <= 1 + len(roof.stored())
    assert restored == needs.skyimagerd("export", **here).stdout.splitlines()[: len(restored)]
    assert {name: (there / "state" / name).read_bytes() for name in extras} == extras
    assert History(there / "state").columns() == roof.history.columns()
    with twin.running():
        assert "store" not in twin.faulty()
