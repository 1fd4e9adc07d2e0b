"""Runs one function over many items on all cores or on a Dask cluster, in order."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import cv2
from threadpoolctl import threadpool_limits

from skyimagerd import __version__
from skyimagerd.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCHES_AHEAD = 3  # Batches queued for each worker. More would only use more memory.
_CONNECT_WAIT_S = 10
_WORKERS_WAIT_S = 120
_BATCH_WAIT_S = 900
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From malloc.h.


@dataclass(frozen=True, slots=True)
class Workers:
    """`count` worker processes, by default one for each core, or a Dask cluster."""

    count: int | None = None
    scheduler: str | None = None

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], batch_size: int
    ) -> Generator[Result]:
        """`work(item)` for each item, in the items' order. Takes items only as it needs them.

        `work` must be picklable and keep no state from one item to the next.
        """
        _reuse_memory()
        with _one_thread():
            yield from self._map(work, items, batch_size)

    def _map(
        self, work: Callable[[Item], Result], items: Iterable[Item], batch_size: int
    ) -> Generator[Result]:
        items = iter(items)
        count = self.count or usable_cores()
        if self.scheduler:
            pool = _cluster(self.scheduler, work)
        elif count == 1:
            yield from map(work, items)
            return
        else:
            # The first item runs in this process, so that forked workers inherit the loaded
            # kernels.
            yield from map(work, islice(items, 1))
            pool = _processes(count, work)
        with pool as (submit, width):
            pending: deque[Any] = deque()
            for batch in iter(lambda: list(islice(items, batch_size)), []):
                pending.append(submit(batch))
                if len(pending) >= _BATCHES_AHEAD * width():
                    yield from pending.popleft().result(_BATCH_WAIT_S)
            while pending:
                yield from pending.popleft().result(_BATCH_WAIT_S)


class WorkerLostError(InputError):
    """A worker died or stopped answering. What the job has done so far is kept."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; run the same command again to go on from here")


def usable_cores() -> int:
    """The cores that `taskset`, a container or a batch system leaves to this process."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limits numerical libraries to one thread, so that sums come out the same in every run."""
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(before)


def _reuse_memory() -> None:
    """Tells glibc to keep freed memory.

    By default glibc hands each frame's memory back to the kernel, only to ask for it again.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)


# Two functions: one submits a batch and returns a future, and one counts the workers.
_Pool = tuple[Callable[[list[Any]], Any], Callable[[], int]]
_inherited_work: Callable[[Any], Any]


@contextmanager
def _processes(count: int, work: Callable[[Any], Any]) -> Iterator[_Pool]:
    # Forking spares each worker the seconds that importing pvlib and numba take.
    context = multiprocessing.get_context("fork")
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(count, context, _become_worker, (work,))
    try:
        yield lambda batch: executor.submit(_run_inherited, batch), lambda: count
    except BrokenExecutor:
        raise WorkerLostError("a worker died, perhaps for lack of memory (see --workers)") from None
    except TimeoutError:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise WorkerLostError(f"a worker gave no answer in {_BATCH_WAIT_S} s") from None
    finally:
        executor.shutdown(cancel_futures=True)


def _become_worker(work: Callable[[Any], Any]) -> None:
    global _inherited_work
    _inherited_work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Makes this worker exit when its parent dies, even by SIGKILL."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited(batch: list[Any]) -> list[Any]:
    return [_inherited_work(item) for item in batch]


@contextmanager
def _cluster(address: str, work: Callable[[Any], Any]) -> Iterator[_Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
        from distributed.comm import get_address_host
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'skyimagerd[dask]'") from None
    try:
        # Checked here, because Dask's client takes 20 s to refuse a bad address.
        get_address_host(address)
        client = Client(address, timeout=_CONNECT_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from None

    def submit(batch: list[Any]) -> Any:
        # As bytes, so that Dask does not search the records for tasks of its own.
        return client.submit(_run_remotely, __version__, pickle.dumps((work, batch)), pure=False)

    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKERS_WAIT_S)
            yield submit, lambda: max(sum(client.nthreads().values()), 1)
        except (KilledWorker, FutureCancelledError, OSError, ImportError, RuntimeError) as error:
            # The last two errors mean that skyimagerd is not installed on a worker or the
            # scheduler.
            raise WorkerLostError(f"--scheduler {address}: {error!r}") from None


def _run_remotely(version: str, task: bytes) -> list[Any]:
    if version != __version__:
        raise InputError(f"a Dask worker has skyimagerd {__version__}, and this host {version}")
    cv2.setNumThreads(1)
    work, batch = pickle.loads(task)
    return [work(item) for item in batch]
