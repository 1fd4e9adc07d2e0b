import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from skyimagerd.errors import InputError
from skyimagerd.records import Flag, MinuteStatistics, Reference
from skyimagerd.storage.store import writer as store_module
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from tests import needs
from tests.outputs.helpers import until
from tests.storage.cycles import NOON, at, observation, reading
from tests.storage.small_disk import fill, small_disk


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state ?#%")) as store:
        yield store


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk", 8) as folder:
        yield folder


def values(history, *limits):
    return [flat["ghi"] for flat in history.readings(*limits)]


def waiting(store):
    return [flat["ghi"] for _, flat in store.outbox(1000)]


def seconds(samples):
    return [(sample.observation.time - NOON).total_seconds() for sample in samples]


def test_a_cycle_comes_back_in_another_process(store):
    reference = Reference(801.5, dhi=99.0, spectrum=(1.0, 1.5))
    store.add(reading(flags=frozenset({Flag.RARE})), observation(), reference)
    ((flat, sample),) = History(store.path.parent).readings_with_samples()
    assert flat == reading(flags=frozenset({Flag.RARE})).flat()
    assert sample.reference == reference
    assert sample.observation.stripe == observation().stripe
    count = "import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute(sys.argv[2]))"
    sql = "SELECT reading ->> 'ghi' FROM readings"
    seen = subprocess.check_output([sys.executable, "-c", count, store.path, sql], text=True)
    assert seen == "(812.3,)\n"


def test_ranges_include_the_start_and_cross_pages(store):
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda n: store.add(reading(n, ghi=n)), range(450)))
    assert values(store, at(10), at(440)) == list(range(10, 440))
    assert store.span() == (at(0), at(449))


def test_a_time_that_comes_twice_keeps_its_first_reading(store):
    assert store.add(reading(60, ghi=1), observation(60), outbox=True)
    assert not store.add(reading(60, ghi=2), observation(60), outbox=True)
    assert store.add(reading(30, ghi=3), outbox=True)
    assert values(store) == [3, 1]
    assert waiting(store) == [1, 3]
    store.add_minutes([MinuteStatistics(NOON, 60, mean, -3.0, 9.0, 1.0) for mean in (5.0, 6.0)])
    assert list(store.minutes()) == [MinuteStatistics(NOON, 60, 5.0, -3.0, 9.0, 1.0)]


@pytest.mark.parametrize("is_disk_locked", [False, True])
@pytest.mark.parametrize(("doubted", "winner"), [((), 2), ((1,), 2), ((2,), 1), ((1, 2), 2)])
def test_after_a_step_back_the_less_doubtful_reading_wins(store, doubted, winner, is_disk_locked):
    store._file.open().execute("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(store.path)) as other:
        other.execute("BEGIN IMMEDIATE" if is_disk_locked else "")
        for n in (1, 2):
            in_flight = store.outbox(9)
            flags = frozenset([Flag.CLOCK_UNSYNCHRONISED] * (n in doubted))
            seen = observation() if n == 1 else None
            store.add(reading(ghi=n, flags=flags), seen, outbox=True, stepped_back=n == 2)
            store.add_minutes([MinuteStatistics(NOON, 60, n, 0.0, 9.0, 1.0)])
        store.acknowledge(key for key, _ in in_flight)
        other.rollback()
        store.add(reading(30, ghi=9))
        displaced = other.execute("SELECT reading ->> 'ghi' FROM displaced").fetchall()
    assert (values(store), displaced) == ([winner, 9], [(3 - winner,)])
    assert [minute.mean for minute in store.minutes()] == [winner]
    assert (waiting(store), store.count_samples()) == (([2], 0) if winner == 2 else ([], 1))


def test_the_outbox_outlives_the_process(tmp_path):
    store = Store(tmp_path)
    for n in range(4):
        store.add(reading(n, ghi=n), outbox=n > 0)
    store.acknowledge([store.outbox(1)[0][0]])
    store.close()
    assert (waiting(Store(tmp_path)), Store(tmp_path).backlog()) == ([2, 3], 2)


def test_one_detail_is_kept_each_hour_even_across_restarts(tmp_path):
    for n in range(0, 7200, 1200):
        with closing(Store(tmp_path)) as store:
            store.add(reading(n), observation(n, detail=True))
    samples = [sample for _, sample in History(tmp_path).readings_with_samples(details=True)]
    assert seconds(s for s in samples if s.observation.detail) == [0, 3600]


def test_thinning_is_even_and_leaves_out_flagged_readings(store):
    for n in range(600):
        flags = frozenset({Flag.DISAGREEMENT} if n >= 500 else ())
        store.add(reading(60 * n, flags=flags), observation(60 * n, detail=True))
    store.add(reading(-60))
    samples = [
        s for _, s in store.thinned_samples(253, without_flags=[Flag.DISAGREEMENT], max_details=3)
    ]
    times = seconds(samples)
    assert times == sorted(set(times))
    assert (len(times), store.count_samples()) == (253, 600)
    assert max(times) < 60 * 500
    assert np.mean(np.diff(times) == 60) >= 0.78  # They come in runs of five.
    assert np.ptp(np.histogram(times, 5, (0, 60 * 500))[0]) <= 2
    assert seconds(s for s in samples if s.observation.detail) == [3600, 4 * 3600, 7 * 3600]
    assert len(list(store.thinned_samples(10_000, at(0), at(6000)))) == 100
    assert len(list(store.thinned_samples(2, max_details=5))) == 2


def test_recomputed_readings_replace_stored_ones_and_are_not_sent_again(store):
    store.add(reading(0, flags=frozenset({Flag.UNCALIBRATED})), observation(0))
    new = [reading(n, ghi=5).flat() | {"gti_new": 7.0} for n in (0, 30)]
    History(store.path.parent).replace_readings(new)
    assert list(store.readings()) == new[:1]
    assert store.columns()[:2] + store.columns()[-1:] == ["time", "station", "gti_new"]
    assert len(list(store.thinned_samples(9, without_flags=[Flag.UNCALIBRATED]))) == 1
    assert not store.backlog()


def test_a_reading_is_never_dropped_before_its_observation(store):
    for n in range(4):
        store.add(reading(n, ghi=n), observation(n))
    assert store.drop_oldest("observations", before=at(1)) == 1
    assert (store.drop_oldest("readings"), values(store)) == (1, [1, 2, 3])


def test_format_1_stays_readable(tmp_path):
    """The file was written by the first release. Never make it again."""
    shutil.copy(Path(__file__).parent / "format-1/released.sqlite", tmp_path / "store.sqlite")
    store = Store(tmp_path)
    ((flat, (seen, reference)),) = store.readings_with_samples(details=True)
    assert (flat["time"], flat["dni"], flat["flags"]) == ("2016-06-23T12:00:00Z", 790.0, ["rare"])
    assert reference == Reference(801.5, spectrum=(1.0, 1.5))
    assert (seen.time, seen.stripe.area, seen.spot.y, seen.window.x) == (NOON, 1130, 1290.25, 150)
    ramp = np.arange(-1, 11).reshape(2, 2, 3)
    np.testing.assert_allclose(seen.sky.rgb, ramp, rtol=1e-3)
    np.testing.assert_allclose(seen.detail.rgb, ramp, rtol=7e-3)
    np.testing.assert_allclose(seen.sky.saturated, [[0, 0.25], [0, 1]], atol=1e-4)
    assert [minute.mean for minute in store.minutes()] == [800.0]
    assert not list(store.thinned_samples(9, without_flags=[Flag.RARE]))
    assert store.add(reading(30, ghi=1), observation(30), outbox=True)
    assert (waiting(store), store.health().ok) == ([812.3, 1], True)


def test_format_1_is_read_where_it_lies_with_a_quality(tmp_path):
    released = Path(__file__).parent / "format-1/released.sqlite"
    shutil.copy(released, tmp_path / "store.sqlite")
    (flat,) = History(tmp_path).readings()
    assert (flat["quality"], set(flat)) == ("suspect", set(History(tmp_path).columns()))
    assert (tmp_path / "store.sqlite").read_bytes() == released.read_bytes()


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        database.execute("PRAGMA user_version = 3")
    before = (tmp_path / "store.sqlite").read_bytes()
    for attempt in (Store, lambda folder: History(folder).span()):
        with pytest.raises(InputError, match=r"store\.sqlite: the store is in format 3.*upgrade"):
            attempt(tmp_path)
    assert (tmp_path / "store.sqlite").read_bytes() == before


def test_reading_where_there_is_no_store_makes_none(tmp_path):
    with pytest.raises(InputError, match="no store yet"):
        History(tmp_path).columns()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("full_at_start", ["new store", "old store", None])
def test_readings_wait_in_memory_while_the_disk_is_full(disk, full_at_start):
    if full_at_start == "old store":
        Store(disk / "state").close()
    if full_at_start:
        fill(disk)
    store = Store(disk / "state")
    filler = fill(disk)
    for n in range(30):
        assert store.add(reading(n, ghi=n), observation(n), outbox=True)
    store.add_minutes([MinuteStatistics(NOON, 60, 5.0, 4.0, 6.0, 1.0)])
    assert not store.add(reading(29))
    assert not store.health().ok
    assert "wait in memory" in store.health().detail
    assert waiting(store) == list(range(30))
    store.acknowledge(key for key, _ in store.outbox(10))

    filler.unlink()
    store.add(reading(30, ghi=30), outbox=True)
    assert store.health().ok
    store.close()
    store = Store(disk / "state")
    assert (values(store), waiting(store)) == (list(range(31)), list(range(10, 31)))
    assert (store.count_samples(), len(list(store.minutes()))) == (30, 1)


def test_history_is_readable_on_a_full_disk(disk):
    with closing(Store(disk)) as store:
        store.add(reading())
    fill(disk)
    assert values(History(disk)) == [812.3]


def test_memory_is_bounded_and_the_loss_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_HELD", 5)
    (tmp_path / "state").write_text("not a folder")
    store = Store(tmp_path / "state")
    for n in range(8):
        store.add(reading(n, ghi=n))
    assert "5 readings wait in memory, and 3 older ones were lost" in store.health().detail
    (tmp_path / "state").unlink()
    store.close()
    assert values(History(tmp_path / "state")) == [3, 4, 5, 6, 7]


def overwrite(path, offset, size):
    """From another process, because closing the file here would drop SQLite's locks."""
    command = [needs.program("dd"), f"of={path}", "bs=1", f"seek={offset}", "conv=notrunc"]
    subprocess.run(command, input=b"\xa5" * size, capture_output=True, check=True)


@pytest.mark.parametrize(("offset", "size"), [(0, 100), (100, 3000), (40_960, 20_480)])
def test_a_damaged_store_is_set_aside_whole(tmp_path, offset, size):
    with closing(Store(tmp_path)) as store:
        for n in range(100):
            store.add(reading(n), observation(n))
    overwrite(store.path, offset, size)
    damaged = store.path.read_bytes()

    store = Store(tmp_path)
    assert store.add(reading(200, ghi=1))
    assert 1 in values(store)
    (kept,) = tmp_path.glob("store-damaged-*.sqlite")
    assert kept.read_bytes() == damaged
    assert not store.health().ok
    assert kept.name in store.health().detail
    kept.unlink()
    assert store.health().ok


def test_damage_that_shows_while_running_is_set_aside_too(tmp_path):
    with closing(Store(tmp_path)) as store:
        for n in range(100):
            store.add(reading(n), observation(n))
    store = Store(tmp_path)
    overwrite(store.path, 40_960, 40_960)
    with pytest.raises(InputError, match="malformed"):
        values(store)
    assert store.add(reading(200, ghi=1))
    assert 1 in values(store)
    assert len(list(tmp_path.glob("store-damaged-*.sqlite"))) == 1


@pytest.mark.parametrize(
    ("damage", "survivors"), [("two holes", 370), ("first and middle", 370), ("cut short", 100)]
)
def test_readable_readings_are_salvaged_and_still_sent(tmp_path, damage, survivors):
    with closing(Store(tmp_path)) as store:
        for n in range(400):
            store.add(reading(60 * n, ghi=n), outbox=n % 20 == 0)
        store.add_minutes([MinuteStatistics(NOON, 60, 5.0, 4.0, 6.0, 1.0)])
    content = store.path.read_bytes()
    if damage != "cut short":
        for n in (100 if damage == "two holes" else 0, 300):
            overwrite(store.path, content.rindex(b'"ghi":%d.0' % n) // 4096 * 4096, 4096)
    else:
        store.path.write_bytes(content[: len(content) // 8192 * 4096])

    store = Store(tmp_path)
    until(lambda: list(store.minutes()))
    salvaged = values(store)
    assert len(salvaged) > survivors
    assert list(store.readings()) == [reading(60 * n, ghi=n).flat() for n in salvaged]
    assert sorted(waiting(store)) == [n for n in salvaged if n % 20 == 0]
    assert (200 in salvaged and 399 in salvaged) or damage == "cut short"


@pytest.mark.parametrize("damage", ["substr(reading, 1, 4)", "replace(reading, 'null', 'NaN')"])
def test_a_damaged_record_costs_only_itself(store, damage):
    for n in range(3):
        store.add(reading(n, ghi=n), observation(n))
    with closing(sqlite3.connect(store.path)) as database, database:
        first, last = database.execute("SELECT min(time), max(time) FROM readings").fetchone()
        database.execute("UPDATE observations SET observation = x'0100' WHERE time = ?", [first])
        database.execute(f"UPDATE readings SET reading = {damage} WHERE time = ?", [last])
    assert values(store) == [0, 1]
    assert seconds(sample for _, sample in store.thinned_samples(9)) == [1, 2]


def test_a_changed_digit_is_damage_and_an_edit_by_sql_is_not(tmp_path):
    with closing(Store(tmp_path)) as store:
        for n in (111, 222, 333):
            store.add(reading(n, ghi=n))
    store.path.write_bytes(store.path.read_bytes().replace(b'"ghi":111.0', b'"ghi":911.0'))
    with closing(sqlite3.connect(store.path)) as database, database:
        database.execute(
            "UPDATE readings SET reading = replace(reading, '333.0', '3.0') "
            "WHERE reading LIKE '%333.0%'"
        )
    assert values(History(tmp_path)) == [222, 3]


def test_nothing_is_dropped_while_a_long_read_keeps_the_files_from_shrinking(store):
    store._file.open().execute("PRAGMA busy_timeout = 0")
    store.add(reading(0))
    with closing(sqlite3.connect(store.path)) as backup:
        backup.executescript("BEGIN; SELECT count(*) FROM readings")
        store.add(reading(30))
        assert store.drop_oldest("readings") == 0
    assert store.drop_oldest("readings") == 2
    store.close()
    assert Store(store.path.parent).health().ok


def test_a_store_deleted_under_the_daemon_is_begun_again(store):
    store.add(reading(0))
    shutil.rmtree(store.path.parent)
    store.add(reading(30, ghi=1))
    assert values(History(store.path.parent)) == [1]
    assert "lacks readings that it had" in store.health().detail


def test_another_writer_delays_a_reading_without_losing_it(store):
    with closing(sqlite3.connect(store.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        store.add(reading(0, ghi=1))
        assert "locked" in store.health().detail
    store.add(reading(30, ghi=2))
    assert (values(store), store.health().ok) == ([1, 2], True)


def test_opening_a_large_store_reads_little_of_it(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.add(reading(10**6))
    with closing(sqlite3.connect(store.path)) as database, database:
        rows = ((key, 4000) for key in range(25_000))
        database.executemany("INSERT INTO observations VALUES (?, NULL, zeroblob(?))", rows)

    before = psutil.Process().io_counters().read_chars
    with closing(Store(tmp_path)) as store:
        assert store.health().ok
    assert psutil.Process().io_counters().read_chars - before < store.size_bytes() / 10
