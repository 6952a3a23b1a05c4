"""Solves the parts of a feeder, one for each measured current, and joins their answers.

The parts are independent, and the best of each is the best of all, with one exception. A relay without an earth element
meets earth faults with its phase element, which the earth element above it must then be graded over. The earth part is
first solved without such relays, which gives a bound. If that answer does not hold, it is solved again over their phase
settings. Approved groups tie the parts together as well, which is the job of `groups.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from recoord.protection.checker import check_feeder, check_part
from recoord.protection.parts import Member, Part
from recoord.protection.problem import Problem
from recoord.protection.settings import Measured, Setting, from_parts
from recoord.solver.deadline import Deadline
from recoord.solver.decompose.groups import Agreement, SolveParts, share_groups
from recoord.solver.exact.search import quick_settings
from recoord.solver.explain import Explanation
from recoord.solver.packing.stages import with_stages_kept
from recoord.solver.packing.tree import Changes, pack
from recoord.solver.result import FeederResult, PartResult, Result, worst_status

_FIRST_SHARE = 0.7
"""The first round gets this share of the time, if a second may follow."""
_BEFORE_AGREEING_SHARE = 0.4
"""The parts get this share of the time by themselves, if they must agree on groups afterwards."""
_FIRST_ANSWER_TURNS = 4.0
"""To find its first groups that agree, a feeder may take this many times its share of the time."""
_JOINING_S_PER_RELAY = 1.5e-4
_OWN_KEYS = ("pickup_ct.", "tds.")
"""The keys that each element has for itself, so that a relaxation has to name the element."""


class Solvers(NamedTuple):
    """Has the functions that solve parts: one that may say why a part has no settings, and one that never does."""

    explaining: SolveParts
    quiet: SolveParts
    """This one is for the many solves that make the parts agree on groups."""
    any_will_do: bool = False
    """Whether any groups that agree are enough, so that they need not be the best."""


def solve_whole(
    feeders: Sequence[Problem], solvers: Solvers, deadline: Deadline, changes: Changes
) -> list[FeederResult]:
    """Return a result with whole settings for each feeder."""
    if all(feeder.is_plain for feeder in feeders):
        answers = solvers.explaining([feeder.parts[0] for feeder in feeders], deadline)
        return [_for_feeder(feeder, result) for feeder, result in zip(feeders, answers, strict=True)]
    joining_s = _JOINING_S_PER_RELAY * sum(len(feeder.devices) for feeder in feeders if not feeder.is_plain)
    deadline = deadline.before(reserve_s=min(joining_s, deadline.left_s / 4))
    parts = [
        [with_stages_kept(part, part.settings_in(changes.active)) if changes.cost_s else part for part in x.parts]
        for x in feeders
    ]
    solve = partial(_solve_agreeing, solvers, changes)
    waits = any(_is_open_guest(member) for own in parts for part in own for member in part.members)
    free = [list(map(_without_open_guests, own)) for own in parts]
    results = solve(free, deadline.before(share=_FIRST_SHARE) if waits else deadline)
    rounds = {number: again for number, own in enumerate(parts) if (again := _second_round(own, results[number]))}
    repeated = solve([list(again.values()) for again in rounds.values()], deadline) if rounds else []
    for (number, again), seconds in zip(rounds.items(), repeated, strict=True):
        for place, second in zip(again, seconds, strict=True):
            results[number][place] = _second_best(results[number][place], second)
    return [_joined(feeder, own, changes.active) for feeder, own in zip(feeders, results, strict=True)]


def _solve_agreeing(
    solvers: Solvers, changes: Changes, parts: list[list[Part]], deadline: Deadline
) -> list[list[PartResult]]:
    """Solve the parts of each feeder, and make them agree on groups.

    Every feeder gets groups that agree before any gets better ones.
    """
    shared = [number for number, own in enumerate(parts) if share_groups(own)]
    until = deadline.before(share=_BEFORE_AGREEING_SHARE) if shared else deadline
    flat = iter(solvers.explaining([part for own in parts for part in own], until))
    results = [[next(flat) for _ in own] for own in parts]
    solved = (number for number in shared if all(result.solved for result in results[number]))
    agreements = {number: Agreement(results[number], solvers.quiet, changes) for number in solved}
    for any_will_do in (True,) if solvers.any_will_do else (True, False):
        waiting = [agreement for agreement in agreements.values() if not agreement.finished]
        for done, agreement in enumerate(waiting):
            share = (_FIRST_ANSWER_TURNS if any_will_do else 1.0) / (len(waiting) - done)
            agreement.search(deadline.before(share=share), any_will_do=any_will_do)
    return [agreements[number].results() if number in agreements else own for number, own in enumerate(results)]


def _second_round(parts: list[Part], results: list[PartResult]) -> dict[int, Part]:
    """Return the parts to solve again by their places, with their guests on the phase settings that they were given."""
    phase, over = results[0], {}
    for place, (part, result) in enumerate(zip(parts, results, strict=True)):
        if phase.solved and result.solved and (guests := list(filter(_is_open_guest, part.members))):
            over[place] = part.pinned({member.id: phase.settings[member.id] for member in guests})
    broken = {place: part for place, part in over.items() if check_part(part, results[place].settings).violations}
    if not (broken and share_groups(parts) and all(result.solved for result in results)):
        return broken
    # Another group for earth faults is another for phase faults too, so all parts are solved again.
    pins = {x.id: phase.settings[x.id] for part in parts for x in part.members if _is_open_guest(x)}
    return dict(enumerate(parts)) | over | {0: parts[0].with_reach_settled().pinned(pins)}


def quick_whole_settings(feeder: Problem, deadline: Deadline) -> dict[str, Setting] | None:
    """Do what `quick_settings` does, for a feeder of one relay with all its elements."""
    (relay,), parts = feeder.devices, dict[Measured, Setting | None]()
    if relay.groups:
        verdicts = ((check_feeder(feeder, {relay.id: group}), group) for group in relay.groups)
        objectives_s = {group: verdict.objective_s for verdict, group in verdicts if not verdict.violations}
        return {relay.id: min(objectives_s, key=objectives_s.__getitem__)} if objectives_s else None
    for part in feeder.parts:
        if (found := quick_settings(pack(part), deadline)) is None:
            return None
        parts[part.measures] = found[relay.id]
    return {relay.id: from_parts(parts, relay.element_names)}


def _is_open_guest(member: Member) -> bool:
    """Whether a member's setting is still to be chosen in another part.

    That does not go for one with groups. Each part chooses among those, and the parts are then made to agree.
    """
    return member.guest and not (member.given or member.groups)


def _without_open_guests(part: Part) -> Part:
    """Return the part without the guests that have no setting yet. That is sound, as they back up nothing here."""
    kept = [member.id for member in part.members if not _is_open_guest(member)]
    return part if len(kept) == len(part.members) else part.only(kept)


def _for_feeder(feeder: Problem, result: PartResult, **changed: Any) -> FeederResult:
    """Return the result of a part as that of its feeder, with any fields changed."""
    values: dict[str, Any] = {**vars(result), "problem": feeder, **changed}
    return Result(**values)


def _second_best(first: PartResult, second: PartResult) -> PartResult:
    """Return the result of a second round. It proves nothing, since other phase settings might have served better."""
    if second.solved:
        settings = first.settings | second.settings
        return replace(second, status="feasible", settings=settings, lower_bound_s=first.lower_bound_s)
    why = second.explanation or Explanation((second.problem.id,), (), complete=False)
    advice = (
        "A relay without an earth element is taken on its best phase setting. Give it one, or fix a faster setting."
    )
    return replace(second, status="unknown", explanation=replace(why, conflicts=(*why.conflicts, advice)))


def _joined(feeder: Problem, results: list[PartResult], active: Mapping[str, Setting]) -> FeederResult:
    """Join the results of a feeder's parts into whole settings, and have the checker pass those."""
    if feeder.is_plain:
        return _for_feeder(feeder, results[0])
    status = worst_status(result.status for result in results)
    if not (worst := next(result for result in results if result.status == status)).solved:
        return Result(feeder, status, explanation=_named(worst))
    phase, earth = results[0], {name: own for result in results[1:] for name, own in result.settings.items()}
    settings = {}
    for name, own in phase.settings.items():
        if feeder.by_id[name].groups:
            settings[name] = _chosen_group(name, results, feeder.by_id[name].groups, active.get(name))
            continue
        # An earth element that does not apply just now stays as it is.
        on_earth = earth.get(name) or (active[name].part("earth") if name in active else None)
        settings[name] = from_parts({"phase": own, "earth": on_earth}, feeder.by_id[name].element_names)
    if (verdict := check_feeder(feeder, settings)).violations:
        why = Explanation(verdict.violations[0].relays, (f"{verdict.violations[0].message}.",), complete=False)
        return Result(feeder, "unknown", explanation=why)
    return _for_feeder(
        feeder, phase, status=status, settings=settings, objective_s=verdict.objective_s,
        cost_s=sum(x.cost_s or 0.0 for x in results), lower_bound_s=sum(x.lower_bound_s for x in results),
        worst_margin_s=verdict.worst_margin_s if feeder.parts[0].gradings else None,
        engine="hpha" if any(x.engine == "hpha" for x in results) else phase.engine,
        fronts_built=sum(x.fronts_built for x in results),
    )  # fmt: skip


def _chosen_group(name: str, results: list[PartResult], groups: Sequence[Setting], active: Setting | None) -> Setting:
    """Return the group with the values that the parts have chosen. If several have them, the active one is kept."""
    sides = [(x.problem.by_id[name], x.settings[name]) for x in results if name in x.settings]
    return max(groups, key=lambda group: (all(side.share_of(group) == own for side, own in sides), group == active))


def _named(result: PartResult) -> Explanation | None:
    """Return a part's explanation. If it is about the earth elements, it is made to say so."""
    why, measured = result.explanation, result.problem.measures
    if why is None or measured == "phase":
        return why
    steps = (x._replace(key=f"{measured}.{x.key}") if x.key.startswith(_OWN_KEYS) else x for x in why.relaxations)
    return replace(why, conflicts=(f"Of the {measured} elements:", *why.conflicts), relaxations=tuple(steps))
