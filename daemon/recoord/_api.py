"""The public Python API, as `recoord` exports it."""

import math
from collections.abc import Mapping
from dataclasses import replace

from recoord.control.study import Layout, Study
from recoord.formats.errors import InputError
from recoord.formats.study import load_study
from recoord.protection.checker import Verdict, Violation, check_feeder
from recoord.protection.settings import Setting
from recoord.solver.deadline import Deadline, now_s
from recoord.solver.engine import Solver
from recoord.solver.explain import Explanation
from recoord.solver.result import Engine, FeederResult, Solution
from recoord.solver.warmup import warm_checker, warm_engine

__all__ = ["InputError", "Setting", "Solution", "Violation", "check", "load_study", "solve"]


def solve(study: Study, *, engine: Engine = "auto", budget_ms: float = 10_000, seed: int = 0) -> Solution:
    """Checked settings for the study as it stands. Loading compiled code is not counted against the budget."""
    if engine not in ("auto", "hpha", "exact"):
        raise ValueError(f"engine should be auto, hpha or exact, not {engine!r}")
    for kernels in ("exact", "hpha"):
        warm_engine(kernels)
    warm_checker()
    started_s = now_s()
    layout = study.layout()
    solution = Solver(engine, seed=seed).solve(layout.radial_feeders, Deadline(started_s + budget_ms / 1e3))
    return replace(solution, feeders=(*solution.feeders, *_held(layout)), solve_s=now_s() - started_s)


def check(study: Study, settings: Mapping[str, Setting]) -> list[Violation]:
    """Every rule that the settings break in the study as it stands."""
    return list(verdict_on(study, settings).violations)


def verdict_on(study: Study, settings: Mapping[str, Setting]) -> Verdict:
    layout = study.layout()
    verdicts = [check_feeder(feeder, settings) for feeder in layout.radial_feeders]
    loops = [Violation("selectivity", tuple(held.feeder.by_id), str(held.explanation)) for held in _held(layout)]
    return Verdict(
        (*(violation for verdict in verdicts for violation in verdict.violations), *loops),
        sum(verdict.objective_s for verdict in verdicts),
        min((verdict.worst_margin_s for verdict in verdicts), default=math.inf),
    )


def _held(layout: Layout) -> list[FeederResult]:
    return [
        FeederResult(feeder, "unknown", explanation=Explanation(tuple(feeder.by_id), (text,), complete=False))
        for feeder in layout.feeders
        if (why := layout.hold_on(feeder)) and (text := f"The feeder of {feeder.id} is not radial: {why}.")
    ]
