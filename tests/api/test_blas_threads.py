import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401  The caller has loaded both BLAS libraries before recoord is called.
from threadpoolctl import threadpool_info, threadpool_limits

import recoord
from recoord.study.assessment import Assessment
from recoord.study.study import Study
from tests.support.studies import CIGRE, case


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def a_caller_with_two_threads(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    # While a thread that has set a limit lives, newer releases of threadpoolctl let no other thread set one.
    with ThreadPoolExecutor(1) as pool:
        limits = pool.submit(threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limits.restore_original_limits).result()


@pytest.fixture
def seen(monkeypatch):
    """The thread counts that were in force whenever zones were asked for."""
    counts, layout = set(), Study.layout
    monkeypatch.setattr(Study, "layout", lambda *given, **keys: counts.update(threads()) or layout(*given, **keys))
    return counts


def test_the_work_has_one_thread_and_the_caller_gets_its_own_back(seen):
    study = recoord.load_study(CIGRE)
    assert not recoord.check(study, recoord.solve(study).settings)
    assert seen == {1} and threads() == {2} and "OPENBLAS_NUM_THREADS" not in os.environ


def test_the_limit_is_lifted_after_an_error(tmp_path):
    with pytest.raises(recoord.InputError):
        recoord.load_study(tmp_path / "missing.toml")
    assert threads() == {2}


def test_a_number_in_the_environment_stands_as_it_does_for_the_command(monkeypatch, seen):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    recoord.solve(recoord.load_study(CIGRE))
    assert seen == {2}


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_overlapping_calls_leave_no_limit_behind(monkeypatch, order):
    study, entered = case("paper-1a"), threading.Semaphore(0)
    gates = [threading.Event(), threading.Event()]
    waiting = iter(gates)

    def solve_when_let(*_):
        gate = next(waiting)
        entered.release()
        gate.wait(120)

    monkeypatch.setattr(Assessment, "solve", solve_when_let)
    with ThreadPoolExecutor(2) as pool:
        calls = []
        for _ in gates:
            calls.append(pool.submit(recoord.solve, study))
            assert entered.acquire(timeout=300)
        meanwhile = threads()
        for number in order:
            gates[number].set()
            calls[number].result()
    assert meanwhile == {1} and threads() == {2}


def test_the_limited_functions_can_still_be_sent_to_another_process():
    for function in (recoord.load_study, recoord.solve, recoord.check):
        assert pickle.loads(pickle.dumps(function)) is function
