"""Solves the parts of a feeder, one for each measured current, and joins their answers.

The parts are independent, and the best of each is the best of all, with one exception. A relay without an earth element
meets earth faults with its phase element, which the earth element above it must then be graded over. The earth part is
first solved without such relays, which gives a bound. If that answer does not hold, it is solved again over their phase
settings.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from recoord.protection.checker import check_feeder, check_part
from recoord.protection.elements import parts_of, settings_in
from recoord.protection.problem import Feeder
from recoord.protection.settings import Measured, Setting, from_parts
from recoord.solver.deadline import Deadline
from recoord.solver.exact import quick_settings
from recoord.solver.explain import Explanation
from recoord.solver.result import FeederResult, Solution
from recoord.solver.stages import with_stages_kept

SolveParts: TypeAlias = Callable[[Sequence[Feeder], Deadline], list[FeederResult]]

_FIRST_SHARE = 0.7
"""Of the time, where a second round may follow."""
_JOINING_S_PER_RELAY = 1.5e-4
_OWN_KEYS = ("pickup_ct.", "tds.")


def solve_whole(
    feeders: Sequence[Feeder], solve: SolveParts, deadline: Deadline, active: Mapping[str, Setting], keep: bool
) -> list[FeederResult]:
    """With `keep`, changes have a cost."""
    if all(feeder.is_plain for feeder in feeders):
        return solve(feeders, deadline)
    joining_s = _JOINING_S_PER_RELAY * sum(len(feeder.relays) for feeder in feeders if not feeder.is_plain)
    deadline = deadline.before(reserve_s=min(joining_s, deadline.left_s / 4))
    parts = [
        (number, with_stages_kept(part, settings_in(part, active)) if keep else part)
        for number, feeder in enumerate(feeders)
        for part in parts_of(feeder).every
    ]
    free = [_without_open_borrowers(part) for _, part in parts]
    waits = [own is not part for own, (_, part) in zip(free, parts, strict=True)]
    results = solve(free, deadline.before(share=_FIRST_SHARE) if any(waits) else deadline)
    phase: dict[int, FeederResult] = {}
    again: dict[int, Feeder] = {}
    for place, ((number, part), result) in enumerate(zip(parts, results, strict=True)):
        if phase.setdefault(number, result).solved and result.solved and waits[place]:
            over = part.pinned(
                {x.id: phase[number].settings[x.id] for x in part.relays if x.id not in free[place].by_id}
            )
            again |= {place: over} if check_part(over, result.settings).violations else {}
    for place, result in zip(again, solve(list(again.values()), deadline) if again else (), strict=True):
        results[place] = _second_best(results[place], result)
    of_feeder: list[list[FeederResult]] = [[] for _ in feeders]
    for (number, _), result in zip(parts, results, strict=True):
        of_feeder[number].append(result)
    return [_joined(feeder, own, active) for feeder, own in zip(feeders, of_feeder, strict=True)]


def quick_whole_settings(feeder: Feeder, deadline: Deadline) -> dict[str, Setting] | None:
    """As `quick_settings`, for a feeder of one relay."""
    (relay,), parts = feeder.relays, dict[Measured, Setting | None]()
    for part in parts_of(feeder).every:
        if (found := quick_settings(part, deadline)) is None:
            return None
        parts[part.relays[0].measures] = found[relay.id]
    return {relay.id: from_parts(parts, relay.elements)}


def _without_open_borrowers(part: Feeder) -> Feeder:
    """They back up nothing in this part."""
    kept = tuple(x for x in part.relays if not (x.borrowed and x.fixed is None and x.fuse is None))
    return part if len(kept) == len(part.relays) else Feeder(part.rules, kept)


def _second_best(first: FeederResult, second: FeederResult) -> FeederResult:
    """Other phase settings might have served better, so the second round proves nothing."""
    if second.solved:
        return replace(second, status="feasible", lower_bound_s=first.lower_bound_s)
    why = second.explanation or Explanation((second.feeder.id,), (), complete=False)
    advice = (
        "A relay without an earth element is taken on its best phase setting. Give it one, or fix a faster setting."
    )
    return replace(second, status="unknown", explanation=replace(why, conflicts=(*why.conflicts, advice)))


def _joined(feeder: Feeder, results: list[FeederResult], active: Mapping[str, Setting]) -> FeederResult:
    if feeder.is_plain:
        return results[0]
    every = Solution(tuple(results), 0.0)
    if not every.solved:
        worst = next(result for result in results if result.status == every.status)
        return FeederResult(feeder, every.status, explanation=_named(worst))
    phase, earth = results[0], {name: own for result in results[1:] for name, own in result.settings.items()}
    settings = {}
    for name, own in phase.settings.items():
        # An earth element that does not apply just now stays as it is.
        on_earth = earth.get(name) or (active[name].part("earth") if name in active else None)
        settings[name] = from_parts({"phase": own, "earth": on_earth}, feeder.by_id[name].elements)
    if (verdict := check_feeder(feeder, settings)).violations:
        why = Explanation(verdict.violations[0].relays, (f"{verdict.violations[0].message}.",), complete=False)
        return FeederResult(feeder, "unknown", explanation=why)
    return replace(
        phase, feeder=feeder, status=every.status, settings=settings, objective_s=verdict.objective_s,
        cost_s=sum(x.cost_s or 0.0 for x in results), lower_bound_s=sum(x.lower_bound_s for x in results),
        worst_margin_s=verdict.worst_margin_s if feeder.pairs else None,
        engine="hpha" if any(x.engine == "hpha" for x in results) else phase.engine,
        fronts_built=sum(x.fronts_built for x in results),
    )  # fmt: skip


def _named(result: FeederResult) -> Explanation | None:
    why, measured = result.explanation, result.feeder.relays[0].measures
    if why is None or measured == "phase":
        return why
    steps = (x._replace(key=f"{measured}.{x.key}") if x.key.startswith(_OWN_KEYS) else x for x in why.relaxations)
    return replace(why, conflicts=(f"Of the {measured} elements:", *why.conflicts), relaxations=tuple(steps))
