"""Gets the compiled kernels ready, on two cores if they are not in the cache yet."""

import atexit
import subprocess
import sys
from collections.abc import Callable

from numba.core import event

from recoord.solver.engine import CORES
from recoord.solver.warmup import warm_checker, warm_engine

_OTHER_HALF = "from recoord.solver.warmup import warm_engine; warm_engine('hpha')"


class _OnCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, first_time: Callable[[], None]) -> None:
        self._first_time: Callable[[], None] | None = first_time

    def on_start(self, _event: object) -> None:
        first_time, self._first_time = self._first_time, None
        if first_time is not None:
            first_time()

    def on_end(self, _event: object) -> None:
        pass


def prepare_kernels(compiling: Callable[[], None], *, solvers: bool = True) -> None:
    """`compiling` is called once if there is anything to compile, and not if all comes from the cache."""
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
