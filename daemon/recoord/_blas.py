"""Keeps BLAS, the linear algebra under numpy and scipy, to one thread while a call of the Python API runs.

A network's matrices are small. Further threads gain nothing on them, and on a busy machine they spin while they wait
for each other. The command sets OPENBLAS_NUM_THREADS before it loads numpy. A library comes too late for that, and
must leave its caller's process as it found it.
"""

import os
import threading
from contextlib import ContextDecorator, ExitStack
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController


class _OneThread(ContextDecorator):
    """The limit holds for the whole process. So where calls overlap, the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._calls == 0 and "OPENBLAS_NUM_THREADS" not in os.environ:
                self._limit.enter_context(_libraries().limit(limits=1))
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                self._limit.close()


@cache
def _libraries() -> ThreadpoolController:
    """Find the BLAS libraries once, because that takes longer than a small study does."""
    import_module("scipy.linalg")  # scipy has its own BLAS, which would escape the limit if it were loaded later.
    return ThreadpoolController().select(user_api="blas")


one_blas_thread = _OneThread()
