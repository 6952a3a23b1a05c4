"""The benchmarks reach into the package, and no other test would notice if a change there broke them."""

import sys

import pytest

from tests.support.processes import run
from tests.support.studies import OPTIMA, ROOT

_PLAIN = """
import benchmarks.__main__
from benchmarks.plain import plain_optimum
from tests.support.studies import feeder_of
print(plain_optimum([feeder_of("paper-2c")]))
"""


@pytest.mark.slow
def test_every_benchmark_can_be_imported_and_the_plain_search_finds_the_optimum(monkeypatch):
    monkeypatch.chdir(ROOT)
    done = run("-c", _PLAIN, command=[sys.executable])
    assert float(done.stdout) == pytest.approx(float(OPTIMA["paper-2c"]), rel=1e-4), done.stderr
