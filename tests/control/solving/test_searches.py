"""The controller runs no search itself. It asks the solver's thread, and sends nothing until that has answered."""

import inspect
import math
import sys
from collections import Counter

import pytest

from recoord.control.actions import CutShort, Decision, Job
from recoord.control.alarms.standing import alarms_of
from recoord.control.controller import Controller
from recoord.control.events import LoadReading
from recoord.control.solving.jobs import Answer, SearchJob, work_on
from recoord.control.waves import ordering
from recoord.control.waves.next_waves import WaveSearch
from recoord.control.waves.ordering import OutOfTimeError
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.exact.search import run_exact
from recoord.solver.hpha.run import run_hpha
from recoord.solver.result import Solution
from recoord.study.deenergised_problem import ProblemSearch
from tests.control.readiness.test_readiness import TIE
from tests.control.waves.test_ordering import FLAT, NEVER, PAIR, STEEP, assert_safe, waves_for
from tests.simulation import simulate
from tests.support import bench as bench_module
from tests.support.bench import Bench
from tests.support.grids import two_feeders
from tests.support.relays import FlatRelay, feeder_with, table_study
from tests.support.studies import capability
from tests.support.table_studies import study_of

PASSED = Deadline(-math.inf)
CAN = capability(["iec-si", "iec-vi", "iec-ei"])
FEEDER = feeder_with(
    Rules(), FlatRelay("B", None, 200, 100, 1500, 4000, CAN), FlatRelay("P", "B", 200, 100, 500, 3000, CAN)
)
SLOW = {"B": Setting(200, 0.35, "iec-vi"), "P": Setting(200, 0.07, "iec-ei")}
LOW = Setting(40, 0.4, "iec-vi")


@pytest.fixture(autouse=True)
def searches(monkeypatch):
    """Fail the test if an engine runs inside a call of a controller. Count the engines' runs, and the searches."""
    counts, calls, inside = Counter(), [], []

    def entered(method):
        def call(*args, **keywords):
            calls.append(method.__name__)
            try:
                return method(*args, **keywords)
            finally:
                calls.pop()

        return call

    def watched(engine):
        def run(*args, **keywords):
            counts["engine"] += 1
            inside.extend(f"{engine.__name__} in Controller.{name}" for name in calls[:1])
            return engine(*args, **keywords)

        return run

    def counted(kind, run):
        def count(*args):
            counts[kind] += not calls
            return run(*args)

        return count

    for name, method in inspect.getmembers(Controller, inspect.isfunction):
        if name in vars(Controller):
            monkeypatch.setattr(Controller, name, entered(method))
    for module in [module for name, module in sys.modules.items() if name.startswith("recoord.")]:
        for name, value in list(vars(module).items()):
            if value is run_exact or value is run_hpha:
                monkeypatch.setattr(module, name, watched(value))
    for kind in (WaveSearch, ProblemSearch):
        monkeypatch.setattr(kind, "run", counted(kind, kind.run))
    yield counts
    assert not inside


def pair(**policy):
    """Two relays on valid settings. The faster ones that the solver finds can be reached only over a bridge."""
    return Bench(study_of("pair", FEEDER), first=SLOW, min_interval_s=0.0, min_gain=0.0, **policy)


def tie():
    study = two_feeders(relays=["QA1", "QB1", TIE])
    return Bench(study, first=Bench(study).in_force | {"RA1-B1": LOW})


def waves_of(bench):
    return [{x.relay: x.setting for x in decision.commands} for decision in bench.decisions if decision.commands]


def end_searches_with(monkeypatch, answer_to):
    def work(job, solver, deadline):
        return answer_to(job) if isinstance(job, SearchJob) else work_on(job, solver, deadline)

    monkeypatch.setattr(bench_module, "work_on", work)


def out_of_time(job):
    return work_on(job, Solver(), PASSED)


def approved_up_to_its_search():
    """Return a bench whose rollout has asked for a search, and that job, which has not been answered."""
    bench = pair(automatic=False)
    bench.controller.feeders["B"].under_way.approve()
    bench.controller.tick(bench.now)
    (job,) = (action for action in bench.controller.step(bench.now) if isinstance(action, Job))
    assert isinstance(job, SearchJob)
    return bench, job


def test_the_fault_simulation_runs_no_engine_inside_the_controller(searches):
    totals = sum((simulate(seed)[2] for seed in (*range(11), 14, 15)), Counter())
    assert totals["bridges"] and totals["crashes"] and searches["engine"]
    assert searches[WaveSearch] and searches[ProblemSearch]


def test_an_order_that_needs_no_bridge_needs_no_time_and_any_other_does(searches):
    slower = {"B": Setting(200, 0.4, "iec-si"), "P": Setting(200, 0.25, "iec-si")}
    assert waves_for(PAIR, FLAT, slower, PASSED) == waves_for(PAIR, FLAT, slower)
    with pytest.raises(OutOfTimeError):
        waves_for(PAIR, FLAT, STEEP, PASSED)
    assert not searches["engine"]


def test_a_search_for_bridges_stops_when_it_is_cancelled(monkeypatch):
    deadline, tries = Deadline(math.inf), []
    monkeypatch.setattr(ordering, "find_bridge", lambda *_, **__: tries.append(deadline.cancel()))
    with pytest.raises(OutOfTimeError):
        waves_for(PAIR, FLAT, STEEP, deadline)
    assert len(tries) == 1


def test_a_change_for_gain_gets_its_bridge_from_one_search(searches):
    bench = pair()
    assert bench.said("a bridge") and searches[WaveSearch] == 1
    assert_safe(FEEDER, SLOW, bench.controller.feeders["B"].proposal.result.settings, waves_of(bench))


def test_a_repair_needs_no_further_job_even_if_its_solve_takes_the_whole_budget(monkeypatch):
    class Slow(Solver):
        def solve(self, feeders, deadline, *rest):
            solution = super().solve(feeders, NEVER, *rest)
            deadline.at_s = Deadline.after(0.0).at_s
            return solution

    monkeypatch.setattr(bench_module, "Solver", Slow)
    can = capability(["iec-si", "iec-ei"])
    relays = (FlatRelay("B", None, 200, 200, 2500, 4000, can), FlatRelay("P", "B", 200, 150, 500, 3000, can))
    broken = {"B": Setting(300, 0.18, "iec-ei"), "P": Setting(200, 0.22, "iec-ei")}
    bench = Bench(table_study("pair", Rules(), relays), first=broken)
    assert bench.valid and bench.said("a bridge") and len(bench.jobs) == 1


def test_a_rollout_whose_bridge_is_lost_is_planned_again_and_so_is_one_after_a_restart(searches):
    bench = pair(automatic=False)
    target = bench.controller.feeders["B"].proposal.result.settings
    bench.deaf = set(SLOW)
    bench.order("approve", str(bench.controller.area.plans.latest))
    assert searches[WaveSearch] == 1
    while len(bench.commands) < 2:
        bench.wait(1)
    assert searches[WaveSearch] == 2
    bench.deaf = set()
    bench.restart()
    bench.wait(60)
    assert bench.said("before the restart") and searches[WaveSearch] == 3 and bench.in_force == target


def test_a_deenergised_relay_gets_its_problem_from_a_search(searches):
    assert tie().in_force["RA1-B1"].pickup_a > LOW.pickup_a and searches[ProblemSearch]


@pytest.mark.parametrize(
    ("start", "answer_to", "words"),
    [
        (pair, out_of_time, "bridge settings ran out of time"),
        (tie, out_of_time, "de-energised relay's setting ran out of time"),
        (pair, lambda _: Answer(Solution((), 0.0), {}), "a search failed"),
    ],
)
def test_a_search_that_does_not_finish_sends_nothing_says_so_once_and_is_tried_again(
    monkeypatch, start, answer_to, words
):
    wanted = start().in_force
    with monkeypatch.context() as patch:
        end_searches_with(patch, answer_to)
        bench = start()
        bench.wait(25)
    assert not bench.commands and sum(isinstance(job, SearchJob) for job in bench.jobs) == 3
    assert [decision.alarm for decision in bench.said(words)] == [True]
    assert any(words in x.message and "next try" in x.advice for x in alarms_of(bench.controller, bench.now))
    bench.wait(10)
    assert bench.in_force == wanted and not alarms_of(bench.controller, bench.now)


def test_waves_from_a_search_still_have_to_pass_the_checker():
    bench, job = approved_up_to_its_search()
    answer = work_on(job, Solver(), NEVER)
    unbridged = [{name: setting} for name, setting in job.search.target.items()]
    bench.controller.solved(answer._replace(finding=answer.finding._replace(waves=unbridged)), bench.now)
    bench.settle()
    assert waves_of(bench) == answer.finding.waves


def test_a_search_that_is_no_longer_wanted_is_cut_short_and_raises_no_alarm():
    bench, job = approved_up_to_its_search()
    bench.controller.accept(LoadReading("P", bench.wall, 190.0), bench.now)
    actions = bench.controller.step(bench.now)
    assert any(isinstance(action, CutShort) for action in actions)
    assert not any(action.commands for action in actions if isinstance(action, Decision))
    bench.controller.solved(out_of_time(job), bench.now)
    bench.settle()
    assert bench.holds == {"approval"} and not bench.said("out of time")


def test_a_search_that_finds_no_path_is_not_repeated_while_nothing_changes(monkeypatch, searches):
    monkeypatch.setattr(ordering, "find_bridge", lambda *_, **__: None)
    bench = pair()
    bench.wait(30)
    assert bench.holds == {"no_safe_path"} and not bench.commands and searches[WaveSearch] == 1
