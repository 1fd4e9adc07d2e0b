"""An object that lives in a process of its own, inside a network namespace."""

import subprocess
import sys
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from tests.needs import ROOT, program

_TIMEOUT_S = 120


class Remote:
    """Method calls go to `make(*arguments, **options)` over there; results and errors come back."""

    def __init__(self, namespace, make, *arguments, **options):
        self._pipe, far_end = Pipe()
        command = [sys.executable, "-m", __name__, str(far_end.fileno())]
        with far_end:
            self._process = subprocess.Popen(
                [program("ip"), "netns", "exec", namespace, *command],
                cwd=ROOT,
                pass_fds=[far_end.fileno()],
            )
        self._call(make, *arguments, **options)

    def __getattr__(self, method):
        return partial(self._call, method)

    def kill(self):
        self._process.kill()
        self._process.wait()
        self._pipe.close()

    def _call(self, target, *arguments, **options):
        self._pipe.send((target, arguments, options))
        assert self._pipe.poll(_TIMEOUT_S), f"{target} did not return"
        result = self._pipe.recv()
        if isinstance(result, Exception):
            raise result
        return result


def _serve(pipe):
    subject = None
    while True:
        target, arguments, options = pipe.recv()
        try:
            if isinstance(target, str):
                result = getattr(subject, target)(*arguments, **options)
            else:
                subject, result = target(*arguments, **options), None
        except Exception as error:
            result = error
        pipe.send(result)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
