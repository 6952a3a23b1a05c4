"""Keeps BLAS, the linear algebra under numpy and scipy, to one thread while a call of the Python API runs.

A network's matrices are small. Further threads gain nothing on them, and on a busy machine they spin while they wait
for each other. The command sets OPENBLAS_NUM_THREADS before it loads numpy. A library comes too late for that, and
must leave its caller's process as it found it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_limiting = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Set the limit and lift it again, unless the user has chosen a number or another call has set it already.

    The limit holds for the whole process. A call that overlaps another would take the limit for the caller's own
    number, and restore that for good. Nor can it take the limit over, as only the thread that set it can lift it.
    """
    if "OPENBLAS_NUM_THREADS" in os.environ or not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _limiting.release()


@cache
def _libraries() -> ThreadpoolController:
    """Find the BLAS libraries once, because that takes longer than a small study does."""
    import_module("scipy.linalg")  # scipy has its own BLAS, which would escape the limit if it were loaded later.
    return ThreadpoolController().select(user_api="blas")
