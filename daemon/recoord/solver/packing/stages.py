"""Chooses the high-set stages. That is done before the search, which then sees each member's combined curve.

A stage that is clear of the faults at the next device never acts as a backup. So the lowest such pickup is the best for
the member itself, and for every member above it.
"""

import math
from collections.abc import Mapping

from recoord.protection.bands import Band
from recoord.protection.devices import STRICT_A, Element
from recoord.protection.parts import Member, Part
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting, Stage

_KEPT_WITHIN = 1.1
"""Where changes have a cost, a valid stage stays unless it could be lower by this factor."""


def stage_of(part: Part, member: Member) -> Stage | None:
    """Return the stage that a member is to have.

    That is None if it has none, if it would see no fault in the member's zone, or if it comes with a group.
    """
    element, can = member.element, member.element.capability
    if can.high_set is None or can.groups or not member.settable:
        return member.fixed and member.fixed.high_set
    top_a = min(member.currents.fault_max_a, can.max_current_ct * element.ct_a)
    if (floor_a := max(_floor_a(part, member), _waited_for_a(part.rules, member))) >= top_a:
        return None
    grid, delay_s = can.high_set
    start_a, step_a, steps = element.steps_from(grid, floor_a + STRICT_A)
    pickup_a = round(start_a + step_a * steps, 9)
    return Stage(pickup_a, delay_s) if pickup_a < min(top_a, grid.max * element.ct_a + STRICT_A) else None


def overreaches(part: Part, member: Member) -> bool:
    """Whether the stage of a member that cannot be set is too low."""
    if member.guest or member.fixed is None or (stage := member.fixed.high_set) is None:
        return False
    return stage.pickup_a <= _floor_a(part, member)


def acting_stage(element: Element, group: Setting) -> tuple[float, float]:
    """Return the pickup and the time of a group's stage. Both are infinite if it is off, or can never be reached."""
    can, stage = element.capability, group.high_set
    if stage is None or stage.pickup_a >= can.max_current_ct * element.ct_a:
        return math.inf, math.inf
    return stage.pickup_a, max(stage.delay_s, can.min_trip_s)


def stage_is_legal(part: Part, member: Member, group: Setting) -> bool:
    """Whether a group's stage is clear of the faults past the zone, and outwaits the surges that it sees."""
    if member.guest or group.high_set is None:
        return True
    stage_a, stage_s = acting_stage(member.element, group)
    outwaits = all(surge_a <= stage_a or wait_s <= stage_s for surge_a, wait_s in member.currents.surges(part.rules))
    return outwaits and group.high_set.pickup_a > _floor_a(part, member)


def with_stages_kept(part: Part, active: Mapping[str, Setting]) -> Part:
    """Return the same part, in which the stages that are not worth a change have to stay as they are."""
    kept = []
    for member in part.members:
        stage = active[member.id].high_set if member.settable and member.id in active else None
        if stage and (best := stage_of(part, member)) and best.pickup_a < stage.pickup_a < _KEPT_WITHIN * best.pickup_a:
            kept.append(member.within(Band(stage_above_a=stage.pickup_a - 1e-4)))
    return part.with_members(kept)


def _floor_a(part: Part, member: Member) -> float:
    """Return the current that a stage must be above for the faults outside its zone, inrush and the next states."""
    rules, currents = part.rules, member.currents
    outside_a = max(part.beyond_a(member)[0], currents.reverse_a)
    return max(rules.high_set_factor * outside_a, rules.inrush_multiple * currents.load_a, member.ready.stage_above_a)


def _waited_for_a(rules: Rules, member: Member) -> float:
    """Return the highest current that a member must outwait, or that its inverse-time curve could have as a pickup."""
    highest_a = member.element.capability.pickup_ct.max * member.element.ct_a
    pickup_a = min(highest_a, member.currents.fault_min_a / rules.sensitivity)
    return max([pickup_a, *(surge_a for surge_a, _ in member.currents.surges(rules))])
