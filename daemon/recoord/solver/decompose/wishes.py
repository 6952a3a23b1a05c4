"""Takes on as many of a feeder's wishes as leave it valid settings, in the order of their importance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.parts import Member, Part
from recoord.protection.problem import Problem
from recoord.protection.readiness import Wish
from recoord.solver.deadline import Deadline
from recoord.solver.packing.stages import overreaches, stage_of
from recoord.solver.packing.windows import Window, legal_groups, legal_pickups, pickup_window
from recoord.solver.result import FeederResult

_Bands: TypeAlias = dict[str, Band]
_Legal: TypeAlias = tuple[tuple[float, float], ...]
"""The lowest and the highest legal pickup of each element of one relay.

A relay with groups has a range for each group instead, which shrinks to nothing once the group is ruled out.
"""
_Reach: TypeAlias = dict[str, _Legal]
"""The pickups that some bands leave legal, for each relay that loses any by them."""


class Cover:
    """Chooses among one feeder's wishes. One is turned down only if it cannot be had beside the earlier ones."""

    def __init__(self, feeder: Problem, wishes: Sequence[Wish]) -> None:
        self.feeder, self.size, self._wishes = feeder, len(feeder.devices), wishes
        self.bands: _Bands = {}
        self.witness: FeederResult | None = None
        """A result with settings that lie within `bands`, if one was found while choosing."""
        self.decided = not wishes
        """This is false if a wish may have been turned down only for lack of time."""
        self._windows: dict[str, list[tuple[Part, Member, Window]]] = {}
        for part in feeder.parts if wishes else ():
            for member in (member for member in part.members if not member.guest):
                self._windows.setdefault(member.id, []).append((part, member, pickup_window(part, member)))
        self._refuted: list[_Reach] = []
        self._solved: dict[tuple[tuple[str, _Legal], ...], FeederResult] = {}

    def choose(self, solve: Callable[[Problem, Deadline], FeederResult], deadline: Deadline) -> None:
        """Choose the wishes to take on, and leave their bands in `bands`.

        Mostly one solve shows that all the wishes that leave a legal pickup can be had together. Otherwise it bisects
        to find the first that cannot, turns that down, and goes on with the rest.
        """
        self.decided = True

        def works(bands: _Bands) -> bool:
            reach = self._reach(bands)
            if (key := tuple(sorted(reach.items()))) in self._solved:
                return True
            result = solve(self.feeder.narrowed(bands), deadline)
            if result.solved:
                self._solved[key] = result
            else:
                self._refuted.append(reach)
                self.decided &= result.status == "infeasible" or deadline.left_s > 0
            return result.solved

        first = 0
        while steps := self._steps(first):
            if not self._reach(steps[-1][1]) or works(steps[-1][1]):
                self.bands = steps[-1][1]
                break
            if not works(self.bands):
                return
            enough, too_many = 0, len(steps)
            while too_many - enough > 1:
                middle = (enough + too_many) // 2
                enough, too_many = (middle, too_many) if works(steps[middle - 1][1]) else (enough, middle)
            self.bands = steps[enough - 1][1] if enough else self.bands
            first = steps[enough][0] + 1
        self.witness = self._solved.get(tuple(sorted(self._reach(self.bands).items())))

    def final_result(self, result: FeederResult) -> FeederResult:
        """Return the result of the last solve within `bands`, or else the settings that were found while choosing."""
        if not result.solved and self.witness is not None:
            result = replace(self.witness, problem=result.problem)
        return replace(result, status="feasible", hurried=True) if result.solved and not self.decided else result

    def by_pickups_alone(self) -> _Bands:
        """Return the bands of the wishes that leave each relay a legal pickup, whatever the other rules say."""
        steps = self._steps(0)
        return steps[-1][1] if steps else {}

    def _steps(self, first: int) -> list[tuple[int, _Bands]]:
        """List the wishes from `first` on that narrow the bands and are not known to fail.

        Each is given by its index, with the bands that it and the earlier ones leave.
        """
        steps, bands = [], self.bands
        for index in range(first, len(self._wishes)):
            within = ((name, band.within(bands.get(name, ANY_PICKUP))) for name, band in self._wishes[index].bands)
            changed = {name: band for name, band in within if band != bands.get(name, ANY_PICKUP)}
            if changed and all(self._legal(name, band) for name, band in changed.items()):
                trial = bands | changed
                if not self._is_refuted(trial):
                    bands = trial
                    steps.append((index, bands))
        return steps

    def _legal(self, name: str, band: Band) -> _Legal | None:
        """Return the pickups that a band leaves a relay, or None if it leaves an element none."""
        if self.feeder.by_id[name].groups:
            return self._legal_groups(name, band)
        legal = []
        for part, member, window in self._windows[name]:
            own = band.of(part.measures)
            first_a, step_a, count = legal_pickups(member, window.within(own))
            if not count:
                return None
            legal.append((round(first_a, 6), round(first_a + step_a * (count - 1), 6)))
            if member.element.has_stage:
                if overreaches(part, narrower := member.within(own)):
                    return None
                legal.append((math.inf if (stage := stage_of(part, narrower)) is None else stage.pickup_a, math.inf))
        return tuple(legal)

    def _legal_groups(self, name: str, band: Band) -> _Legal | None:
        """Do what `_legal` does for a relay with groups. A group has to be legal in all its elements."""
        by_part = []
        for part, member, window in self._windows[name]:
            own = band.of(part.measures)
            by_part.append(legal_groups(part, member.within(own), window.within(own)))
        legal = list(map(all, zip(*by_part, strict=True)))
        return tuple((0.0, float(is_legal)) for is_legal in legal) if any(legal) else None

    def _reach(self, bands: _Bands) -> _Reach:
        legal = ((name, self._legal(name, band)) for name, band in bands.items())
        return {name: ends for name, ends in legal if ends and ends != self._legal(name, ANY_PICKUP)}

    def _is_refuted(self, bands: _Bands) -> bool:
        """Whether these bands must fail, because bands that are no narrower have failed."""
        reach = self._reach(bands) if self._refuted else {}

        def is_within(name: str, legal: _Legal) -> bool:
            return name in reach and all(a <= c and d <= b for (a, b), (c, d) in zip(legal, reach[name], strict=True))

        return any(all(is_within(*entry) for entry in failed.items()) for failed in self._refuted)
