"""Runs the controller's looks ahead, and its work for idle time, off the event loop, and off the solver's thread."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from recoord.control.actions import DeriveAhead, Job, SolveAhead
from recoord.control.solving.jobs import Answer, repairs_for
from recoord.formats.configs.daemon import SolverTable
from recoord.service.metrics import Metrics
from recoord.service.workers.deriving import layout_of
from recoord.solver.engine import Solver
from recoord.solver.result import Solution
from recoord.study.layout import Layout
from recoord.study.outlook import Look, NextStateFinder, Outlook
from recoord.study.study import Study

_Result = TypeVar("_Result")
_GIVE_WAY_S = 0.05


class _OutdatedError(Exception):
    """A newer look ahead has been asked for, so the running one is given up."""


class LookAheadThread:
    """The thread for the work that can wait: looks ahead, and the layouts and the repairs of next states."""

    def __init__(self, config: SolverTable, metrics: Metrics) -> None:
        self._metrics = metrics
        self.configure(config)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="look-ahead")
        self._finder: tuple[Study, NextStateFinder] | None = None
        self._newest = self._running = threading.Event()
        """Each look has one, which is set when it is outdated."""
        self._wait_until = 0.0

    def configure(self, config: SolverTable) -> None:
        self._solver = Solver(config.engine, seed=config.seed, explains=False)
        self._budget_s = config.budget_ms / 1e3

    def derive(self, study: Study, request: DeriveAhead, done: Callable[[DeriveAhead, Layout], None]) -> None:
        self._in_turn(partial(layout_of, study, request.state, self._metrics), partial(done, request))

    def solve(self, request: SolveAhead, done: Callable[[SolveAhead, Answer], None]) -> None:
        self._in_turn(partial(self._repairs, request.job), partial(done, request))

    def start(self, study: Study, look: Look, done: Callable[[Look, Outlook], None]) -> None:
        """An earlier look that has not finished is given up."""
        self._newest.set()
        self._newest = outdated = threading.Event()
        loop = asyncio.get_running_loop()

        def work() -> None:
            self._running, began = outdated, time.monotonic()
            try:
                self._pause()
                outlook = self._look(study, look)
                self._metrics.look_ahead.observe(time.monotonic() - began)
            except _OutdatedError:
                return
            except Exception:
                self._metrics.internal_error("the look ahead failed")
                why = "the look ahead failed; see the log"
                outlook = Outlook(unsure=dict.fromkeys(study.by_id, why), undecided=dict.fromkeys(look.prepared, why))
            loop.call_soon_threadsafe(done, look, outlook)

        self._thread.submit(work)

    def give_way(self) -> None:
        """A repair is on its way out. It gets the interpreter to itself, for half the time at most."""
        if time.monotonic() > self._wait_until + _GIVE_WAY_S:
            self._wait_until = time.monotonic() + _GIVE_WAY_S

    def close(self) -> None:
        self._newest.set()
        self._thread.shutdown()

    def _in_turn(self, work: Callable[[], _Result], done: Callable[[_Result], None]) -> None:
        loop = asyncio.get_running_loop()

        def run() -> None:
            self._wait()
            loop.call_soon_threadsafe(done, work())

        self._thread.submit(run)

    def _repairs(self, job: Job) -> Answer:
        try:
            return repairs_for(job, self._solver, self._budget_s, self._wait)
        except Exception:
            self._metrics.internal_error("a next state could not be solved")
            return Answer(Solution((), 0.0), {})

    def _wait(self) -> None:
        time.sleep(max(0.0, self._wait_until - time.monotonic()))

    def _look(self, study: Study, look: Look) -> Outlook:
        if study.network is None:
            return Outlook()
        if self._finder is None or self._finder[0] is not study:
            self._finder = (study, NextStateFinder(study.network, self._pause))
        return self._finder[1].look(look)

    def _pause(self) -> None:
        if self._running.wait(max(0.0, self._wait_until - time.monotonic())):
            raise _OutdatedError
