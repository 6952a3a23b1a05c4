"""Shares a time budget and the machine's cores among feeders and engines."""

import os
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

from recoord.protection.problem import Feeder
from recoord.protection.settings import Setting
from recoord.solver.attempt import Attempt
from recoord.solver.deadline import Deadline, now_s
from recoord.solver.exact import SubtreeCache
from recoord.solver.hpha import SLICE, Effort, GenePool
from recoord.solver.result import Engine, FeederResult, Solution

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_EXACT_SHARE = 0.75
"""Of the time left after the first slice. The rest is the HPHA's if the proof does not finish."""
_CHECKING_S_PER_RELAY = 6e-5
"""Kept back for the checker, which runs after the search."""
_PACKING_S_PER_RELAY = 4e-5


class Solver:
    """Remembers populations, fronts and proofs from one solve to the next. For one caller at a time."""

    def __init__(self, engine: Engine = "auto", *, seed: int = 0, effort: Effort | None = None) -> None:
        self._engine, self._seed, self._effort = engine, seed, effort or Effort()
        self._genes: GenePool = {}
        self._subtrees: SubtreeCache = {}
        self._proven: dict[str, tuple[object, FeederResult]] = {}

    def solve(
        self,
        feeders: Sequence[Feeder],
        deadline: Deadline,
        active: Mapping[str, Setting] | None = None,
        change_cost_s: float = 0.0,
    ) -> Solution:
        """The best checked settings by the deadline. Each relay that differs from `active` costs `change_cost_s`."""
        started_s = now_s()
        attempts = [Attempt(feeder, active or {}, change_cost_s, started_s) for feeder in feeders]
        for attempt in attempts:
            key, result = self._proven.get(attempt.feeder.id, (None, attempt.result))
            if key == _key(attempt):
                attempt.result, attempt.finished = replace(result, fronts_built=0), True
        fresh = [attempt for attempt in attempts if not attempt.finished]
        if self._engine == "auto":
            _in_parallel(fresh, deadline, lambda attempt, until: self._genetic(attempt, SLICE, until))
        if self._engine != "hpha":
            until = deadline.before(share=_EXACT_SHARE if self._engine == "auto" else 1.0)
            _in_parallel(fresh, until, lambda attempt, end: attempt.search_exactly(self._subtrees, self._genes, end))
        rest = [a for a in fresh if not a.finished and (self._engine != "exact" or a.beyond_proof)]
        _in_parallel(rest, deadline, lambda attempt, until: self._genetic(attempt, self._effort, until), divide=True)
        if self._engine == "hpha":
            failed = [attempt for attempt in fresh if not attempt.result.solved]
            _in_parallel(failed, deadline, lambda attempt, end: attempt.search_exactly(self._subtrees, None, end))
        failed = [attempt for attempt in fresh if not attempt.result.solved]
        _in_parallel(failed, deadline, Attempt.explain, divide=True)
        for attempt in fresh:
            if not attempt.result.solved and attempt.result.explanation is None:
                attempt.explain_without_search()
            if attempt.finished and (attempt.result.explanation is None or attempt.result.explanation.complete):
                self._proven[attempt.feeder.id] = (_key(attempt), attempt.result)
        return Solution(tuple(attempt.result for attempt in attempts), now_s() - started_s)

    def _genetic(self, attempt: Attempt, effort: Effort, deadline: Deadline) -> None:
        seed = self._seed * 0x9E3779B97F4A7C15 + zlib.crc32(attempt.feeder.id.encode())
        attempt.search_genetically(self._genes, effort, seed, deadline)


def _key(attempt: Attempt) -> object:
    return attempt.feeder, attempt.active, attempt.change_cost_s


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(CORES, thread_name_prefix="solver")


def _in_parallel(
    attempts: list[Attempt], deadline: Deadline, work: Callable[[Attempt, Deadline], None], *, divide: bool = False
) -> None:
    """Run `work` on each attempt while there is time. With `divide`, each gets only its size's share of the time."""
    workers = min(CORES, len(attempts))
    waiting, lock = attempts[::-1], threading.Lock()
    relays_left = sum(len(attempt.feeder.relays) for attempt in attempts)

    def drain() -> None:
        nonlocal relays_left
        while True:
            with lock:
                if not waiting:
                    return
                attempt = waiting.pop()
                size = len(attempt.feeder.relays)
                share = size * workers / relays_left if divide else 1.0
                relays_left -= size
            # Workers share the GIL for checking, but a large feeder must be left some time to search in.
            checking_s = size * _CHECKING_S_PER_RELAY
            until = deadline.before(reserve_s=min(2 * workers * checking_s, max(checking_s, deadline.left_s / 2)))
            if until.left_s > size * _PACKING_S_PER_RELAY:
                work(attempt, until.before(share=share))

    others = [_helpers().submit(drain) for _ in range(workers - 1)]
    try:
        drain()
    finally:
        for other in others:
            other.result()
