import statistics
from dataclasses import replace

import pytest

from recoord.protection.checker import check_feeder
from recoord.protection.timing import characteristic
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.hpha.run import Effort
from tests.support.milp import lp_model
from tests.support.paper import EXAMPLE, eha
from tests.support.relays import feeder_with, feeders_of, flat_relays
from tests.support.studies import OPTIMA, feeder_of, random_feeder, scaled, solved


def evolve(feeder, solver):
    return solver.solve([feeder], Deadline.after(600)).feeders[0]


@pytest.mark.parametrize(
    ("primary", "level", "primary_k", "backup_k", "needed_s", "needed_dial"),
    [
        ("R5", "fault_min_a", 4.9228, 14.3389, 0.8923, 0.0622),
        ("R5", "fault_max_a", 2.8520, 4.6608, 0.6852, 0.1470),
        ("R4", "fault_min_a", 6.0704, 24.2119, 1.0070, 0.0416),
        ("R4", "fault_max_a", 3.0467, 4.9497, 0.7047, 0.1424),
        ("R3", "fault_min_a", 4.3489, 7.2554, 1.0523, 0.1450),
        ("R3", "fault_max_a", 2.9636, 4.0988, 0.8445, 0.2060),
        ("R2", "fault_min_a", 6.7523, 6.7523, 1.4128, 0.2092),
        ("R2", "fault_max_a", 4.0988, 4.0988, 1.0148, 0.2476),
    ],
)
def test_the_worked_example_step_by_step(primary, level, primary_k, backup_k, needed_s, needed_dial):
    """Equations 15 to 30. The EHA gets one pair at one current, with the primary's dial as the example has it."""
    feeder = feeder_of("paper-1a")
    relay = (relays := flat_relays(feeder))[primary]
    backup, current_a = relays[relay.backup], getattr(relay, level)
    curves = (characteristic(feeder.by_id[r.id].phase, EXAMPLE[r.id]._replace(tds=1)) for r in (relay, backup))
    factors = [curve.time_s(current_a) for curve in curves]
    assert factors == pytest.approx([primary_k, backup_k], abs=1e-4)
    assert EXAMPLE[primary].tds * factors[0] + 0.4 == pytest.approx(needed_s, abs=1e-4)
    free_dial = (("iec-si", backup.capability.dials[0][1]._replace(min=0.001)),)
    head = replace(backup, backup=None, capability=replace(backup.capability, dials=free_dial))
    tail = replace(relay, fixed=EXAMPLE[primary], fault_min_a=current_a, fault_max_a=current_a)
    result = eha(feeder_with(feeder.rules, head, tail), EXAMPLE, dial_step=0)
    assert result.settings[backup.id].tds == pytest.approx(needed_dial, abs=1e-4)


def test_the_worked_example_as_a_whole():
    result = eha(feeder_of("paper-1a"), EXAMPLE)
    assert result.settings == EXAMPLE
    assert result.objective_s == pytest.approx(3.231, abs=5e-4)


@pytest.mark.parametrize("name", ["paper-1a", "paper-2a", "paper-2c", "feeder-30-five-levels"])
def test_the_continuous_eha_equals_an_lp_solver(name):
    feeder = feeder_of(name)
    shapes = solved(feeder).settings
    result, (model, dials) = eha(feeder, shapes, dial_step=0), lp_model(feeder, shapes)
    assert result.objective_s == pytest.approx(model.getObjectiveValue(), rel=1e-7)
    assert {n: s.tds for n, s in result.settings.items()} == pytest.approx({n: model.val(v) for n, v in dials.items()})


@pytest.mark.parametrize(
    ("name", "within"),
    [(f"paper-{system}{case}", 0.01) for system in "12" for case in "abc"]
    + [(f"feeder-{n}", 0.02) for n in (10, 30, 100)],
)
def test_a_cold_search_comes_close_to_the_optimum(name, within):
    """Bounded by generations, so that the machine's speed plays no part. The benchmark gives it a second instead."""
    feeder = feeder_of(name)
    results = [evolve(feeder, Solver("hpha", seed=seed, effort=Effort(generations=400))) for seed in range(3)]
    optimum_s = float(OPTIMA[name])
    assert statistics.median(result.objective_s for result in results) <= optimum_s * (1 + within)
    assert all(
        r.status == "feasible" and r.engine == "hpha" and 0 < r.lower_bound_s <= optimum_s + 1e-5 for r in results
    )


def test_the_cold_defaults_are_the_papers():
    assert (Effort().population, Effort().stall) == (100, 1500)


def test_a_seed_gives_the_same_search_and_another_seed_does_not():
    feeder = feeder_of("paper-2c")
    runs = [evolve(feeder, Solver("hpha", seed=seed, effort=Effort(stall=200))) for seed in (7, 7, 8)]
    first, again, other = ([point[:2] for point in run.convergence] for run in runs)
    assert (first, runs[0].settings) == (again, runs[1].settings)
    assert first != other
    assert [cost_s for _, cost_s in first] == sorted((cost_s for _, cost_s in first), reverse=True)


def test_a_warm_start_begins_where_the_last_search_ended():
    feeder = feeder_of("paper-2c")
    solver = Solver("hpha", effort=Effort(stall=300))
    cold, warm = evolve(feeder, solver), evolve(feeder, solver)
    assert cold.convergence[0][1] > 1.05 * cold.objective_s
    assert warm.convergence[0][:2] == (0, pytest.approx(cold.objective_s))


def test_a_warm_start_begins_from_the_active_settings():
    feeder = feeder_of("paper-2c")
    best = solved(feeder)
    result = Solver("hpha", effort=Effort(generations=0)).solve([feeder], Deadline.after(600), best.settings)
    assert result.objective_s == pytest.approx(best.objective_s)


def test_a_warm_start_is_repaired_when_the_tree_and_the_loads_change():
    feeder = feeder_of("feeder-10")
    solver = Solver("hpha", effort=Effort(stall=200))
    evolve(feeder, solver)
    relays = [r for r in flat_relays(scaled(feeder, 0.9, 1.2)).values() if r.id != "R4"]
    relays.append(replace(flat_relays(feeder)["R4"], id="new"))
    (changed,) = feeders_of(feeder.rules, [replace(r, backup="R1") if r.id == "R5" else r for r in relays])
    result = evolve(changed, solver)
    assert not check_feeder(changed, result.settings).violations
    assert result.objective_s <= 1.02 * solved(changed).objective_s


@pytest.mark.parametrize("seed", range(40))
def test_it_never_beats_a_proof_and_its_bound_is_valid(seed):
    feeder = random_feeder(seed, 7)
    exact, genetic = solved(feeder), evolve(feeder, Solver("hpha", seed=seed, effort=Effort(population=20, stall=100)))
    assert genetic.solved == exact.solved
    if exact.solved:
        assert genetic.lower_bound_s - 1e-6 <= exact.objective_s <= genetic.objective_s + 1e-6
