"""Shares a time budget and the machine's cores among feeders and engines."""

import os
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import filterfalse
from typing import TypeAlias, TypeVar

from recoord.protection.parts import Part
from recoord.protection.problem import Problem
from recoord.protection.readiness import Wish
from recoord.protection.settings import Measured, Setting
from recoord.solver.attempt import Attempt, Memory
from recoord.solver.deadline import Deadline, now_s
from recoord.solver.decompose.elements import Solvers, solve_whole
from recoord.solver.decompose.families import best_of, by_family, with_mixing_offered
from recoord.solver.decompose.wishes import Cover
from recoord.solver.hpha.run import SLICE, Effort
from recoord.solver.hpha.tables import Shelf
from recoord.solver.packing.tree import Changes
from recoord.solver.result import Engine, FeederResult, PartResult, Solution

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_Task = TypeVar("_Task", Attempt, Cover)
_ByFamily: TypeAlias = dict[str, Attempt]
_COVER_SHARE = 0.75
"""This share of the budget is for choosing the next states to cover. The last solve in that is mostly the answer."""
_PROBE = Effort(population=10, stall=30)
"""The effort of a short run, which only has to find out whether there are any valid settings."""
_EXACT_SHARE = 0.75
"""The exact search gets this share of the time after the HPHA's first run. If it fails, the HPHA gets the rest."""
_CHECKING_S_PER_RELAY = 6e-5
"""This much time is kept back for the checker, which runs after the search."""
_PACKING_S_PER_RELAY = 4e-5


class Solver:
    """Finds settings for feeders, and remembers populations, tables, fronts and proofs from one solve to the next.

    Only one caller may use it at a time.
    """

    def __init__(
        self,
        engine: Engine = "auto",
        *,
        seed: int = 0,
        effort: Effort | None = None,
        explains: bool = True,
        once: bool = False,
    ) -> None:
        """Choose the engine and how it works.

        With `explains` it says why a feeder has no settings, which takes many more solves. With `once` it keeps less
        for later solves.
        """
        self._once = once
        self._engine, self._seed, self._effort, self._explains = engine, seed, effort or Effort(), explains
        self._memories: dict[tuple[Measured, str], Memory] = defaultdict(Memory)
        self._shelf: Shelf | None = Shelf()

    def solve(
        self,
        feeders: Sequence[Problem],
        deadline: Deadline,
        active: Mapping[str, Setting] | None = None,
        change_cost_s: float = 0.0,
        wishes: Mapping[str, Sequence[Wish]] | None = None,
    ) -> Solution:
        """Return the best checked settings that can be found by the deadline.

        Each relay whose setting differs from its `active` one costs `change_cost_s`. `wishes` are by the id of the
        feeder, and the `problem` of each result has the bands of the wishes that were taken on.
        """
        started_s = now_s()
        changes, has_wishes = Changes(active or {}, change_cost_s), any((wishes or {}).values())
        if self._once and not has_wishes and all(feeder.is_plain for feeder in feeders):  # No part is solved twice.
            self._memories, self._shelf = defaultdict(partial(Memory, subtrees=None, rows=None)), None

        def attempts_at(part: Part) -> _ByFamily:
            return {
                family: Attempt(one, self._memories[part.measures, family], changes, started_s)
                for family, one in by_family(part).items()
            }

        def probe_parts(parts: Sequence[Part], until: Deadline) -> list[PartResult]:
            return [_best(part, self._probed(attempts_at(part), until)) for part in parts]

        def probe(feeder: Problem, until: Deadline) -> FeederResult:
            solvers = Solvers(probe_parts, probe_parts, any_will_do=True)
            return solve_whole([feeder], solvers, until, changes)[0]

        def solve_parts(parts: Sequence[Part], until: Deadline, *, explains: bool = False) -> list[PartResult]:
            groups = [attempts_at(part) for part in parts]
            self._search([attempt for group in groups for attempt in group.values()], until)
            if not explains:
                return list(map(_best, parts, groups))
            failed = (group.values() for group in groups if not any(a.result.solved for a in group.values()))
            self._explain([attempt for group in failed for attempt in group], until)
            return [with_mixing_offered(_best(part, own), until) for part, own in zip(parts, groups, strict=True)]

        solvers = Solvers(partial(solve_parts, explains=self._explains), solve_parts)
        if not has_wishes:
            return Solution(tuple(solve_whole(feeders, solvers, deadline, changes)), now_s() - started_s)
        covers = [Cover(feeder, (wishes or {}).get(feeder.id, ())) for feeder in feeders]
        undecided = [cover for cover in covers if not cover.decided]
        _in_parallel(undecided, deadline.before(share=_COVER_SHARE), lambda cover, until: cover.choose(probe, until))
        chosen = [cover.feeder.narrowed(cover.bands) for cover in covers]
        results = map(Cover.final_result, covers, solve_whole(chosen, solvers, deadline, changes))
        return Solution(tuple(results), now_s() - started_s)

    def _search(self, attempts: list[Attempt], deadline: Deadline) -> None:
        """Give the engines their turns at each attempt that has no proven result from an earlier solve."""
        fresh = list(filterfalse(Attempt.recall, attempts))
        if self._engine == "auto":
            _in_parallel(fresh, deadline, lambda attempt, until: self._genetic(attempt, SLICE, until))
        if self._engine != "hpha":
            share = _EXACT_SHARE if self._engine == "auto" else 1.0
            _in_parallel(fresh, deadline.before(share=share), Attempt.search_exactly)
        rest = [a for a in fresh if not a.finished and (self._engine != "exact" or a.beyond_proof)]
        _in_parallel(rest, deadline, lambda attempt, until: self._genetic(attempt, self._effort, until), divide=True)
        if self._engine == "hpha":
            failed = [attempt for attempt in fresh if not attempt.result.solved]
            _in_parallel(failed, deadline, partial(Attempt.search_exactly, to_refute=True))
        for attempt in fresh:
            attempt.remember()

    def _explain(self, attempts: list[Attempt], deadline: Deadline) -> None:
        unexplained = [attempt for attempt in attempts if attempt.result.explanation is None]
        _in_parallel(unexplained, deadline, Attempt.explain, divide=True)
        for attempt in unexplained:
            if attempt.result.explanation is None:
                attempt.explain_without_search()
            attempt.remember()

    def _probed(self, attempts: _ByFamily, deadline: Deadline) -> _ByFamily:
        """Find any settings, or show that there are none. A proof serves the search that follows."""
        for attempt in filterfalse(Attempt.recall, attempts.values()):
            attempt.search_exactly(deadline.before(share=_EXACT_SHARE))
            if not attempt.finished and not attempt.result.solved:
                self._genetic(attempt, _PROBE, deadline)
            if self._engine != "hpha":
                attempt.remember()
        return attempts

    def _genetic(self, attempt: Attempt, effort: Effort, deadline: Deadline) -> None:
        seed = self._seed * 0x9E3779B97F4A7C15 + zlib.crc32(attempt.part.id.encode())
        attempt.search_genetically(self._shelf, effort, seed, deadline)


def _best(part: Part, attempts: _ByFamily) -> PartResult:
    return best_of(part, {family: attempt.result for family, attempt in attempts.items()})


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="solver")


def _in_parallel(
    tasks: list[_Task], deadline: Deadline, work: Callable[[_Task, Deadline], None], *, divide: bool = False
) -> None:
    """Run `work` on each task while there is time. With `divide`, each gets a share of the time by its size."""
    if not tasks:
        return
    workers = min(CORES, len(tasks))
    waiting, lock = tasks[::-1], threading.Lock()
    relays_left = sum(task.size for task in tasks)

    def drain() -> None:
        nonlocal relays_left
        while True:
            with lock:
                if not waiting:
                    return
                task = waiting.pop()
                size = task.size
                share = size * workers / relays_left if divide else 1.0
                relays_left -= size
            # Workers share the GIL for checking, but a large task must be left some time to search in.
            checking_s = size * _CHECKING_S_PER_RELAY
            until = deadline.before(reserve_s=min(2 * workers * checking_s, max(checking_s, deadline.left_s / 2)))
            if until.left_s > size * _PACKING_S_PER_RELAY:
                work(task, until.before(share=share))

    others = [_helpers().submit(drain) for _ in range(workers - 1)]
    try:
        drain()
    finally:
        for other in others:
            other.result()
