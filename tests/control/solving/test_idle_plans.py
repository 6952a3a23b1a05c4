"""Next states that are solved in idle time."""

import random
from dataclasses import replace

import pytest

from recoord.control.actions import DeriveAhead
from recoord.control.solving import idle_plans
from recoord.protection.settings import Setting
from recoord.study.contingencies import transfers
from tests.support.bench import Bench
from tests.support.grids import grid, random_grid

TIE = "QA2-B2"


def ring(version=1):
    feeders = {"A": [(3, 1.0), (3, 1.0)], "B": [(3, 1.2), (3, 1.2)]}
    return grid(feeders, [("A2", "B2")], relays=["QA1", "QA2", "QB1", "QB2"], version=version)


def transfer(bench, close, opened):
    """Returns whether the last position was followed without zones being derived or a repair being solved."""
    bench.switch(close, True)
    derived, solved = len(bench.derivations), len(bench.jobs)
    bench.switch(opened, False)
    return len(bench.derivations) == derived and not any(job.urgent for job in bench.jobs[solved:])


def derived_ahead(bench):
    return [errand.state.moved for errand in bench.errands if isinstance(errand, DeriveAhead)]


def test_a_foreseen_transfer_is_mended_by_a_look_up():
    bench = Bench(ring(), foreseen=50)
    assert bench.controller.idle_plans.counts == {"solved": 4, "waiting": 0}
    assert transfer(bench, TIE, "QB1") and bench.commands and bench.valid
    plain = Bench(ring())
    assert not transfer(plain, TIE, "QB1") and not plain.errands
    assert [(x.relay, x.setting) for x in bench.commands] == [(x.relay, x.setting) for x in plain.commands]


@pytest.mark.parametrize("elements", [(), ["phase", "earth", "high_set"]])
def test_on_random_grids_it_ends_as_well_as_without(elements):
    looked_up = 0
    for seed in range(3 if elements else 8):
        rng = random.Random(seed)
        study = random_grid(rng, generators=seed % 2, elements=elements)
        move, ends = rng.choice(transfers(study.network)), []
        for foreseen in (50, 0):
            bench = Bench(study, foreseen=foreseen, min_interval_s=0)
            looked_up += transfer(bench, *move) and bool(bench.commands) and bool(foreseen)
            bench.wait(2)
            ends.append((bench.valid, bench.holds, set(bench.controller.readiness.summary().not_ready)))
        assert ends[0] == ends[1]
    assert looked_up >= 2


def test_a_plan_that_fails_the_checker_at_the_moment_is_not_sent():
    bench = Bench(ring(), foreseen=50)
    (state,) = (x for key, x in bench.controller.idle_plans._states.items() if key.moved == {TIE: True, "QB1": False})
    plan = state.plans["RA1"]
    too_low = {name: Setting(40.0, 0.05, "iec-si") for name in plan.result.settings}
    bench.switch(TIE, True)
    state.plans["RA1"] = plan._replace(result=replace(plan.result, settings=too_low))
    bench.switch("QB1", False)
    assert bench.valid and bench.jobs[-1].urgent and all(x.setting.pickup_a > 40 for x in bench.commands)


def test_a_plan_from_other_settings_is_passed_over_and_solved_again_in_idle_time():
    for waits in (False, True):
        bench = Bench(ring(), foreseen=50, min_gain=1.0)
        bench.switch(TIE, True)
        relay = bench.relays["RA1"]
        relay.setting = relay.setting._replace(tds=round(relay.setting.tds + 0.05, 2))
        bench.tell(relay.report(bench.wall))
        bench.wait(waits)
        solved = len(bench.jobs)
        bench.switch("QB1", False)
        assert bench.valid and any(job.urgent for job in bench.jobs[solved:]) != waits


def test_nothing_is_solved_again_while_nothing_changes():
    bench = Bench(ring(), foreseen=50)
    bench.errands.clear()
    bench.wait(30)
    assert not bench.errands


def test_the_likeliest_go_first_and_the_cache_keeps_its_bound():
    bench = Bench(ring(2), foreseen=1)
    first = derived_ahead(bench)
    (other, *_) = (x for x in transfers(bench.study.network) if [x.switching.positions] != first)
    bench.order("prepare", close=(other.close,), open=(other.open,))
    bench.wait(1)
    assert derived_ahead(bench) == [*first, other.switching.positions]
    assert [state.moved for state in bench.controller.idle_plans._states] == [other.switching.positions]


def test_large_states_are_fewer(monkeypatch):
    monkeypatch.setattr(idle_plans, "_MOST_SIZE", 80)
    bench = Bench(ring(), foreseen=50)
    assert bench.controller.idle_plans.counts == {"solved": 2, "waiting": 0}
    assert len(bench.controller.idle_plans._states) == 2
