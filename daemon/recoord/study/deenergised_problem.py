"""Poses the problem of setting a relay that is de-energised now, and that a next state brings into service.

Such a relay is solved alone, without a backup, because which backup it will have depends on the switching.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.bands import Band
from recoord.protection.cases import Case, Currents, Role
from recoord.protection.devices import Device, Element
from recoord.protection.problem import Problem
from recoord.protection.readiness import Duty, NextState, wishes_for
from recoord.protection.rules import Rules
from recoord.protection.settings import STAGE_OF, Grid, Setting
from recoord.solver.deadline import Deadline
from recoord.solver.decompose.elements import quick_whole_settings
from recoord.solver.decompose.wishes import Cover

_NO_LIMIT_S = 1e9


class ProblemSearch(NamedTuple):
    """The problems that a de-energised relay may be solved for, the strictest first. Each is a feeder of that relay."""

    problems: tuple[Problem, ...]

    def run(self, deadline: Deadline) -> Problem | None:
        """Return the first problem that has settings, or else the last. Return None if the time runs out."""
        for problem in self.problems[:-1]:
            if quick_whole_settings(problem, deadline):
                return problem
            if not deadline.left_s:
                return None
        return self.problems[-1]


def problem_search(
    rules: Rules, relay: Device, states: Sequence[NextState], in_force: Sequence[Setting]
) -> ProblemSearch | None:
    """Return the search for this relay's problem without running it, or None if its setting needs no change.

    `in_force` has every setting that the relay may have, beginning with the one that it last reported.
    """
    relay = replace(relay, elements=tuple(replace(element, i2t_a2s=None) for element in relay.elements))
    feeder = Problem(rules, (relay,), (Case({relay.id: Role(Currents(), Currents() if relay.earth else None)}),))
    band = Cover(feeder, wishes_for(feeder, states)).by_pickups_alone().get(relay.id)
    if band is None or (in_force and all(map(band.admits, in_force))):
        return None
    rules = replace(rules, load_growth=1.0, transfer_margin=0.0, max_trip_s=_NO_LIMIT_S, one_curve_family=False)
    duties = [duty for state in states for duty in state.duties if duty.relay == relay.id]
    phase, ready = _asked(rules, relay.phase, band, duties)
    earth = Currents(idle="no next state gives it an earthed neutral") if relay.earth else None
    if relay.earth is not None and band.earth is not None:
        earth, on_earth = _asked(rules, relay.earth, band.earth, [duty.earth for duty in duties if duty.earth])
        ready = ready._replace(earth=on_earth)
    role = Role(phase, earth)
    if in_force:
        elements = (_no_faster(x, in_force[0].part(x.name)) if role.of(x.name) else x for x in relay.elements)
        relay = replace(relay, elements=tuple(elements))
    if relay.groups:
        rules = replace(rules, inrush_multiple=0.0)  # The band has that, in the states where a group can keep it.
    relays = [_in_groups_no_faster(relay, in_force[0]), relay] if relay.groups and in_force else [relay]
    choices = ((own, x) for x in relays for own in (rules, replace(rules, ride_through=())))
    cases = (Case({relay.id: role}),)
    return ProblemSearch(tuple(Problem(own, (x,), cases, ready={relay.id: ready}) for own, x in choices))


def _asked(rules: Rules, element: Element, band: Band, duties: list[Duty]) -> tuple[Currents, Band]:
    """Return the currents that an element is to be set for, and the band that its pickups are confined to.

    Its high-set stage is switched off, since it is not known which device will come after it. That of an approved group
    cannot be.
    """
    stage_a = band.stage_above_a if element.capability.groups else math.inf if element.has_stage else 0.0
    load_a = max((duty.load_a for duty in duties if duty.load_a <= band.above_a), default=0.0)
    fault_a = band.below_a * max(rules.sensitivity, element.capability.start_multiple)
    return Currents(load_a, fault_a, fault_a), Band(band.above_a, band.below_a, stage_a)


def _in_groups_no_faster(relay: Device, in_force: Setting) -> Device:
    """Return the relay with only the groups that keep its curves and lower no dial, if it has any.

    `_no_faster` gives the reason.
    """

    def is_no_faster(group: Setting) -> bool:
        sides = ((group.part(measured), in_force.part(measured)) for measured in STAGE_OF)
        return all(new.curve == old.curve and new.tds >= old.tds for new, old in sides if new and old)

    kept = {group.group for group in filter(is_no_faster, relay.groups)}
    elements = (
        x.offering(groups=tuple(own for own in x.capability.groups if own.group in kept)) for x in relay.elements
    )
    return replace(relay, elements=tuple(elements)) if kept else relay


def _no_faster(element: Element, in_force: Setting | None) -> Element:
    """Allow only the present curve, and no lower dial.

    Those were graded over the relays that are de-energised along with this one.
    """
    if in_force is None or (dial := element.capability.dial_of.get(in_force.curve)) is None or in_force.tds not in dial:
        return element
    return element.offering(dials=((in_force.curve, Grid(in_force.tds, max(in_force.tds, dial.max), dial.step)),))
