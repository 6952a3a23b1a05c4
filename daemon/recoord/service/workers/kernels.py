"""Gets the compiled kernels ready, on two cores if they are not in the cache yet."""

import atexit
import fcntl
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from numba.core import event

from recoord.solver.engine import CORES
from recoord.solver.warmup import warm_checker, warm_engine

_OTHER_HALF = "from recoord.solver.warmup import warm_engine; warm_engine('hpha')"
_UNATTENDED = "from recoord.service.workers.kernels import compile_alone; compile_alone()"


class _NotCachedError(Exception):
    """A kernel is not in the cache, and would have to be compiled."""


class _OnCompile(event.Listener):  # type: ignore[misc]
    """Calls a function the first time that numba begins to compile anything."""

    def __init__(self, first_time: Callable[[], None]) -> None:
        self._first_time: Callable[[], None] | None = first_time

    def on_start(self, _event: object) -> None:
        first_time, self._first_time = self._first_time, None
        if first_time is not None:
            first_time()

    def on_end(self, _event: object) -> None:
        pass


def prepare_kernels(compiling: Callable[[], None], *, solvers: bool = True) -> None:
    """Load the kernels, and compile those that are not cached. `compiling` is called once if there are any."""
    helpers: list[subprocess.Popen[bytes]] = []

    def begin() -> None:
        compiling()
        if solvers and CORES > 1 and not helpers:
            quiet = subprocess.DEVNULL
            helpers.append(subprocess.Popen([sys.executable, "-P", "-c", _OTHER_HALF], stdout=quiet, stderr=quiet))
            atexit.register(helpers[0].kill)

    with event.install_listener("numba:compile", _OnCompile(begin)):
        warm_checker()
        if solvers:
            warm_engine("exact")
            for helper in helpers:
                helper.wait()
            warm_engine("hpha")


def load_kernels() -> bool:
    """Load the kernels from the cache without compiling any. Return whether it had them all."""

    def give_up() -> None:
        raise _NotCachedError

    try:
        prepare_kernels(give_up)
    except _NotCachedError:
        return False
    return True


def compile_unattended() -> None:
    """Compile in a process that outlives this one, so that the next command finds the kernels in the cache."""
    quiet, command = subprocess.DEVNULL, [sys.executable, "-P", "-c", _UNATTENDED]
    subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)


def compile_alone() -> None:
    """Compile all kernels on one core at a low priority, unless another process is already doing so."""
    os.nice(10)
    with Path(__file__).open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        warm_checker()
        warm_engine("exact")
        warm_engine("hpha")
