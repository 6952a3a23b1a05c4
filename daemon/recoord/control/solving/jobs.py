"""The work that a `Job` asks for. The service runs these functions on other threads than the controller's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from recoord.control.actions import Job
from recoord.control.feeder.searches import Finding, Search
from recoord.control.reasons import Plain
from recoord.control.waves.next_waves import with_time_for_bridges
from recoord.control.waves.ordering import OutOfTimeError
from recoord.control.waves.repair_path import RepairPath, repair_path
from recoord.protection.checker import check_feeder
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.result import FeederResult, Solution


@dataclass(frozen=True)
class SearchJob(Job):
    """A job that has no feeders to solve, but one search: for bridges, or for a de-energised relay's problem."""

    search: Search


class Answer(NamedTuple):
    """The solver's settings for a job, and the waves of each repair."""

    solution: Solution
    paths: dict[str, RepairPath]
    """By feeder, the path to its new settings. Only a feeder on which a rule is broken has one."""
    finding: Finding = Plain.SEARCH_FAILED
    """What the search of a `SearchJob` came to."""


def work_on(job: Job, solver: Solver, deadline: Deadline) -> Answer:
    """Run a job's search, or solve its feeders and find a path for each repair."""
    if isinstance(job, SearchJob):
        return Answer(Solution((), 0.0), {}, _run(job.search, with_time_for_bridges(deadline)))
    solution = solver.solve(job.feeders, deadline, job.active, job.change_cost_s, job.wishes)
    paths = {}
    for feeder, result in zip(job.feeders, solution.feeders, strict=True):
        if result.solved and result.settings.keys() <= job.active.keys():
            in_force, wishes = {name: job.active[name] for name in result.settings}, job.wishes.get(feeder.id, ())
            if (path := repair_path(feeder, wishes, in_force, result.settings, deadline)) is not None:
                paths[feeder.id] = path
    return Answer(solution, paths)


def _run(search: Search, deadline: Deadline) -> Finding:
    try:
        found = search.run(deadline)
    except OutOfTimeError:
        return Plain.NO_TIME_FOR_BRIDGES
    return Plain.NO_TIME_FOR_DEENERGISED if found is None else found


def repairs_for(job: Job, solver: Solver, budget_s: float, pause: Callable[[], None] = lambda: None) -> Answer:
    """Solve only those feeders of a job on which the active settings break a rule.

    They are solved one after another, each with its own budget, and `pause` is called before each.
    """
    results: list[FeederResult] = []
    paths: dict[str, RepairPath] = {}
    for feeder in job.feeders:
        pause()
        if check_feeder(feeder, job.active).violations:
            answer = work_on(replace(job, feeders=(feeder,)), solver, Deadline.after(budget_s))
            results, paths = [*results, *answer.solution.feeders], paths | answer.paths
    return Answer(Solution(tuple(results), 0.0), paths)
