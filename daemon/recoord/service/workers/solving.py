"""Runs the controller's jobs off the event loop."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from recoord.control.actions import Job
from recoord.control.solving.jobs import Answer, work_on
from recoord.formats.configs.daemon import SolverTable
from recoord.service.metrics import Metrics
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.explain import Explanation
from recoord.solver.result import Result, Solution

PATIENCE = 20
"""A feeder that one budget left without settings, or without a full explanation, gets this many once."""
_STUCK_AFTER_S = 30.0


class SolverThread:
    """The thread that does the controller's jobs, one at a time and each under a deadline."""

    def __init__(self, config: SolverTable, metrics: Metrics) -> None:
        self._metrics = metrics
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="solver")
        self._deadline = Deadline(0.0)
        self._due: float | None = None
        self.configure(config)

    @property
    def stuck(self) -> bool:
        return self._due is not None and time.monotonic() > self._due + _STUCK_AFTER_S

    def configure(self, config: SolverTable) -> None:
        self.cut_short()
        self._solver, self._budget_s = Solver(config.engine, seed=config.seed), config.budget_ms / 1e3

    def start(self, job: Job, done: Callable[[Answer], None]) -> None:
        budget_s = self._budget_s * (PATIENCE if job.patient else 1)
        self._deadline, self._due = Deadline.after(budget_s), time.monotonic() + budget_s
        loop, solver, deadline = asyncio.get_running_loop(), self._solver, self._deadline

        def finish(answer: Answer) -> None:
            self._due = None if deadline is self._deadline else self._due
            done(answer)

        def work() -> None:
            try:
                answer = work_on(job, solver, deadline)
                self._metrics.observe_solve(answer.solution, budget_s)
            except Exception:
                self._metrics.internal_error("the solver failed")
                why = Explanation((), ("The solver failed; the log has the traceback.",), complete=False)
                results = tuple(Result(feeder, "unknown", explanation=why) for feeder in job.feeders)
                answer = Answer(Solution(results, 0.0), {})
            loop.call_soon_threadsafe(finish, answer)

        self._thread.submit(work)

    def cut_short(self) -> None:
        self._deadline.cancel()

    def close(self) -> None:
        self.cut_short()
        self._thread.shutdown()
