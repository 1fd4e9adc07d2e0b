import itertools
import os
import resource
import shutil
import signal
import sqlite3
import sys
import zipfile
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from threading import Event

import pytest

from skyimagerd.clock import SimulatedClock
from skyimagerd.errors import InputError
from skyimagerd.service.daemon import open_daemon
from skyimagerd.storage.backup import back_up, restore
from skyimagerd.storage.store.history import History
from skyimagerd.storage.store.writer import Store
from tests import needs
from tests.storage.cycles import at, config_for, observation, reading
from tests.storage.small_disk import fill, small_disk


def state_with(folder, *ghis):
    with closing(Store(folder, 30)) as store:
        for ghi in ghis:
            store.add(reading(30 * ghi, ghi=ghi), observation(30 * ghi), outbox=True)
    (folder / "frames").mkdir(exist_ok=True)
    (folder / f"frames/{ghis[-1]}.png").write_bytes(b"sky")
    return config_for(folder)


def values(folder):
    return [flat["ghi"] for flat in History(folder).readings()]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("frames", "left"), [(True, ["2.png"]), (False, ["2.png", "3.png"])])
def test_a_restore_keeps_what_it_replaces(tmp_path, frames, left):
    config = state_with(tmp_path / "state", 1, 2)
    assert back_up(config, tmp_path, frames=frames).stat().st_mode & 0o777 == 0o600
    state_with(config.state_dir, 3)
    manifest, replaced = restore(config, tmp_path)
    assert (manifest.station, values(config.state_dir), values(replaced)) == (
        "roof",
        [1, 2],
        [1, 2, 3],
    )
    assert sorted(path.name for path in config.state_dir.glob("frames/*")) == left
    with closing(Store(config.state_dir)) as store:
        assert (store.health().ok, store.backlog(), store.count_samples()) == (True, 2, 2)
    with zipfile.ZipFile(back_up(config, tmp_path / "next.zip")) as archive:
        assert not [name for name in archive.namelist() if "before-restore" in name]


def test_a_restore_leaves_the_configuration_and_the_backup_in_place(tmp_path):
    config = state_with(tmp_path / "state", 1)
    settings = config.state_dir / "config.yaml"
    settings.write_text("then")
    source = back_up(config, tmp_path / "all.zip").rename(config.state_dir / "all.zip")
    settings.write_text("now")
    restore(config, source, settings)
    assert (settings.read_text(), source.exists(), values(config.state_dir)) == ("now", True, [1])


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def garbled(path):
    path.write_bytes(path.read_bytes().replace(b".pngsky", b".pngsly"))


def with_member(name, content="", mode="a"):
    def spoil(path):
        with zipfile.ZipFile(path, mode) as archive:
            archive.writestr(name, content)

    return spoil


NEWER = '{"format": 2, "version": "9.0", "station": "roof", "time": "2030-01-01T00:00:00Z"}'


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (cut_short, "damaged, or not a backup"),
        (garbled, "Bad CRC"),
        (Path.unlink, "No such file"),
        (with_member("notes.txt", mode="w"), "not a backup made by"),
        (with_member("state/../beside"), "no part of a state"),
        (with_member("skyimagerd-backup.json", NEWER, "w"), "needs skyimagerd 9.0"),
    ],
)
def test_a_bad_backup_changes_nothing(tmp_path, spoil, cause):
    config = state_with(tmp_path / "state", 1)
    spoil(back_up(config, tmp_path / "all.zip"))
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        restore(config, tmp_path / "all.zip")
    assert contents(tmp_path) == before


def test_a_failed_backup_leaves_the_earlier_one(tmp_path):
    config = state_with(tmp_path / "state", 1)
    with pytest.raises(InputError, match="would be lost with it"):
        back_up(config, config.state_dir / "all.zip")
    with small_disk(tmp_path / "disk", 1) as disk:
        back_up(config, disk / "all.zip")
        fill(disk)
        before = contents(disk)
        with pytest.raises(InputError, match=r"all\.zip: cannot write: No space"):
            back_up(config, disk / "all.zip")
        assert contents(disk) == before


def test_what_root_restores_belongs_to_the_daemon(tmp_path):
    needs.root()
    config = state_with(tmp_path / "state", 1)
    os.chown(config.state_dir, 4321, 4321)
    restore(config, back_up(config, tmp_path))
    names = ("store.sqlite", "frames", "frames/1.png")
    assert {(config.state_dir / name).stat().st_uid for name in names} == {4321}


def test_backup_format_1_and_store_format_2_stay_readable(tmp_path):
    """The file was written by release 1.1. Never make it again."""
    restore(config_for(tmp_path), Path(__file__).parent / "format-2/backup.zip")
    with closing(Store(tmp_path)) as store:
        assert (values(tmp_path), store.backlog(), store.health().ok) == ([1, 2], 2, True)
        assert [cadence for _, cadence in store.cadences()] == [30, 30]
        assert [sample.observation.time for _, sample in store.thinned_samples(9)] == [
            at(30),
            at(60),
        ]


def killed_at(step, work):
    """Runs `work` in a child that dies, with no clean-up, before its change number `step`.

    False if it made fewer changes than that, and so finished.
    """
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    steps = itertools.count()

    def die(*_):
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_write or event in (
            "os.rename",
            "os.remove",
            "os.rmdir",
            "os.mkdir",
            "sqlite3.connect",
        ):
            die()

    def connect(*arguments, **options):
        database = plain_connect(*arguments, **options)
        database.set_trace_callback(die if "mode=rw" in str(arguments[0]) else None)
        return database

    plain_connect, sqlite3.connect, os.sync = sqlite3.connect, connect, die
    sys.addaudithook(audit)
    try:
        work()
    finally:
        os._exit(0)


def hidden(folder):
    return sorted(path.name for path in folder.glob(".*"))


forks = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@forks
def test_a_restore_killed_at_any_step_is_finished_or_undone_by_the_next_start(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(os, "sync", lambda: None)
    source = back_up(state_with(tmp_path / "then", 1, 2), tmp_path / "all.zip")
    outcomes = []
    for step in itertools.count():
        config = state_with(tmp_path / f"state-{step}", 3, 4)
        state = config.state_dir
        if not killed_at(step, partial(restore, config, source)):
            break
        with suppress(InputError):  # Meanwhile a command reads one whole state, or refuses.
            assert values(state) in ([1, 2], [3, 4])
        with open_daemon(config, SimulatedClock(at(0).timestamp()), Event()) as daemon:
            assert daemon.parts.store.health().ok
        frames = [path.name for path in state.glob("frames/*")]
        earlier = [values(each) for each in state.glob("before-restore-*")]
        outcomes.append((values(state), frames, earlier))
        assert set(hidden(state)) <= {".spare"}
    undone, finished = ([3, 4], ["4.png"], []), ([1, 2], ["2.png"], [[3, 4]])
    assert outcomes == outcomes.count(undone) * [undone] + outcomes.count(finished) * [finished]
    assert outcomes.count(undone) > 5 and outcomes.count(finished) > 8


@forks
def test_a_backup_killed_at_any_step_spoils_nothing_and_the_next_clears_up(tmp_path):
    config, folder = state_with(tmp_path / "state", 1, 2), tmp_path / "backups"
    folder.mkdir()
    earlier, left = back_up(config, folder / "all.zip").read_bytes(), set()
    for step in itertools.count():
        if not killed_at(step, partial(back_up, config, folder / "all.zip")):
            break
        left.add(len(hidden(folder)))
        if (folder / "all.zip").read_bytes() != earlier:
            assert zipfile.ZipFile(folder / "all.zip").testzip() is None
        back_up(config, folder / "another.zip")
        assert (hidden(folder), values(config.state_dir)) == ([], [1, 2])
    assert left == {0, 1, 2}


@forks
def test_an_upgrade_killed_at_any_statement_loses_nothing(tmp_path):
    released = Path(__file__).with_name("format-1") / "released.sqlite"
    expected = None
    for step in itertools.count():
        (state := tmp_path / str(step)).mkdir()
        shutil.copyfile(released, state / "store.sqlite")
        expected = expected or list(History(state).readings())
        if not killed_at(step, partial(Store, state)):
            break
        with closing(Store(state)) as store:
            assert store.health().ok and list(store.readings()) == expected
    assert step > 12


@forks
def test_a_target_that_cannot_be_written_is_named(tmp_path):
    config = state_with(tmp_path / "state", 1)
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
            back_up(config, tmp_path / "all.zip")
        except InputError as error:
            (tmp_path / "said").write_text(str(error))
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    assert (tmp_path / "said").read_text().startswith(f"{tmp_path}/all.zip: cannot write")
    assert hidden(tmp_path) == []
