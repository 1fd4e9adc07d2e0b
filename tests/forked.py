"""Runs the command in a fork of a process that has already imported the libraries.

That saves two or three seconds a run. Tests of signals, services and the manual start the
installed command instead, with `tests.needs.skyimagerd`.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from skyimagerd.cli.main import main

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["skyimagerd.api", "skyimagerd.cli.main"])


def _run(command, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = command
    main()


def skyimagerd(*arguments, cwd="."):
    """Returns what `subprocess.run` would."""
    command = ["skyimagerd", *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = _SERVER.Process(target=_run, args=(command, cwd, dict(os.environ), outputs))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        texts = [path.read_text() for path in outputs]
    return subprocess.CompletedProcess(command, process.exitcode, *texts)
