"""The engines against each other, against a plain search and against HiGHS."""

import itertools
import math
import multiprocessing
import random
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numba

from benchmarks.measure import header, median_s, medians_s, ms, row
from benchmarks.plain import plain_optimum
from recoord.protection.checker import check_feeder
from recoord.protection.settings import Grid
from recoord.service.workers.kernels import prepare_kernels
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.hpha.eha import evaluate, new_dials
from recoord.solver.hpha.tables import tabulate
from recoord.solver.packing.tree import pack
from tests.support.milp import lp_model, milp_optimum
from tests.support.paper import with_shapes
from tests.support.relays import with_each
from tests.support.studies import OPTIMA, case, feeder_of, scaled, solved, synthetic_area

_PAPER = [f"paper-{system}{letter}" for system in "12" for letter in "abc"]
_FEEDERS = ["feeder-10", "feeder-30", "feeder-100"]


def _solve(engine, feeders, budget_s=600.0, seed=0):
    """From nothing: no cache of the solver's or of the feeders' own."""
    fresh = [replace(feeder) for feeder in feeders]
    return Solver(engine, seed=seed).solve(fresh, Deadline.after(budget_s))


def _excess(objective_s, best_s):
    return f"{max(0.0, objective_s / best_s - 1):.2%}"


def engines():
    """Medians from nothing to a checked, proven answer."""
    header("study", "plain search", "exact", "auto", "plain / exact")
    plain_optimum([feeder_of("paper-1a")])
    for name, repeats in (("paper-2c", 31), ("feeder-100", 7), ("area-1000", 3)):
        feeders = case(name).layout().feeders
        if not math.isclose(plain_optimum(feeders), _solve("exact", feeders).objective_s, rel_tol=1e-4):
            raise RuntimeError(f"the plain search disagrees on {name}")
        works = [partial(plain_optimum, feeders), partial(_solve, "exact", feeders), partial(_solve, "auto", feeders)]
        plain_s, exact_s, auto_s = medians_s(works, repeats)
        row(name, ms(plain_s), ms(exact_s), ms(auto_s), f"{plain_s / exact_s:.1f}")


@numba.njit
def _repeat_eha(tree, levels, tables, repeats):
    dials = new_dials(levels)
    dials.genes[:] = tables.shape_from
    total_s = 0.0
    for _ in range(repeats):
        total_s += evaluate(tree, levels, tables, dials)[0]
    return total_s / repeats


def highs():
    """The exact search against a MILP, and the EHA against an LP as in the paper's Table 11."""
    header("study", "HiGHS MILP", "exact", "ratio")
    for name in ("paper-1c", "paper-2b", "paper-2c"):
        feeder, began = feeder_of(name), time.perf_counter()
        optimum_s, _, proven = milp_optimum(feeder, time_limit_s=180.0)
        milp_s, exact_s = (
            time.perf_counter() - began,
            statistics.median(_solve("exact", [feeder]).solve_s for _ in range(31)),
        )
        if proven and not math.isclose(optimum_s, float(OPTIMA[name]), rel_tol=1e-5):
            raise RuntimeError(f"HiGHS disagrees on {name}")
        row(name, f"{milp_s:.1f} s{'' if proven else ', not proven'}", ms(exact_s), f"{milp_s / exact_s:,.0f}")
    header("continuous dials", "HiGHS LP, solve only", "EHA", "ratio")
    for name in ("paper-1a", "paper-2a"):
        feeder = feeder_of(name)
        shapes = solved(feeder).settings
        model, given = lp_model(feeder, shapes)[0], with_shapes(feeder, shapes, 0)
        packed = pack(given.parts[0])
        tabled = tabulate(packed.tree, packed.keys(), 32, None, Deadline(math.inf))
        arguments = (packed.tree, tabled.levels, tabled.tables, 10_000)
        if not math.isclose(_repeat_eha(*arguments), model.getObjectiveValue(), rel_tol=1e-7):
            raise RuntimeError(f"the LP disagrees on {name}")
        lp_s = median_s(lambda model=model: (model.clearSolver(), model.run()), 101)
        eha_s = median_s(lambda arguments=arguments: _repeat_eha(*arguments), 11) / 10_000
        row(name, ms(lp_s), f"{eha_s * 1e6:.2f} µs", f"{lp_s / eha_s:,.0f}")


def cold():
    """The HPHA from nothing, with a budget of 1 s, over 30 seeds."""
    header("study", "above the optimum, median", "worst", "time, median")
    for name in _PAPER + _FEEDERS:
        runs, best_s = [_solve("hpha", [feeder_of(name)], 1.0, seed) for seed in range(30)], float(OPTIMA[name])
        objectives_s = [run.objective_s for run in runs]
        excess = [_excess(pick(objectives_s), best_s) for pick in (statistics.median, max)]
        row(name, *excess, ms(statistics.median(run.solve_s for run in runs)))
    runs = [_solve("hpha", [feeder_of("feeder-100")], 0.1, seed) for seed in range(30)]
    print(f"\nAt 100 ms, {sum(run.solved for run in runs)} of 30 seeds have a valid answer for feeder-100.")


def _time_to_reach(result, best_s):
    return next((at_s for _, cost_s, at_s in result.convergence if cost_s <= 1.01 * best_s), math.inf)


def _at_one_relay(feeder, change, seed):
    """Relays are drawn until the change breaks a rule for the best settings, or a hundred have been tried."""
    rng, best = random.Random(seed), solved(feeder).settings
    for _ in range(100):
        changed = feeder.with_roles(dict([rng.choice(list(scaled(feeder, **change).roles.items()))]))
        if check_feeder(changed, best).violations:
            break
    return changed


def warm():
    """After fault levels or loads change by 10%: medians of 12 runs with a budget of 1 s."""
    header("study", "change at", "cold run", "cold, to 1%", "warm, to 1%", "cold run / warm", "cold to 1% / warm")
    for name, where in itertools.product(["paper-2c", *_FEEDERS], ("one relay", "all relays")):
        feeder, times_s = feeder_of(name), []
        for seed, change in enumerate([{"faults": 0.9}, {"faults": 1.1}, {"loads": 0.9}, {"loads": 1.1}] * 3):
            solver = Solver("hpha", seed=seed)
            changed = _at_one_relay(feeder, change, seed) if where == "one relay" else scaled(feeder, **change)
            best_s, active = solved(changed).objective_s, solver.solve([feeder], Deadline.after(1.0)).settings
            warmed = solver.solve([replace(changed)], Deadline.after(1.0), active)
            fresh = _solve("hpha", [changed], 1.0, seed)
            times_s.append((fresh.solve_s, *(_time_to_reach(run.feeders[0], best_s) for run in (fresh, warmed))))
        run_s, cold_s, warm_s = map(statistics.median, zip(*times_s, strict=True))
        row(name, where, ms(run_s), ms(cold_s), ms(warm_s), f"{run_s / warm_s:.0f}", f"{cold_s / warm_s:.1f}")


def _very_fine(feeder):
    can = feeder.devices[0].phase.capability
    can = replace(
        can, dials=tuple((curve, Grid(0.05, 10, 1e-6)) for curve, _ in can.dials), pickup_ct=Grid(0.5, 2, 1e-6)
    )
    return with_each(feeder, partial(replace, capability=can))


def budget():
    """The longest of 5 solves with each engine. The allowance is the budget + 10% + 10 ms."""
    budgets_s = (0.01, 0.03, 0.1, 0.3)
    header("study", *(f"budget {budget_s * 1e3:g} ms" for budget_s in budgets_s))
    studies = {name: case(name).layout().feeders for name in ("feeder-100", "feeder-20-infeasible", "area-1000")}
    studies["feeder-100, steps of 1e-6"] = [_very_fine(feeder_of("feeder-100"))]
    for name, feeders in studies.items():
        runs = [
            [_solve(e, feeders, b, seed).solve_s for e in ("hpha", "exact", "auto") for seed in range(5)]
            for b in budgets_s
        ]
        row(name, *(ms(max(times_s)) for times_s in runs))


def _grow(feeders, size, very_fine):
    prepare_kernels(lambda: None)
    area = synthetic_area(feeders, size).layout().feeders
    solution = _solve(
        "auto", [_very_fine(feeder) for feeder in area] if very_fine else area, 2.0 if very_fine else 600.0
    )
    return solution.status, solution.solve_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth():
    """The auto engine on synthetic feeders with all 16 curves, each size in a new process."""
    header("relays", "status", "time", "a relay", "peak memory")
    for feeders, size, very_fine in ((1, 10, False), (5, 20, False), (50, 20, False), (500, 20, False), (50, 20, True)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            status, solve_s, memory_mb = pool.submit(_grow, feeders, size, very_fine).result()
        label = f"{feeders * size:,}{', steps of 1e-6, budget 2 s' * very_fine}"
        row(label, status, ms(solve_s), ms(solve_s / feeders / size), f"{memory_mb:.0f} MB")
