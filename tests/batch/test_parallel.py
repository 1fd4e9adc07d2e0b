import itertools
import os
import subprocess
import sys
from contextlib import closing

import pytest

from skyimagerd.batch.parallel import Workers
from skyimagerd.errors import InputError


def squared_by(number):
    return number * number, os.getpid()


@pytest.mark.parametrize("count", [1, 3])
def test_results_keep_their_order(count):
    results = list(Workers(count).map(squared_by, range(200), batch_size=7))
    assert [square for square, _ in results] == [n * n for n in range(200)]
    assert ({pid for _, pid in results} == {os.getpid()}) == (count == 1)


def test_only_a_few_items_are_taken_ahead():
    items = itertools.count()
    with closing(Workers(2).map(squared_by, items, batch_size=4)) as results:
        assert len(list(itertools.islice(results, 100))) == 100
    assert next(items) <= 130


def test_a_dead_worker_is_reported_instead_of_awaited():
    def die_at_five(number):
        return os._exit(1) if number == 5 else number

    with pytest.raises(InputError, match="a worker died"):
        list(Workers(2).map(die_at_five, range(9), batch_size=1))


def test_the_default_respects_cpu_affinity():
    code = (
        "import os; from skyimagerd.batch.parallel import usable_cores;"
        "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); print(usable_cores())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], timeout=120) == b"1\n"
