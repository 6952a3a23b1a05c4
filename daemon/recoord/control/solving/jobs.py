"""The work that a `Job` asks for. The service runs these functions on other threads than the controller's."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from recoord.control.actions import Job
from recoord.control.waves.repair_path import RepairPath, repair_path
from recoord.protection.checker import check_feeder
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.result import FeederResult, Solution


class Answer(NamedTuple):
    """The solver's settings for a job, and the waves of each repair."""

    solution: Solution
    paths: dict[str, RepairPath]
    """By feeder, the path to its new settings. Only a feeder on which a rule is broken has one."""


def work_on(job: Job, solver: Solver, deadline: Deadline) -> Answer:
    """Solve a job's feeders, and find a path for each repair, all within one deadline."""
    solution = solver.solve(job.feeders, deadline, job.active, job.change_cost_s, job.wishes)
    paths = {}
    for feeder, result in zip(job.feeders, solution.feeders, strict=True):
        if result.solved and result.settings.keys() <= job.active.keys():
            held, wishes = {name: job.active[name] for name in result.settings}, job.wishes.get(feeder.id, ())
            if (path := repair_path(feeder, wishes, held, result.settings, deadline)) is not None:
                paths[feeder.id] = path
    return Answer(solution, paths)


def repairs_for(job: Job, solver: Solver, budget_s: float, pause: Callable[[], None] = lambda: None) -> Answer:
    """Solve only those feeders of a job on which the active settings break a rule.

    They are solved one after another, each with its own budget, and `pause` is called before each.
    """
    results: list[FeederResult] = []
    paths: dict[str, RepairPath] = {}
    for feeder in job.feeders:
        pause()
        if check_feeder(feeder, job.active).violations:
            solution, own = work_on(replace(job, feeders=(feeder,)), solver, Deadline.after(budget_s))
            results, paths = [*results, *solution.feeders], paths | own
    return Answer(Solution(tuple(results), 0.0), paths)
