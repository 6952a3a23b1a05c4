"""Solves a small study by running the kernels as plain Python, so that the first answer need not wait for compiling."""

import math
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from numba.extending import is_jitted

from recoord.protection.cautions import Caution
from recoord.solver.deadline import Deadline, monotonic_s, now_s
from recoord.solver.engine import Solver
from recoord.solver.packing.tree import is_discrete
from recoord.solver.result import Engine, Solution
from recoord.study.assessment import Assessment

MOST_RELAYS = 20
PATIENCE_S = 15.0


def answer_uncompiled(assessment: Assessment, engine: Engine, seed: int) -> tuple[Solution, list[Caution]] | None:
    """Return the solution and its cautions if the search runs to its end in time, and otherwise None.

    Such an answer is the same that compiled kernels give.
    """
    parts = (feeder.parts[0] for feeder in assessment.layout.radial_feeders)
    if engine == "hpha" or len(assessment.study.devices) > MOST_RELAYS or not all(map(is_discrete, parts)):
        return None
    deadline = Deadline(math.inf)
    timer = threading.Timer(PATIENCE_S, deadline.cancel)
    timer.start()
    try:
        with interpreted():
            solution = assessment.solve(Solver(engine, seed=seed), deadline)
            return (solution, assessment.cautions(solution.settings)) if deadline.left_s else None
    except (ArithmeticError, ValueError):  # Python raises where compiled code goes on with an infinity or a NaN.
        return None
    finally:
        timer.cancel()


@contextmanager
def interpreted() -> Iterator[None]:
    """Run every kernel as the plain function that it was written as. No other thread may use one meanwhile."""
    modules = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("recoord.")]
    kernels = [(own, name, x) for own in modules for name, x in own.items() if is_jitted(x) or x is monotonic_s]
    clock = monotonic_s
    try:
        for own, name, kernel in kernels:
            own[name] = now_s if kernel is clock else kernel.py_func
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            yield
    finally:
        for own, name, kernel in kernels:
            own[name] = kernel
