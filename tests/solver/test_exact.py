import math
import random
import threading
from dataclasses import replace

import pytest

from recoord.protection.checker import check_feeder, required_margin_s
from recoord.protection.rules import Rules
from recoord.protection.settings import Grid
from recoord.solver import attempt
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.exact.search import run_exact
from recoord.solver.hpha.run import Effort
from recoord.solver.packing.tree import Packed
from tests.support.brute_force import brute_force, offered
from tests.support.milp import milp_optimum
from tests.support.relays import changed, feeders_of, flat_relays, with_each
from tests.support.studies import OPTIMA, capability, case, feeder_of, random_feeder, random_tree, scaled, solved


@pytest.mark.parametrize("engine", ["exact", "auto"])
@pytest.mark.parametrize("name", OPTIMA)
def test_every_known_optimum(name, engine):
    solution = Solver(engine).solve(case(name).layout().feeders, Deadline.after(600))
    if OPTIMA[name] == "infeasible":
        assert (solution.status, solution.settings) == ("infeasible", {})
    else:
        assert (solution.status, solution.gap) == ("optimal", 0)
        assert solution.objective_s == pytest.approx(float(OPTIMA[name]), rel=1e-4)


@pytest.mark.parametrize("seed", range(200))
def test_it_agrees_with_brute_force(seed):
    rng, feeder = random.Random(seed), random_feeder(seed, 3 + seed % 2, coarse=True)
    active = {r.id: rng.choice(offered(r)) for r in feeder.parts[0].members if r.settable} if seed % 3 == 0 else {}
    result = solved(feeder, rng.choice(["exact", "auto"]), active, 0.15)
    best_s = brute_force(feeder, active, 0.15, lambda _, pair: pair.cti_s - 1e-9)
    if result.cost_s != pytest.approx(best_s):  # It may use the 0.1 ms that "range" allows, and it need not.
        assert brute_force(feeder, active, 0.15, required_margin_s) - 1e-9 <= result.cost_s < (best_s or math.inf)
    assert result.status == ("infeasible" if result.cost_s is None else "optimal")


def test_the_brute_force_cases_are_a_fair_mix():
    statuses = [solved(random_feeder(seed, 3 + seed % 2, coarse=True)).status for seed in range(60)]
    assert min(statuses.count("optimal"), statuses.count("infeasible")) >= 15


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_highs(seed):
    rng = random.Random(seed)
    can = capability(
        rng.sample(["iec-si", "iec-vi", "ieee-mi", "us-u3", "iac-i"], 2),
        (0.05, 10, 0.05),
        (0.5, 2, 0.25),
        min_trip_s=0.0,
    )
    (feeder,) = feeders_of(Rules(selectivity="levels", fault_levels=2 + seed % 2), random_tree(rng, 9, can))
    optimum_s, _, proven = milp_optimum(feeder)
    assert proven
    assert solved(feeder).objective_s == pytest.approx(optimum_s, rel=1e-6)


def with_grids(feeder, **grids):
    can = feeder.devices[0].phase.capability
    dials = tuple((curve, grids.get("dial", grid)) for curve, grid in can.dials)
    can = replace(can, dials=dials, pickup_ct=grids.get("pickup", can.pickup_ct))
    return with_each(feeder, lambda relay: replace(relay, capability=can))


@pytest.mark.parametrize("engine", ["exact", "auto"])
@pytest.mark.parametrize(
    "grids", [{"dial": Grid(0.05, 10, 0)}, {"pickup": Grid(0.5, 2, 0)}, {"pickup": Grid(0.5, 2, 1e-6)}]
)
def test_continuous_and_very_fine_grids_fall_back_to_the_hpha_and_claim_nothing(engine, grids):
    feeder = with_grids(feeder_of("feeder-10"), **grids)
    result = Solver(engine, effort=Effort(stall=100)).solve([feeder], Deadline.after(600)).feeders[0]
    assert (result.status, result.engine, result.lower_bound_s) == ("feasible", "hpha", 0)
    assert result.objective_s < 1.03 * float(OPTIMA["feeder-10"])


@pytest.mark.parametrize("engine", ["exact", "auto", "hpha"])
def test_with_no_time_nothing_is_claimed(engine):
    result = Solver(engine).solve([feeder_of("feeder-100")], Deadline.after(0)).feeders[0]
    assert (result.status, result.settings) == ("unknown", {})
    assert "may exist" in str(result.explanation)


def test_when_the_proof_runs_out_of_time_the_hphas_answer_stands(monkeypatch):
    monkeypatch.setattr(attempt, "run_exact", lambda packed, _, **more: run_exact(packed, Deadline.after(0), **more))
    solution = Solver(effort=Effort(stall=50)).solve([feeder_of("feeder-30")], Deadline.after(600))
    assert (solution.status, solution.engine) == ("feasible", "hpha")
    assert solution.objective_s * (1 - solution.gap) <= float(OPTIMA["feeder-30"]) <= solution.objective_s + 1e-5


def test_a_search_that_would_never_end_stops_when_it_is_cancelled():
    deadline = Deadline(math.inf)
    threading.Timer(0.5, deadline.cancel).start()
    result = Solver("hpha", effort=Effort(stall=1 << 60)).solve([feeder_of("feeder-10")], deadline).feeders[0]
    assert not check_feeder(result.problem, result.settings).violations


def test_an_answer_that_the_checker_rejects_is_never_returned(monkeypatch):
    read = Packed.settings

    def spoiled(*arguments):
        return {name: setting._replace(tds=0.1) for name, setting in read(*arguments).items()}

    monkeypatch.setattr(Packed, "settings", spoiled)
    result = Solver(effort=Effort(stall=10)).solve([feeder_of("paper-1a")], Deadline.after(600)).feeders[0]
    assert (result.status, result.settings) == ("unknown", {})


def test_unaffected_feeders_and_subtrees_are_not_solved_again():
    feeders, solver = list(case("area-1000").layout().feeders[:4]), Solver()
    solver.solve(feeders, Deadline.after(600))
    *_, leaf = flat_relays(feeders[1]).values()
    feeders[1] = changed(feeders[1], leaf.id, fault_max_a=leaf.fault_max_a * 1.05)
    again = solver.solve(feeders, Deadline.after(600))
    built = [result.fronts_built for result in again.feeders]
    assert built[0] == built[2] == built[3] == 0 < built[1] < len(feeders[1].devices)
    assert again.feeders[1].objective_s == pytest.approx(solved(feeders[1]).objective_s, rel=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_what_a_solver_remembers_never_changes_its_answer(seed):
    rng, feeder, solver, active = random.Random(seed), random_feeder(seed, 9, selectivity="levels"), Solver(), {}
    for _ in range(6):
        result = solver.solve([feeder], Deadline.after(600), active, 0.02).feeders[0]
        assert result.cost_s == pytest.approx(solved(feeder, active=active, change_cost_s=0.02).cost_s)
        active = result.settings if rng.random() < 0.5 else active
        index, relays = rng.randrange(1, 9), list(flat_relays(feeder).values())
        relay, host = relays[index], rng.choice([r for r in relays[:index] if r.fuse is None])
        change = rng.choice(
            [{"load_a": relay.load_a * 1.2}, {"fault_min_a": relay.fault_min_a * 0.8}, {"backup": host.id}]
        )
        feeder = changed(feeder, relay.id, **change)


@pytest.mark.parametrize("engine", ["exact", "hpha"])
def test_a_change_cost_makes_a_small_change_touch_few_relays(engine):
    feeder = feeder_of("feeder-30")
    active, weaker = solved(feeder).settings, scaled(feeder, faults=0.97)

    def touched(change_cost_s):
        solution = Solver(engine, effort=Effort(generations=150)).solve(
            [weaker], Deadline.after(600), active, change_cost_s
        )
        return sum(setting != active[name] for name, setting in solution.settings.items())

    assert touched(0.05) <= 3 < touched(0.0)


class TestInfeasibility:
    def test_the_chain_and_the_smallest_relaxations_are_named(self):
        feeder = feeder_of("feeder-20-infeasible")
        why = solved(feeder).explanation
        assert why.relays == ("R1", "R2", "R6", "R8", "R16")
        assert "R16 -> R8 -> R6 -> R2 -> R1" in str(why) and "max_trip_s 1 s" in str(why)
        assert [(step.key, step.to) for step in why.relaxations] == [("max_trip_s", 1.07), ("cti_s", 0.28)]
        for key, enough, not_enough in (("max_trip_s", 1.07, 1.06), ("cti_s", 0.28, 0.285)):
            statuses = [
                solved(replace(feeder, rules=replace(feeder.rules, **{key: x}))).status for x in (enough, not_enough)
            ]
            assert statuses == ["optimal", "infeasible"]

    @pytest.mark.parametrize("engine", ["exact", "auto", "hpha"])
    def test_a_relay_with_no_legal_pickup_is_named_with_its_numbers(self, engine):
        feeder = feeder_of("feeder-10")
        result = solved(changed(feeder, "R4", load_a=70.0), engine)
        assert (result.status, result.explanation.relays) == ("infeasible", ("R4",))
        for part in (
            "above 105.0 A",
            "offers 25 to 100 A",
            "load_growth from 1.5 to 1.42",
            "pickup_ct.max of R4 from 2 to 2.15",
        ):
            assert part in str(result.explanation)

    def test_other_feeders_still_get_their_settings(self):
        solution = Solver().solve(
            [feeder_of("feeder-20-infeasible"), case("area-1000").layout().feeders[0]], Deadline.after(600)
        )
        assert [result.status for result in solution.feeders] == ["infeasible", "optimal"]
        assert (solution.status, solution.objective_s, len(solution.settings)) == ("infeasible", None, 20)
