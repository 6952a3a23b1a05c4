"""Makes the parts of a feeder agree on one group for each relay.

An engine solves one part, so it may take a relay's phase element from one group and its earth element from another.
That is a dispute. Such an answer is still a lower bound, and the rest is branch and bound: a relay is fixed to each of
its groups in turn, and the engine solves the parts again. A relay that is fixed separates the devices above it from
those below. Each such island is searched by itself and only once, so the work on a feeder of grouped relays grows with
its length.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeAlias

from recoord.protection.names import listed
from recoord.protection.parts import Member, Part
from recoord.protection.settings import Measured, Setting
from recoord.protection.timing import mean_trip_s
from recoord.solver.deadline import Deadline
from recoord.solver.explain import Explanation
from recoord.solver.packing.tree import Changes
from recoord.solver.result import PartResult, Result, Status

SolveParts: TypeAlias = Callable[[Sequence[Part], Deadline], list[PartResult]]

_Scope: TypeAlias = dict[str, tuple[int, ...]]
"""Some devices, with backups first. Each has the places, in its list of groups, of those that are left to it."""
_Choice: TypeAlias = dict[tuple[int, str], Setting]
"""Settings, each by the place of its part among the feeder's parts and by the id of its relay."""

_TIE_S = 1e-7
_SOLVE_SHARE = 0.3
"""One solve may take at most this share of the time that is left."""
_MOST_EXPLAINED = 4


def share_groups(parts: Sequence[Part]) -> bool:
    """Whether a choice of groups bears on more than one of a feeder's parts."""
    return any(len(member.groups) > 1 for part in parts[1:] for member in part.members)


class Agreement:
    """Searches for one group for each relay that serves all the parts of a feeder."""

    def __init__(self, results: Sequence[PartResult], solve: SolveParts, changes: Changes) -> None:
        """`results` has settings for each part, the phase part first."""
        self._first, self._solve = results, solve
        self._changes = [Changes(x.problem.settings_in(changes.active), changes.cost_s) for x in results]
        self._parts = [result.problem.with_reach_settled() for result in results]
        self._whole: _Scope = {x.id: tuple(range(len(x.groups))) for x in self._parts[0].members}
        self._relaxed = {(p, name): x for p, result in enumerate(results) for name, x in result.settings.items()}
        self._neighbours: dict[str, set[str]] = {name: set() for name in self._whole}
        for pair in (pair for part in self._parts for pair in part.gradings):
            self._neighbours[pair.faster.id].add(pair.slower.id)
            self._neighbours[pair.slower.id].add(pair.faster.id)
        self._own_cost_s = cache(self._cost_of_one_s)
        self._solved: dict[tuple[object, ...], PartResult] = {}
        self._known: dict[tuple[object, ...], tuple[_Choice | None, float]] = {}
        """For each island that was searched, its best choice if one was found, and the cost that it had to beat."""
        self._best: _Choice | None = None
        self._deadline, self._any_will_do, self._exact = Deadline(0.0), True, True
        self.finished = False
        """Whether no further search could do better."""

    def search(self, deadline: Deadline, *, any_will_do: bool) -> None:
        """Search for any settings that agree, or else for better ones than are known."""
        self._deadline, self._any_will_do, self._known = deadline, any_will_do, {}
        self._exact = True
        below_s = math.inf if self._best is None else self._cost_s(self._best)
        self._best = self._agreed(self._whole, self._relaxed, below_s) or self._best
        at_bound = self._best is not None and self._cost_s(self._best) <= self._cost_s(self._relaxed) + _TIE_S
        self.finished = at_bound or (self._exact and (self._best is None or not any_will_do))

    def results(self) -> list[PartResult]:
        """Return a result for each part. Their settings have yet to be checked together."""
        if self._best is None:
            why = self._explanation()
            status: Status = "infeasible" if self.finished else "unknown"
            return [Result(x.problem, status, explanation=why) for x in self._first]
        proven = self.finished and all(result.status == "optimal" for result in self._first)
        results = []
        for place, first in enumerate(self._first):
            own = {key: setting for key, setting in self._best.items() if key[0] == place}
            before = {key: self._relaxed[key] for key in own}
            cost_s = (first.cost_s or 0.0) + self._cost_s(own) - self._cost_s(before)
            settings = {name: setting for (_, name), setting in own.items()}
            result = replace(first, status="feasible", settings=settings, cost_s=cost_s)
            results.append(replace(result, status="optimal", lower_bound_s=cost_s) if proven else result)
        return results

    def _agreed(self, scope: _Scope, relaxed: _Choice, below_s: float) -> _Choice | None:
        """Return the best choice that agrees and costs less than `below_s`, if there is one.

        `relaxed` is the best choice that need not agree.
        """
        if self._cost_s(relaxed) >= below_s - _TIE_S:
            return None
        choice = dict(relaxed)
        for island in self._islands(scope, self._disputed(scope, relaxed)):
            own = {key: setting for key, setting in relaxed.items() if key[1] in island}
            slack_s = below_s - self._cost_s(choice)
            if (found := self._on_island(island, own, self._cost_s(own) + slack_s)) is None:
                return None
            choice |= found
        return choice

    def _on_island(self, scope: _Scope, relaxed: _Choice, below_s: float) -> _Choice | None:
        """Do what `_agreed` does for one island, unless an earlier search of it has the answer."""
        key = tuple(scope.items())
        best, floor_s = self._known.get(key, (None, 0.0))
        if best is None and floor_s < below_s:
            best = self._branch(scope, relaxed, below_s)
            self._known[key] = (best, below_s)
        return best if best and self._cost_s(best) < below_s - _TIE_S else None

    def _branch(self, scope: _Scope, relaxed: _Choice, below_s: float) -> _Choice | None:
        """Fix one relay to each of its groups in turn, the most promising first, and return the best that agrees."""
        name, best = self._to_fix(scope, relaxed), None
        narrower = (scope | {name: (group,)} for group in scope[name])
        branches = [(own, choice) for own in narrower if (choice := self._fixed(own, name, relaxed)) is not None]
        for own, choice in sorted(branches, key=lambda branch: self._cost_s(branch[1])):
            if (found := self._agreed(own, choice, below_s)) is not None:
                best, below_s = found, self._cost_s(found)
                if self._any_will_do:
                    break
        return best

    def _to_fix(self, scope: _Scope, relaxed: _Choice) -> str:
        """Pick the highest relay with a choice of groups at or above the first dispute, as it separates the most."""
        highest = name = self._disputed(scope, relaxed)[0]
        while (above := self._parts[0].backup_of(name)) is not None and above in scope:
            name, highest = above, above if len(scope[above]) > 1 else highest
        return highest

    def _fixed(self, scope: _Scope, name: str, relaxed: _Choice) -> _Choice | None:
        """Return the best choice now that one relay has one group left, or None if a part then has no settings.

        A part that had chosen that group already is not solved again.
        """
        choice, (group,) = dict(relaxed), scope[name]
        for place in self._places_against(name, group, relaxed):
            if not (result := self._result(place, scope, name)).solved:
                return None
            choice |= {(place, other): setting for other, setting in result.settings.items()}
        return choice

    def _result(self, place: int, scope: _Scope, name: str) -> PartResult:
        """Solve those members of one part that are in the scope and are linked with this relay."""
        part = self._parts[place].only(x.id for x in self._parts[place].members if x.id in scope)
        piece = next(own for own in part.split() if name in own.by_id)
        key = (place, *((other, scope[other]) for other in piece.by_id))
        if (result := self._solved.get(key)) is None:
            piece = piece.with_members(_in_group(x, scope[x.id][0]) for x in piece.members if len(scope[x.id]) == 1)
            result = Result(piece, "unknown")
            if self._deadline.left_s:
                (result,) = self._solve([piece], self._deadline.before(share=_SOLVE_SHARE))
            if result.status != "unknown":
                self._solved[key] = result
        self._exact &= result.status in ("optimal", "infeasible")
        return result

    def _places_against(self, name: str, group: int, choice: _Choice) -> list[int]:
        """Return the places of the parts in which the relay has other values than this group's."""
        sides = ((place, part.by_id[name]) for place, part in enumerate(self._parts) if name in part.by_id)
        return [place for place, member in sides if choice[place, name] != member.groups[group]]

    def _disputed(self, scope: _Scope, choice: _Choice) -> list[str]:
        """Return the relays for which no one group has the values that all the parts have chosen."""
        grouped = (name for name, groups in scope.items() if len(groups) > 1)
        return [name for name in grouped if all(self._places_against(name, group, choice) for group in scope[name])]

    def _islands(self, scope: _Scope, disputed: list[str]) -> Iterator[_Scope]:
        """Yield the island around each dispute: the relays that still have a choice, and the devices next to them."""
        if disputed and self._parts[0].rules.one_curve_family:  # That rule links all relays.
            yield scope
            return
        seen: set[str] = set()
        for first in (name for name in disputed if name not in seen):
            island, waiting = {first}, [first]
            while waiting:
                new = (self._neighbours[waiting.pop()] & scope.keys()) - island
                island |= new
                waiting += [x for x in new if len(scope[x]) != 1 and self._parts[0].by_id[x].settable]
            seen |= island
            yield {name: groups for name, groups in scope.items() if name in island}

    def _cost_s(self, choice: _Choice) -> float:
        return sum(self._own_cost_s(*key, setting) for key, setting in choice.items())

    def _cost_of_one_s(self, place: int, name: str, setting: Setting) -> float:
        part = self._parts[place]
        if (member := part.by_id[name]).guest:
            return 0.0
        return mean_trip_s(part.rules, member, setting) + self._changes[place].cost_of(member, setting)

    def _explanation(self) -> Explanation:
        disputed = self._disputed(self._whole, self._relaxed)
        if not self.finished:
            text = f"No group was found in time that serves all elements of {listed(disputed)}, though one may exist."
            return Explanation(tuple(disputed), (text,), complete=False)
        opening = "The phase and the earth elements each have valid settings, but not in the same groups."
        lines = filter(None, map(self._groups_by_element, disputed[:_MOST_EXPLAINED]))
        advice = f"Approve a further group for {listed(disputed)}, or for a relay next to it."
        return Explanation(tuple(disputed), (opening, *lines, advice), complete=False)

    def _groups_by_element(self, name: str) -> str | None:
        """Say which of a relay's groups each kind of fault allows. Return None if there is no time to find out."""
        works: dict[Measured, list[str]] = {}
        for place, part in enumerate(self._parts):
            for index, group in enumerate(part.by_id[name].element.capability.groups if name in part.by_id else ()):
                result = self._result(place, self._whole | {name: (index,)}, name)
                if result.status == "unknown":
                    return None
                works.setdefault(part.measures, []).extend([str(group.group)] * result.solved)
        needs = (f"{measured} faults allow group {' or '.join(numbers)}" for measured, numbers in works.items())
        return f"At {name}, {', and '.join(needs)}."


def _in_group(member: Member, place: int) -> Member:
    """Return the member with only the group at this place in its list."""
    return member._replace(element=member.element.offering(groups=member.element.capability.groups[place : place + 1]))
