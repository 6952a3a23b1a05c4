"""The waves of a repair: first the fewest after which no rule is broken, and then the changes that are only for gain.

A relay takes about a second to write, so a wave that is saved is worth many solves. A mended state is one in which no
rule is broken. The first to be tried is the part of the target that the rules need. If that takes more waves than it
must, other settings are tried, which change fewer relays or leave out one of those that wait for each other. A relay
may then be written twice.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from recoord.control.readiness.expectation import bands_between
from recoord.control.waves.next_waves import with_time_for_bridges
from recoord.control.waves.ordering import NoSafePathError, OutOfTimeError, Wave, plan_waves
from recoord.protection.checker import Violation, check_feeder
from recoord.protection.problem import Problem
from recoord.protection.readiness import Wish
from recoord.protection.settings import Setting
from recoord.protection.steps import Link, Possible, StepChecker
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver
from recoord.solver.packing.tree import is_discrete

_SHARED_RULES = ("selectivity", "pickup_grading", "curve_family")
"""The rules that can be mended at either of several relays. Any other broken rule needs its own relay to change."""
_DEAR_CHANGE_S = 100.0
_MOST_SOLVES = 5


class RepairPath(NamedTuple):
    """Waves that were planned ahead of a rollout. Each still has to pass the checker when its turn comes."""

    start: dict[str, Setting]
    target: dict[str, Setting]
    waves: list[Wave]


def repair_path(
    feeder: Problem, wishes: Sequence[Wish], start: dict[str, Setting], target: dict[str, Setting], deadline: Deadline
) -> RepairPath | None:
    """Return the quickest path that is found from `start` to `target`, which have the settable relays only.

    Return None if no rule is broken, or if no path is found in time.
    """
    if start == target or not (violations := check_feeder(feeder, start).violations):
        return None
    search = _RepairSearch(feeder, wishes, start, target, violations, with_time_for_bridges(deadline))
    for first in sorted(search.ways(deadline), key=lambda waves: (len(waves), sum(map(len, waves)))):
        if (rest := search.waves_between(_after(start, first), target)) is not None:
            return RepairPath(start, target, first + rest)
    return None


def _after(settings: Mapping[str, Setting], waves: list[Wave]) -> dict[str, Setting]:
    return {**settings, **{name: setting for wave in waves for name, setting in wave.items()}}


class _RepairSearch:
    """Looks for the mended state that the fewest waves lead to."""

    def __init__(
        self,
        feeder: Problem,
        wishes: Sequence[Wish],
        start: dict[str, Setting],
        target: dict[str, Setting],
        violations: Sequence[Violation],
        bridges_by: Deadline,
    ) -> None:
        self._feeder, self._start, self._target, self._bridges_by = feeder, start, target, bridges_by
        self._bands = bands_between(wishes, start, target, unsure=any(wish.rank == "unsure" for wish in wishes))
        self._checker = StepChecker(feeder.narrowed(self._bands))
        self._bound_to_move = {x.relays[0] for x in violations if x.rule not in _SHARED_RULES} & start.keys()
        self._links_at: dict[str, list[Link]] = {name: [] for name in feeder.by_id}
        for link in self._checker.links:
            for name in link[:2]:
                self._links_at[name].append(link)

    def ways(self, deadline: Deadline) -> list[list[Wave]]:
        """Return the lists of waves that were found. Each ends as soon as no rule is broken."""
        least = 1 + any(self._bound_to_move.issuperset(link[:2]) for link in self._checker.links)
        needed, ways = self._needed(), list[list[Wave]]()
        for mended in self._offers(needed, ways, deadline):
            if (waves := self._until_mended(mended)) is not None:
                ways.append(waves)
                if len(waves) == least:
                    break
        return ways

    def waves_between(self, start: Mapping[str, Setting], end: Mapping[str, Setting]) -> list[Wave] | None:
        try:
            return plan_waves(self._checker, self._state(start), end, self._bridges_by)
        except (NoSafePathError, OutOfTimeError):
            return None

    def _state(self, settings: Mapping[str, Setting]) -> dict[str, Possible]:
        return {relay.id: (settings.get(relay.id, relay.fixed),) for relay in self._feeder.devices}

    def _is_graded(self, link: Link, settings: Mapping[str, Setting]) -> bool:
        primary, backup = (settings.get(name, self._feeder.by_id[name].fixed) for name in link[:2])
        return self._checker.is_graded(link, primary, backup)

    def _needed(self) -> dict[str, Setting]:
        """Return settings in which only the relays that the rules need are at their targets."""
        start, target = self._start, self._target
        mended = start | {name: target[name] for name in self._bound_to_move}
        waiting = list(self._checker.links)
        while waiting:
            if not self._is_graded(link := waiting.pop(), mended):
                unmoved = [name for name in link[:2] if mended.get(name) != target.get(name)]
                enough = (name for name in unmoved if self._is_graded(link, mended | {name: target[name]}))
                for name in unmoved if (one := next(enough, None)) is None else [one]:
                    mended[name] = target[name]
                    waiting += self._links_at[name]
        for name in (name for name in start if mended[name] != start[name] and name not in self._bound_to_move):
            kept = mended | {name: start[name]}
            mended = kept if all(self._is_graded(link, kept) for link in self._links_at[name]) else mended
        return mended

    def _offers(
        self, needed: dict[str, Setting], ways: list[list[Wave]], deadline: Deadline
    ) -> Iterator[dict[str, Setting]]:
        """Yield mended states to try.

        The caller adds to `ways` meanwhile, and the best of those guides the next offer.
        """
        start = self._start
        yield needed
        if needed != self._target:
            yield self._target
        if not is_discrete(self._feeder.parts[0]):
            return
        near = {name for name in start if needed[name] != start[name]}
        near |= {other for name in near for link in self._links_at[name] for other in link[:2]}
        bands = {x: band for x, band in self._bands.items() if x in self._bound_to_move or band.admits(start.get(x))}
        problem = self._feeder.narrowed(bands).with_reach_settled()
        problem = problem.pinned({name: setting for name, setting in start.items() if name not in near})
        solver, tried = Solver("exact", explains=False), set(self._bound_to_move)
        left_out: dict[str, Setting] = {}
        for _ in range(_MOST_SOLVES):
            if (found := solver.solve([problem.pinned(left_out)], deadline, start, _DEAR_CHANGE_S)).solved:
                yield start | found.settings
            moved = (name for wave in min(ways, key=len, default=[]) for name in wave)
            if (name := next((x for x in moved if x not in tried), None)) is None or not deadline.left_s:
                return
            tried.add(name)
            left_out = {name: start[name]}

    def _until_mended(self, mended: Mapping[str, Setting]) -> list[Wave] | None:
        settings, waves = self._start, self.waves_between(self._start, mended) or []
        for count, wave in enumerate(waves, 1):
            if self._checker.check_wave(self._state(settings), wave):
                return None
            settings = settings | wave
            graded = all(self._is_graded(link, settings) for link in self._checker.links)
            if graded and not check_feeder(self._feeder, settings).violations:
                return waves[:count]
        return None
