"""How long a user waits for settings: under each study format, and just after an install."""

import os
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import recoord
from benchmarks.measure import header, median_s, ms, row
from tests.support.processes import run, wait_for_the_compiler
from tests.support.studies import CASES


def _time_to_a_proof_s(path, engine):
    """Read the study anew, so that it remembers nothing, and time only the solve."""
    study = recoord.load_study(path)
    began = time.perf_counter()
    status = recoord.solve(study, engine=engine, budget_ms=600_000).status
    if status != "optimal":
        raise RuntimeError(f"{path} is {status}")
    return time.perf_counter() - began


def formats():
    """Medians, in turns, from a parsed study to a proven answer, through the public API."""
    header("study", "engine", "format 1", "format 2", "format 2 / format 1")
    with tempfile.TemporaryDirectory() as folder:
        for study, repeats in (("paper-2c", 201), ("feeder-30", 41), ("feeder-100", 21), ("area-1000", 7)):
            format_1, format_2 = CASES / f"{study}.toml", Path(folder) / f"{study}.toml"
            lines = format_1.read_text().replace("format = 1", "format = 2").splitlines(keepends=True)
            format_2.write_text("".join(line for line in lines if not line.startswith("selectivity")))
            for engine in ("auto", "exact"):
                rounds = [[_time_to_a_proof_s(x, engine) for x in (format_1, format_2)] for _ in range(repeats + 1)]
                # The first round loads the kernels, and does not count.
                one_s, two_s = map(statistics.median, zip(*rounds[1:], strict=True))
                row(study, engine, ms(one_s), ms(two_s), f"{two_s / one_s:.2f}")


def first():
    """`recoord solve` on feeder-10 with nothing compiled, and once more afterwards."""
    header("first", "later", "first / later")
    with tempfile.TemporaryDirectory() as cache:
        solve = partial(run, "solve", CASES / "feeder-10.toml", env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
        first_s = median_s(solve, 1)
        wait_for_the_compiler(cache)
        later_s = median_s(solve, 3)
    row(f"{first_s:.1f} s", f"{later_s:.1f} s", f"{first_s / later_s:.1f}")
