import os
import signal
import subprocess
import sys

import pytest

from skyimagerd.atomic import output_file, whole_file, write_whole
from skyimagerd.errors import InputError

KILLED = """
import os, pathlib, sys
from skyimagerd.atomic import whole_file
with whole_file(pathlib.Path(sys.argv[1])) as file:
    file.write(b"half"); file.flush(); os.kill(os.getpid(), 9)
"""


def test_a_killed_writer_leaves_the_old_file_and_the_next_one_clears_up(tmp_path):
    path = tmp_path / "a [1].csv"
    write_whole(path, b"old")
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 2
    write_whole(path, b"new", mode=0o600)
    assert list(tmp_path.iterdir()) == [path]
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_living_writers_draft_is_left_alone(tmp_path):
    (draft := tmp_path / f".a.{os.getppid()}.part").touch()
    write_whole(tmp_path / "a", b"")
    assert draft.exists()


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError), whole_file(tmp_path / "a") as file:
        file.write(bytes(1 // 0))
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="b: cannot write"), output_file(tmp_path / "a" / "b"):
        pass
