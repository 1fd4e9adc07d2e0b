"""Settings for the whole process that suit a small computer."""

import ctypes
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_MMAP_THRESHOLD = -3
_LARGE_BYTES = 2**20


def limit_resource_use() -> None:
    """Limits this process's threads and memory. Call it before NumPy is imported."""
    # The daemon's sums are small, and idle BLAS threads would spin after each one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Left alone, glibc learns to keep freed frames in each thread's heap: some 80 MB in all.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
    _import_pandas_alone()


def _import_pandas_alone() -> None:
    """Imports pandas without pyarrow, which would take 36 MB that the daemon does not need."""
    if "pyarrow" not in sys.modules:
        sys.modules["pyarrow"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("pandas")
        finally:
            del sys.modules["pyarrow"]


@contextmanager
def quick_imports() -> Iterator[None]:
    """Pauses garbage collection during imports, where it would take a fifth of the start-up."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
