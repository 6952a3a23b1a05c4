"""Under `one_curve_family`, a part is solved once for each family of curves, and the best answer is taken."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from recoord.protection.curves import FAMILIES, family_of
from recoord.protection.parts import Member, Part
from recoord.protection.settings import Capability
from recoord.solver.deadline import Deadline
from recoord.solver.exact.search import quick_settings
from recoord.solver.explain import Explanation, Relaxation
from recoord.solver.packing.tree import pack
from recoord.solver.result import PartResult, Result

ANY_FAMILY = ""


def by_family(part: Part) -> dict[str, Part]:
    """Return the part with the curves of each family that all its members have. Without the rule it is the only one."""
    if not part.rules.one_curve_family:
        return {ANY_FAMILY: part}
    if any(member.groups for member in part.members):
        part = part.with_reach_settled()  # A family's least pickup may be higher than the relay's.
    offers = [set(map(family_of, _curves(member))) for member in part.members if member.adjustable]
    settable = [member for member in part.members if member.settable]
    return {
        family: part.with_members(_only(x, family) for x in settable)
        for family in FAMILIES
        if all(family in offer for offer in offers)
    }


def _curves(member: Member) -> list[str]:
    if member.fixed is not None:
        return [member.fixed.curve]
    return [group.curve for group in member.groups] or list(member.element.capability.dial_of)


def _only(member: Member, family: str) -> Member:
    """Return the member with only the curves, or the groups, of one family."""
    return member._replace(element=replace(member.element, capability=_narrowed(member.element.capability, family)))


@lru_cache(maxsize=256)
def _narrowed(can: Capability, family: str) -> Capability:
    if can.groups:
        return replace(can, groups=tuple(group for group in can.groups if family_of(group.curve) == family))
    return replace(can, dials=tuple(entry for entry in can.dials if family_of(entry[0]) == family))


def best_of(part: Part, results: Mapping[str, PartResult]) -> PartResult:
    """Return one result from those for the parts of `by_family`."""
    if ANY_FAMILY in results:
        return results[ANY_FAMILY]
    possible = [result for result in results.values() if result.status != "infeasible"]
    if solved := [result for result in possible if result.solved]:
        best = min(solved, key=lambda result: result.cost_s or 0.0)
        bound_s = min(result.lower_bound_s for result in possible)
        proven = best.status == "optimal" and bound_s == best.lower_bound_s
        return replace(best, problem=part, status="optimal" if proven else "feasible", lower_bound_s=bound_s)
    if possible:
        return replace(possible[0], problem=part)
    family, why = next(((family, result.explanation) for family, result in results.items()), (None, None))
    if why is None:
        why = Explanation(tuple(part.by_id), (f"The relays of {part.id}'s feeder share no family of curves.",))
    else:
        opening = f"No one family of curves has valid settings. With the {family} curves:"
        why = replace(why, conflicts=(opening, *why.conflicts))
    return Result(part, "infeasible", explanation=why)


def with_mixing_offered(result: PartResult, deadline: Deadline) -> PartResult:
    """If mixing families would give a part settings, add that to its explanation."""
    why = result.explanation
    if result.problem.rules.one_curve_family and why is not None and quick_settings(pack(result.problem), deadline):
        mixing = Relaxation("one_curve_family", "true", "false")
        return replace(result, explanation=replace(why, relaxations=(*why.relaxations, mixing)))
    return result
